"""Returns of the next days, simulated through a copula and the fitted margins."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from vinestore.data import check_memory
from vinestore.dynamics import Dependence
from vinestore.errors import VinestoreWarning
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.margins.forecast import MarginForecast
from vinestore.risk.portfolio import with_returns
from vinestore.risk.stress import Given, Stress, read_stress
from vinestore.validation import warn_if_worth_little, whole_number

# 80 MB an array. Blocks depend on d alone, so a seed gives the same scenarios on any machine.
VALUES_PER_BLOCK = 10_000_000


class Block(NamedTuple):
    """Simple returns (variables, scenarios), their effective sample size, how many met a limit."""

    returns: np.ndarray
    effective: float
    limited: int


def block_sizes(n: int, d: int) -> list[int]:
    """`n` scenarios of `d` variables in blocks of nearly equal size."""
    count = min(-(-n * d // VALUES_PER_BLOCK), n)
    return [n // count + (block < n % count) for block in range(count)]


def select(u: np.ndarray, columns: Sequence[int]) -> np.ndarray:
    """Draws (rows, d) as (len(columns), rows) for ascending `columns`; a view if they are all."""
    return u.T if len(columns) == u.shape[1] else u.T[list(columns)]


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
    for path, worth in dependence.paths(sizes, horizon, stress.given, rng, executor):
        total, limited = marginal.simulate(days(path), horizon, stress.log_returns)
        effective += worth
        yield Block(marginal.to_simple(total), worth, limited)
    warn_if_worth_little(n, effective, stacklevel=4)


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
        A stress on the first day: "JPM falls 8%" or ``{"JPM": -0.08}``; "the market has its
        worst day in a hundred" or ``{"@market": 0.01}``.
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
