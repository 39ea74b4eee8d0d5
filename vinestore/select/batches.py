"""Sending pairs to the executor in batches that do not depend on the number of workers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from vinestore.executor import Arrays, Executor
from vinestore.pairs import N_PARAMETERS, FitOptions, PairCopula, fit_pairs, kendall_taus, unpack

Report = Callable[[float], None]

# A small tree is still cut into this many batches, so that all workers end together.
FEWEST_BATCHES = 8
FIT_BATCH, TAU_BATCH = 64, 1024


@dataclass(frozen=True, eq=False)
class Fits:
    """The chosen copula of each pair; `gain` is its criterion's lead over independence."""

    family: np.ndarray
    rotation: np.ndarray
    params: np.ndarray
    loglik: np.ndarray
    fitted: np.ndarray
    gain: np.ndarray

    def copula(self, pair: int) -> PairCopula:
        return unpack(self.family[pair], self.rotation[pair], self.params[pair])


def fit_all(
    data: np.ndarray, pairs: np.ndarray, options: FitOptions, executor: Executor, report: Report
) -> Fits:
    """Test and fit `pairs`, (k, 2) indices into the pseudo-observations `data`."""
    if len(pairs) == 0:
        return Fits(*np.empty((6, 0)))
    tasks = ((*batch, options) for batch in _batches(data, pairs, FIT_BATCH))
    family, rotation, params, loglik, fitted, *_ = _collect(
        executor.map(fit_pairs, tasks), len(pairs), report
    )
    penalty = options.per_parameter * N_PARAMETERS[family] + options.per_edge * (family > 0)
    return Fits(family, rotation, params, loglik, fitted, 2 * loglik - penalty)


def all_taus(data: np.ndarray, pairs: np.ndarray, executor: Executor, report: Report) -> np.ndarray:
    """Kendall's tau of `pairs`, (k, 2) indices into `data`."""
    return _collect(executor.map(_taus, _batches(data, pairs, TAU_BATCH)), len(pairs), report)[0]


def _taus(columns: np.ndarray, pairs: np.ndarray) -> Arrays:
    return (kendall_taus(columns, pairs),)


def _batches(data: np.ndarray, pairs: np.ndarray, largest: int) -> Iterator[Arrays]:
    size = min(max(-(-len(pairs) // FEWEST_BATCHES), 4), largest)
    for start in range(0, len(pairs), size):
        used, local = np.unique(pairs[start : start + size].ravel(), return_inverse=True)
        yield np.array(data[used].tolist()), local.reshape(-1, 2)


def _collect(results: Iterator[Arrays], total: int, report: Report) -> list[np.ndarray]:
    parts, done = [], 0
    for result in results:
        parts.append(result)
        done += len(result[0])
        report(done / total)
    return [np.concatenate(part) for part in zip(*parts, strict=True)]
