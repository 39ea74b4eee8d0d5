"""Which variables crash together: each one's partners, in the model and in the training rows."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from vinestore.baselines import Baseline
from vinestore.diagnostics.tail_probabilities import EllipticalTails, VineTails
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.validation import whole_number
from vinestore.vine import Copula, Vine

PARTNERS, LEVELS = 20, (0.05, 0.01)
LEAST_LEVEL, MOST_LEVELS = 0.001, 20
FIGURES = ("lower", "upper", "observed_lower", "observed_upper")
# A rough figure shortlists this many more than the partners. It is rougher without latent factors.
SPARE_WITH_FACTORS, SPARE_WITHOUT = 20, 100
MOST_SECTORS, PAIRS_PER_SECTOR_PAIR = 16, 200
ROWS_PER_TASK = 256


class JointTails(NamedTuple):
    """The rows of the views ``joint_tails`` and ``sector_tails``, without the model's name."""

    partners: pd.DataFrame
    sectors: pd.DataFrame


def joint_tails(
    copula: Copula,
    names: Sequence[str],
    data: Dataset | None,
    executor: Executor,
    partners: int = PARTNERS,
    levels: Sequence[float] = LEVELS,
    seed: int = 0,
) -> JointTails:
    """Each variable's first partners at each level, and the means between sectors."""
    d, q = copula.d, _checked_levels(levels)
    partners = min(whole_number("partners", partners, 1), d - 1)
    seed = whole_number("seed", seed, 0)
    tails: EllipticalTails | VineTails
    if isinstance(copula, Baseline):
        tails, spare, neighbours = EllipticalTails(copula, q), 0, np.empty((0, 2), dtype=np.int64)
    else:
        assert isinstance(copula, Vine)
        tails = VineTails(copula, q)
        spare, neighbours = SPARE_WITH_FACTORS if copula.n_latent else SPARE_WITHOUT, tails.edges

    between = _sector_pairs(() if data is None else data.labels)
    shortlist = _shortlist(tails, d, min(partners + spare, d - 1), executor)
    codes = np.unique(_codes(np.concatenate([shortlist, neighbours, *between.values()]), d))
    pairs = np.column_stack(np.divmod(codes, d))
    model = tails.probabilities(pairs, seed, executor) if d > 1 else np.empty((2, len(q), 0))
    counter = _Counter(np.empty((0, d)) if data is None else data.train, q)

    labels, tables = np.array(names, dtype=object), []
    directed = np.concatenate([pairs, pairs[:, ::-1]])
    starts = np.searchsorted(np.sort(directed[:, 0]), np.arange(d))
    for k, level in enumerate(q):
        order = np.lexsort((directed[:, 1], -np.tile(model[0, k], 2), directed[:, 0]))
        best = order[(starts[:, None] + np.arange(partners)).ravel()]
        figures = *model[:, k, best % max(len(pairs), 1)], *_share(*counter(directed[best], k))
        columns = {
            "variable": labels[directed[best, 0]],
            "partner": labels[directed[best, 1]],
            "rank": np.tile(np.arange(1, partners + 1, dtype=np.int32), d),
            "level": level,
        }
        tables.append(pd.DataFrame(columns | dict(zip(FIGURES, figures, strict=True))))

    means = []
    for sectors, members in between.items():
        at = np.searchsorted(codes, _codes(members, d))
        for k, level in enumerate(q):
            both, given = counter(np.concatenate([members, members[:, ::-1]]), k)
            seen = _share(both.sum(axis=1), given.sum(axis=1))
            means.append((*sectors, level, len(members), *model[:, k, at].mean(axis=1), *seen))
    return JointTails(
        pd.concat(tables, ignore_index=True),
        pd.DataFrame(means, columns=["sector1", "sector2", "level", "pairs", *FIGURES]),
    )


def _checked_levels(levels: Sequence[float]) -> np.ndarray:
    q = np.atleast_1d(levels)
    valid = q.dtype.kind == "f" and q.ndim == 1 and np.all((q >= LEAST_LEVEL) & (q < 0.5))
    if not valid or not 0 < len(set(q)) == len(q) <= MOST_LEVELS:
        raise InputError(
            f"levels must be up to {MOST_LEVELS} different shares of days, each at least "
            f"{LEAST_LEVEL} and under a half, such as 0.05 for the worst 5%; got {levels!r}"
        )
    return q.astype(np.float64)


def _codes(pairs: np.ndarray, d: int) -> np.ndarray:
    """One number for each pair, whichever way round it is written."""
    return pairs.min(axis=1) * d + pairs.max(axis=1)


def _shortlist(
    tails: EllipticalTails | VineTails, d: int, size: int, executor: Executor
) -> np.ndarray:
    """Pairs, (k, 2), of each variable with its `size` most promising partners at each level."""

    def best(start: int) -> np.ndarray:
        rough = tails.screen(slice(start, start + ROWS_PER_TASK))
        own = start + np.arange(rough.shape[1])
        rough[:, own - start, own] = -np.inf
        others = np.argpartition(-rough, size, axis=2)[:, :, :size]
        return np.stack(np.broadcast_arrays(own[:, None], others), axis=-1).reshape(-1, 2)

    return np.concatenate(list(executor.each(best, [(i,) for i in range(0, d, ROWS_PER_TASK)])))


def _sector_pairs(labels: Sequence[str | None]) -> dict[tuple[str, str], np.ndarray]:
    """For each two of the largest sectors, their pairs of variables, or a sample of them."""
    series = pd.Series(labels, dtype=object)
    members = series.groupby(series).indices
    largest = sorted(members, key=lambda name: (-len(members[name]), name))[:MOST_SECTORS]
    rng, found = np.random.default_rng(0), {}
    for first, second in combinations_with_replacement(sorted(largest), 2):
        a, b = members[first], members[second]
        count = len(a) * (len(a) - 1) // 2 if first == second else len(a) * len(b)
        if not count:
            continue
        chosen = rng.choice(count, min(count, PAIRS_PER_SECTOR_PAIR), replace=False)
        if first == second:
            i, j = (index[chosen] for index in np.triu_indices(len(a), 1))
        else:
            i, j = np.divmod(chosen, len(b))
        found[first, second] = np.column_stack([a[i], b[j]])
    return found


class _Counter:
    """Counts the rows on which pairs were in their tails, with eight rows to a byte."""

    def __init__(self, u: np.ndarray, levels: np.ndarray) -> None:
        cells = u.T
        self._present = np.packbits(~np.isnan(cells), axis=1)
        self._in_tail = [np.packbits([cells <= q, cells >= 1 - q], axis=2) for q in levels]

    def __call__(self, pairs: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows with both in a tail, and those with the first in it and the second present.

        Each is (2, pairs), with the lower tail first.
        """
        first, second = (self._in_tail[level][:, column] for column in pairs.T)
        both, given = first & second, first & self._present[pairs[:, 1]]
        return np.bitwise_count(both).sum(axis=2), np.bitwise_count(given).sum(axis=2)


def _share(count: np.ndarray, total: np.ndarray) -> np.ndarray:
    return np.where(total > 0, count / np.maximum(total, 1), np.nan)
