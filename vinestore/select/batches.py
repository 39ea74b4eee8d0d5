"""Sending pairs to the executor, in batches that do not depend on the number of workers.

`data` has one variable on the copula scale in each row, and `pairs`, (k, 2), holds row numbers.
`weights` has a weight for each observation.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from vinestore.executor import Arrays, Executor
from vinestore.numerics.jit import kernel
from vinestore.pairs import FitOptions, PairFits, fit_pairs, fit_parameters, pack
from vinestore.pairs.arrays import PairCopulas
from vinestore.pairs.batch import as_batch
from vinestore.pairs.kendall import taus_and_rows

# Called with the share of some work that is done.
Report = Callable[[float], None]

# The most pairs in a batch.
FIT_BATCH, TAU_BATCH = 256, 1024
# A small tree is still cut into this many batches, so that all workers end together.
FEWEST_BATCHES = 8
# Large batches sort a shared variable less often, but many cores need many batches. So a batch
# grows beyond this size only once there are this many.
MODERATE_BATCH, MANY_BATCHES = 64, 32
# A batch with fewer pairs of values than this would cost more to hand over than to compute.
SMALLEST_BATCH = 16_000


class Fits(PairFits):
    """The chosen copula of each pair."""

    @property
    def copulas(self) -> PairCopulas:
        return PairCopulas(self.family, self.rotation, self.params)


_NO_FITS = Fits(*pack([]), *np.empty((4, 0)))


def fit_all(
    data: np.ndarray,
    pairs: np.ndarray,
    options: FitOptions,
    executor: Executor,
    report: Report,
    weights: np.ndarray | None = None,
) -> Fits:
    """Test each pair for independence, and choose and fit a family for the others."""
    if len(pairs) == 0:
        return _NO_FITS
    tasks = ((rows, local, options, weights) for _, rows, local in _batches(data, pairs, FIT_BATCH))
    return Fits(*_collect(executor.map(_select, tasks), len(pairs), report))


def refit_all(
    data: np.ndarray,
    pairs: np.ndarray,
    copulas: PairCopulas,
    fewest_rows: int,
    executor: Executor,
    report: Report,
    weights: np.ndarray | None = None,
) -> PairCopulas:
    """Each pair's copula with its parameters estimated afresh."""
    tasks = (
        (rows, local, copulas.take(part), fewest_rows, weights)
        for part, rows, local in _batches(data, pairs, FIT_BATCH)
    )
    (params,) = _collect(executor.map(_estimate, tasks), len(pairs), report)
    return PairCopulas(copulas.family, copulas.rotation, params)


def all_taus(
    data: np.ndarray,
    pairs: np.ndarray,
    executor: Executor,
    report: Report,
    weights: np.ndarray | None = None,
) -> list[np.ndarray]:
    """Kendall's tau of each pair, and the effective number of rows that it rests on."""
    tasks = ((rows, local, weights) for _, rows, local in _batches(data, pairs, TAU_BATCH))
    return _collect(executor.map(_taus, tasks), len(pairs), report)


@dataclass(frozen=True, eq=False)
class _Rows:
    """Some rows of a matrix. The worker copies them out, and only they are sent to a cluster."""

    data: np.ndarray
    used: np.ndarray

    def copy(self) -> np.ndarray:
        return self.data.take(self.used, axis=0)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Rows, (self.copy(), np.arange(len(self.used)))


def _select(
    rows: _Rows, pairs: np.ndarray, options: FitOptions, weights: np.ndarray | None
) -> Arrays:
    return tuple(fit_pairs(rows.copy(), pairs, options, weights))


def _estimate(
    rows: _Rows, pairs: np.ndarray, start: PairCopulas, fewest_rows: int, weights: np.ndarray | None
) -> Arrays:
    copulas = start.family, start.rotation, start.params
    return (fit_parameters(rows.copy(), pairs, *copulas, weights, fewest_rows).params,)


def _taus(rows: _Rows, pairs: np.ndarray, weights: np.ndarray | None) -> Arrays:
    return taus_and_rows(as_batch(rows.copy(), pairs, weights))


def _batches(
    data: np.ndarray, pairs: np.ndarray, largest: int
) -> Iterator[tuple[slice, _Rows, np.ndarray]]:
    """Each batch's place among the pairs, the rows that it reads, and its pairs within those."""
    smallest = max(SMALLEST_BATCH // max(data.shape[1], 1), 2)
    size = min(-(-len(pairs) // FEWEST_BATCHES), max(MODERATE_BATCH, len(pairs) // MANY_BATCHES))
    size = min(max(size, smallest), largest)
    pairs = np.ascontiguousarray(pairs, dtype=np.int64)
    for start in range(0, len(pairs), size):
        part = slice(start, start + size)
        used, local = _renumber(pairs[part], len(data))
        yield part, _Rows(data, used), local


@kernel
def _renumber(pairs: np.ndarray, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows that the pairs name, and the pairs as indices into those."""
    number = np.zeros(n_rows, np.int32)
    used, local, count = np.empty(pairs.size, np.int64), np.empty_like(pairs), 0
    for i in range(len(pairs)):
        for side in range(2):
            row = pairs[i, side]
            if number[row] == 0:
                used[count] = row
                count += 1
                number[row] = count
            local[i, side] = number[row] - 1
    return used[:count], local


def _collect(results: Iterator[Arrays], total: int, report: Report) -> list[np.ndarray]:
    parts, done = [], 0
    for result in results:
        parts.append(result)
        done += len(result[0])
        report(done / total)
    return [np.concatenate(part) for part in zip(*parts, strict=True)]
