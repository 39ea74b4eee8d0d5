"""Why a book's one-day VaR differs from an earlier day's: positions, volatility or dependence.

Each of the three is taken from either day, which gives eight VaRs, all from the same random
numbers. A cause's part is its effect averaged over the six orders in which the three can be changed
(its Shapley value), so the parts sum to the change.

References: Shapley (1953), A value for n-person games.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from vinestore.baselines.dcc import DccDependence
from vinestore.dynamics import Dependence
from vinestore.dynamics.factor_dynamics import FactorDynamics
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.margins.forecast import MarginForecast
from vinestore.risk.daily import weight_matrix
from vinestore.risk.portfolio import tail_size
from vinestore.risk.scenarios import block_sizes

CAUSES = ("positions", "volatility", "dependence")


def explain_changes(
    dependence: Dependence,
    data: Dataset,
    books: Mapping[str, tuple[pd.Series, pd.Series]],
    rows_back: int,
    *,
    level: float,
    n: int,
    seed: int,
    executor: Executor,
) -> pd.DataFrame:
    """For each book, its VaR `before` and `after` the last `rows_back` rows, and the `CAUSES`.

    `books` has the earlier and the present weights. The two VaRs are those that `portfolio_risk`
    gives on the two days, with the same `n` and `seed`.
    """
    both = [weights for pair in books.values() for weights in pair]
    columns, weights = weight_matrix({str(i): each for i, each in enumerate(both)}, data)
    rows = slice(len(data.index) - rows_back)
    earlier = replace(data, index=data.index[rows], values=data.values[rows], u=data.u[rows])
    margins = [MarginForecast.of(each, columns) for each in (earlier, data)]
    sizes, tail = block_sizes(n, len(data.names)), tail_size(n, level)

    def values_at_risk(day: Dependence) -> np.ndarray:
        """By the day of the volatility, and then by book and the day of its positions."""
        losses = []
        for path, _ in day.paths(sizes, 1, {}, np.random.default_rng(seed), executor):
            draws = list(path)
            losses.append([-weights @ m.to_simple(m.simulate(draws, 1, {})[0]) for m in margins])
        return np.partition(np.concatenate(losses, axis=2), -tail, axis=2)[..., -tail]

    before, after = _as_it_was(dependence, rows_back), values_at_risk(dependence)
    by_dependence = np.stack([after if before is dependence else values_at_risk(before), after])
    # The axes are now the book and then the causes, each with the earlier day first.
    cube = by_dependence.reshape(2, 2, len(books), 2).transpose(2, 3, 1, 0)
    table = pd.DataFrame(map(_shapley, cube), index=list(books), columns=list(CAUSES))
    return table.assign(before=cube[:, 0, 0, 0], after=cube[:, 1, 1, 1])


def _as_it_was(dependence: Dependence, rows_back: int) -> Dependence:
    """The dependence without its last rows. It is good for a forecast of one day only."""
    if isinstance(dependence, FactorDynamics):
        mean, root = dependence.mean[:-rows_back], dependence.root[:-rows_back]
        return replace(dependence, mean=mean, root=root)
    if isinstance(dependence, DccDependence):
        return replace(dependence, news=dependence.news[:-rows_back])
    return dependence


def _shapley(cube: np.ndarray) -> np.ndarray:
    orders, parts = list(permutations(range(cube.ndim))), np.zeros(cube.ndim)
    for order in orders:
        corner = [0] * cube.ndim
        for cause in order:
            parts[cause] -= cube[tuple(corner)]
            corner[cause] = 1
            parts[cause] += cube[tuple(corner)]
    return parts / len(orders)
