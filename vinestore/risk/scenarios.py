"""Returns of the next days, simulated through a copula and the fitted margins."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from vinestore.data import check_memory
from vinestore.dynamics import Dependence
from vinestore.errors import VinestoreWarning
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.margins.forecast import MarginForecast
from vinestore.risk.group_moves import FEWEST_SCENARIOS, impose
from vinestore.risk.portfolio import compounds, with_returns
from vinestore.risk.stress import RAREST, Given, Stress, read_stress
from vinestore.validation import warn_if_worth_little, whole_number

# 80 MB an array. Blocks depend on d alone, so a seed gives the same scenarios on any machine.
VALUES_PER_BLOCK = 10_000_000


class Block(NamedTuple):
    """Scenarios of simple returns, or of changes of levels.

    Attributes
    ----------
    returns : ndarray of shape (variables, scenarios)
    effective : float
        Their effective sample size.
    limited : int
        How many of the returns met their limit.
    shared_errors : ndarray of shape (2,), or None
        What `group_moves.impose` says of the errors that all these scenarios have in common.
    """

    returns: np.ndarray
    effective: float
    limited: int
    shared_errors: np.ndarray | None = None


def block_sizes(n: int, d: int) -> list[int]:
    """`n` scenarios of `d` variables in blocks of nearly equal size."""
    count = min(-(-n * d // VALUES_PER_BLOCK), n)
    return [n // count + (block < n % count) for block in range(count)]


def scenario_blocks(
    dependence: Dependence,
    data: Dataset,
    columns: Sequence[int],
    n: int,
    horizon: int,
    stress: Stress,
    seed: int,
    executor: Executor,
) -> Iterator[Block]:
    """`n` scenarios for `columns`. They are the same whichever other columns are asked for."""
    for note in data.notes:
        if (note.rule, note.action) == ("return_unit", "flagged"):
            warnings.warn(f"the model's data was {note.detail}", VinestoreWarning, stacklevel=4)
    marginal = MarginForecast.of(data, columns)
    rng = np.random.default_rng(seed)
    sizes = block_sizes(n, len(data.names))
    done, effective = 0, 0.0

    def days(path: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        nonlocal done
        for u in path:
            done += len(u)
            executor.progress("Scenarios", done // horizon, n)
            yield u

    executor.progress("Scenarios", 0, n)
    if stress.groups or stress.replayed is not None:
        after, everything = None, MarginForecast.of(data, range(len(data.names)))
        for first in _first_days(dependence, everything, sizes, stress, rng, executor):
            total, limited = first.returns[list(columns)], 0
            if horizon > 1:
                after = after or _after(dependence, everything, first.returns, executor)
                later, _ = next(after.paths([total.shape[1]], horizon - 1, {}, rng, executor))
                # The first day's returns are all given, so its draws are not looked at.
                path = chain([np.broadcast_to(0.5, first.returns.T.shape)], later)
                total, limited = marginal.simulate(
                    days(path), horizon, dict(enumerate(first.returns))
                )
            else:
                done += total.shape[1]
                executor.progress("Scenarios", done, n)
            effective += first.effective
            yield first._replace(returns=marginal.to_simple(total), limited=limited)
    else:
        for draws, worth in dependence.paths(sizes, horizon, stress.given, rng, executor):
            total, limited = marginal.simulate(days(draws), horizon, stress.log_returns)
            effective += worth
            yield Block(marginal.to_simple(total), worth, limited)
    warn_if_worth_little(n, effective, stacklevel=4)


def _first_days(
    dependence: Dependence,
    everything: MarginForecast,
    sizes: Sequence[int],
    stress: Stress,
    rng: np.random.Generator,
    executor: Executor,
) -> Iterator[Block]:
    """The log returns of all variables on the day of a replay, or of a move of whole groups."""
    data = everything.data
    replayed = np.full(len(data.names), np.nan)
    if stress.replayed is not None:
        replayed = data.values[stress.replayed]
    if not stress.groups:
        yield from (Block(np.tile(replayed[:, None], size), size, 0) for size in sizes)
        return
    known, drawn = ~np.isnan(replayed), [max(size, FEWEST_SCENARIOS) for size in sizes]
    blocks = dependence.paths(drawn, 1, stress.given, rng, executor)
    for (path, worth), size in zip(blocks, sizes, strict=True):
        values, _ = everything.simulate(path, 1, stress.log_returns)
        shared = impose(values, stress.groups, everything.limits(1), compounds(data))
        values[known] = replayed[known, None]
        share = worth / values.shape[1]
        yield Block(values[:, :size], share * size, 0, shared / share)


def _after(
    dependence: Dependence, everything: MarginForecast, first_day: np.ndarray, executor: Executor
) -> Dependence:
    """The dependence after the stressed day, taken to be the scenario of median dispersion."""
    dispersion = (first_day / everything.volatility[:, -1:]).var(axis=0)
    typical = first_day[:, np.argsort(dispersion)[dispersion.size // 2]]
    u = np.array([everything.probability(j, move) for j, move in enumerate(typical)])
    return dependence.extended(u.clip(RAREST, 1 - RAREST)[None], executor)


def forecast(
    dependence: Dependence,
    data: Dataset | None,
    n: int = 10_000,
    *,
    horizon: int = 1,
    given: Given = None,
    market: str | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Simulate simple returns over the `horizon` days after the data's last row.

    Parameters
    ----------
    dependence : Dependence
    data : Dataset
        Its columns are the copula's variables.
    n : int
        Number of scenarios.
    horizon : int
        Days; volatility responds to each simulated day.
    given : str or dict, optional
        A stress on the first day, as for `Model.risk`.
    market : str, optional
        The column that serves as the market, if one does.
    seed : int
    executor : Executor, optional

    Returns
    -------
    DataFrame of shape (n, d)
        Its ``attrs`` hold ``effective_sample_size``, and ``limited``: the number of returns
        that met their limit.
    """
    data = with_returns(data)
    n, horizon = whole_number("n", n, 1), whole_number("horizon", horizon, 1)
    seed, d = whole_number("seed", seed, 0), len(data.names)
    stress = read_stress(given, dependence, data, market)
    check_memory(8 * n * d, f"a table of {n:,} scenarios for {d:,} variables")
    returns = np.empty((d, n))
    start, effective, limited = 0, 0.0, 0
    blocks = scenario_blocks(
        dependence, data, range(d), n, horizon, stress, seed, executor or Executor()
    )
    for block in blocks:
        stop = start + block.returns.shape[1]
        returns[:, start:stop] = block.returns
        start, effective, limited = stop, effective + block.effective, limited + block.limited
    table = pd.DataFrame(returns.T, columns=list(data.names), copy=False)
    table.attrs.update(effective_sample_size=effective, limited=limited)
    return table
