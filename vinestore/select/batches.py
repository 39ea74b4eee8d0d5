"""Sending pairs to the executor, in batches that do not depend on the number of workers.

`data` has one variable on the copula scale in each row, and `pairs`, (k, 2), holds row numbers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from vinestore.executor import Arrays, Executor
from vinestore.numerics.jit import kernel
from vinestore.pairs import N_PARAMETERS, FitOptions, PairCopula, fit_pairs, kendall_taus, unpack
from vinestore.pairs.arrays import PairCopulas

# Called with the share of some work that is done.
Report = Callable[[float], None]

# The most pairs in a batch.
FIT_BATCH, TAU_BATCH = 64, 1024
# A small tree is still cut into this many batches, so that all workers end together.
FEWEST_BATCHES = 8
# But a batch with fewer pairs of values than this would cost more to hand over than to compute.
SMALLEST_BATCH = 16_000


@dataclass(frozen=True, eq=False)
class Fits:
    """The chosen copula of each pair; `gain` is its criterion's lead over independence."""

    family: np.ndarray
    rotation: np.ndarray
    params: np.ndarray
    loglik: np.ndarray
    fitted: np.ndarray
    gain: np.ndarray

    @property
    def copulas(self) -> PairCopulas:
        return PairCopulas(self.family, self.rotation, self.params)

    def copula(self, pair: int) -> PairCopula:
        return unpack(self.family[pair], self.rotation[pair], self.params[pair])


_NO_COPULAS = PairCopulas.of([])
_NO_FITS = Fits(_NO_COPULAS.family, _NO_COPULAS.rotation, _NO_COPULAS.params, *np.empty((3, 0)))


def fit_all(
    data: np.ndarray, pairs: np.ndarray, options: FitOptions, executor: Executor, report: Report
) -> Fits:
    """Test each pair for independence, and choose and fit a family for the others."""
    if len(pairs) == 0:
        return _NO_FITS
    tasks = ((rows, local, options) for _, rows, local in _batches(data, pairs, FIT_BATCH))
    family, rotation, params, loglik, fitted = _collect(
        executor.map(_select, tasks), len(pairs), report
    )
    penalty = options.per_parameter * N_PARAMETERS[family] + options.per_edge * (family > 0)
    return Fits(family, rotation, params, loglik, fitted, 2 * loglik - penalty)


def all_taus(data: np.ndarray, pairs: np.ndarray, executor: Executor, report: Report) -> np.ndarray:
    """Kendall's tau of each pair."""
    tasks = ((rows, local) for _, rows, local in _batches(data, pairs, TAU_BATCH))
    return _collect(executor.map(_taus, tasks), len(pairs), report)[0]


@dataclass(frozen=True, eq=False)
class _Rows:
    """Some rows of a matrix. The worker copies them out, and only they are sent to a cluster."""

    data: np.ndarray
    used: np.ndarray

    def copy(self) -> np.ndarray:
        return self.data.take(self.used, axis=0)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Rows, (self.copy(), np.arange(len(self.used)))


def _select(rows: _Rows, pairs: np.ndarray, options: FitOptions) -> Arrays:
    return tuple(fit_pairs(rows.copy(), pairs, options))[:5]


def _taus(rows: _Rows, pairs: np.ndarray) -> Arrays:
    return (kendall_taus(rows.copy(), pairs),)


def _batches(
    data: np.ndarray, pairs: np.ndarray, largest: int
) -> Iterator[tuple[slice, _Rows, np.ndarray]]:
    """Each batch's place among the pairs, the rows that it reads, and its pairs within those."""
    smallest = max(SMALLEST_BATCH // max(data.shape[1], 1), 2)
    size = min(max(-(-len(pairs) // FEWEST_BATCHES), smallest), largest)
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
