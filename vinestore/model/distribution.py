"""A model as a distribution of whole rows: its density, distribution function and samples."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vinestore.discrete.boxes import box_logpdf
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.model import inputs
from vinestore.model.units import Cells, Units
from vinestore.validation import is_number
from vinestore.vine import Copula, Vine, sampling

# Values on the copula scale stay this far from 0 and 1. A narrower interval counts as a point.
EDGE = 1e-10
# A baseline's draws outside the given intervals are rejected. It draws at most so many values.
MOST_VALUES, VALUES_PER_BATCH = 1e8, 1e6


class Condition(NamedTuple):
    """A given variable's range in the user's units, and the same on the copula scale."""

    least: float
    most: float
    lower: float
    upper: float


def transformed(cells: Cells, names: Sequence[str], ties: str) -> pd.DataFrame:
    inputs.check_choice("ties", ties, ("middle", "lower", "upper"))
    if ties == "middle":
        u = np.clip((cells.lower + cells.upper) / 2, 1e-15, 1 - 1e-15)
    else:
        u = getattr(cells, ties)
    return pd.DataFrame(u, cells.labels, list(names))


def logpdf(copula: Copula, cells: Cells, executor: Executor) -> np.ndarray:
    """Sklar's theorem, with the copula's mean density over the intervals of discrete values."""
    total, boxed = np.nansum(cells.logpdf, axis=1), (cells.upper > cells.lower).any(axis=1)
    if boxed.any():
        total[boxed] += box_logpdf(copula, cells.lower[boxed], cells.upper[boxed], executor)[0]
    if not boxed.all():
        total[~boxed] += copula.logpdf(cells.lower[~boxed], executor)
    return total


def cdf(
    copula: Copula, u: np.ndarray, n: int, seed: int, executor: Executor
) -> tuple[np.ndarray, np.ndarray]:
    """The mass of the box from 0 to each row of `u`, and its standard error."""
    value, error = np.zeros((2, len(u)))
    rows, draws = (u > 0).all(axis=1), 2 ** math.ceil(math.log2(n))
    log_mean, relative = box_logpdf(copula, 0 * u[rows], u[rows], executor, draws, seed)
    value[rows] = np.exp(log_mean + np.log(u[rows]).sum(axis=1))
    error[rows] = value[rows] * relative
    # The bounds of Frechet and Hoeffding hold for every copula.
    return np.clip(value, 1 - (1 - u).sum(axis=1), u.min(axis=1, initial=1.0)), error


def conditions(
    given: Any, units: Units, names: Sequence[str], d: int, market: str | None
) -> dict[int, Condition]:
    """What `given` says in the user's units. The latent factors, from `d` on, have none."""
    found = {}
    for index, (name, value) in inputs.given_items(given, names, market).items():
        if index >= d:
            u = inputs.given_values({name: value}, names, market)[index]
            found[index] = Condition(u, u, u, u)
            continue
        is_range = isinstance(value, tuple | list) and len(value) == 2
        least, most = value if is_range else (value, value)
        numbers = all(is_number(x) or isinstance(x, bool | np.bool_) for x in (least, most))
        if not numbers or not least <= most or math.inf in (least, -float(most)):
            raise InputError(
                f"given[{name!r}] must be a number, or a range (least, most); got {value!r:.80}"
            )
        lower = units.interval(index, float(least))[0] if least > -math.inf else 0.0
        upper = units.interval(index, float(most))[1] if most < math.inf else 1.0
        if not (lower < upper if least < most else units.is_possible(index, float(least))):
            raise InputError(
                f"given[{name!r}] must be a value that the variable can take; got {value!r}"
            )
        if upper - lower < EDGE:
            lower = upper = min(max(lower, EDGE), 1 - EDGE)
        found[index] = Condition(float(least), float(most), lower, upper)
    return found


def sample(
    copula: Copula,
    units: Units,
    n: int,
    given: Mapping[int, Condition],
    wanted: Sequence[int],
    rng: np.random.Generator,
    executor: Executor,
) -> tuple[np.ndarray, float]:
    """Draws of `wanted` in the user's units, and their effective sample size."""
    ends = {j: each.lower for j, each in given.items()}
    widths = {j: each.upper - each.lower for j, each in given.items() if each.upper > each.lower}
    if not widths:
        x, effective = copula.sample_given(n, ends, rng, executor, wanted)
    elif isinstance(copula, Vine):
        x, effective = next(
            sampling.sample(copula.program, wanted, [n], ends, rng, executor, widths=widths)
        )
    else:
        x, effective = _by_rejection(copula, n, ends, widths, wanted, rng, executor)
    if observed := [i for i, j in enumerate(wanted) if j < copula.d]:
        x[:, observed] = units.values(x[:, observed], [wanted[i] for i in observed])
    for i, j in enumerate(wanted):
        if j in given:
            x[:, i] = np.clip(x[:, i], given[j].least, given[j].most)
    return x, effective


def _by_rejection(
    copula: Copula,
    n: int,
    ends: Mapping[int, float],
    widths: Mapping[int, float],
    wanted: Sequence[int],
    rng: np.random.Generator,
    executor: Executor,
) -> tuple[np.ndarray, float]:
    points = {j: u for j, u in ends.items() if j not in widths}
    drawn, k = [*widths, *wanted], len(widths)
    lower, width = np.array([(ends[j], widths[j]) for j in widths]).T
    size, kept = max(int(VALUES_PER_BATCH / len(drawn)), 1), []
    for _ in range(int(max(MOST_VALUES, n * len(drawn)) / VALUES_PER_BATCH)):
        u = copula.sample_given(size, points, rng, executor, drawn)[0]
        kept.append(u[((u[:, :k] > lower) & (u[:, :k] <= lower + width)).all(axis=1), k:])
        if sum(map(len, kept)) >= n:
            break
    draws = np.concatenate(kept)[:n]
    if not len(draws):
        raise InputError(
            "the given values are too unlikely together for this baseline to draw from"
        )
    return draws[np.arange(n) % len(draws)], float(len(draws))
