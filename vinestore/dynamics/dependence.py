"""What forecasts, backtests and scores ask of a copula, whether or not it changes over time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from vinestore.executor import Executor
from vinestore.vine import Copula

# From the copula scale to standardised residuals; both arrays have the shape (columns, draws).
Quantiles = Callable[[np.ndarray], np.ndarray]


class Dependence(Protocol):
    """A copula that has been followed through the training rows and the later rows after them."""

    @property
    def copula(self) -> Copula:
        """The copula of the long run, which names the latent factors."""
        ...

    @property
    def logpdf(self) -> np.ndarray:
        """The log-density of each later row on the copula scale, given the rows before it."""
        ...

    def extended(self, u: np.ndarray, executor: Executor) -> "Dependence":
        """The same parameters, after the further rows `u`, (rows, d).

        The result does not depend on how the rows are split between calls.
        """
        ...

    def paths(
        self,
        sizes: Sequence[int],
        horizon: int,
        given: Mapping[int, float],
        rng: np.random.Generator,
        executor: Executor,
    ) -> Iterator[tuple[Iterator[np.ndarray], float]]:
        """For each block of scenarios, its draws on each coming day, and their effective number.

        A day's draws have the shape (size, d). `given` fixes values on the first day. The caller
        must take all the days of one block before it asks for the next block.

        If the class has a true attribute `stratified`, and nothing is given, then scenarios i and
        i + n // 2 of all n are the two draws of one stratum.
        """
        ...

    def daily_shocks(
        self,
        columns: Sequence[int],
        quantiles: Quantiles,
        sizes: Sequence[int],
        rng: np.random.Generator,
        executor: Executor,
    ) -> Iterator[Callable[[int], np.ndarray]]:
        """For each block of scenarios, a function from a later row's number to its residuals.

        The residuals have the shape (len(columns), size), and are forecast from the rows before
        that one. They may be in single precision, and must not be changed. Threads may call the
        function at the same time, and a thread's next call may overwrite its last result.
        """
        ...

    def to_arrays(self) -> dict[str, np.ndarray]:
        """All that the store needs, besides the copula, to rebuild this."""
        ...


@dataclass(frozen=True, eq=False)
class FixedDependence:
    """The same copula on every day. It is a `Dependence`."""

    copula: Copula
    logpdf: np.ndarray = field(default_factory=lambda: np.empty(0))

    def extended(self, u: np.ndarray, executor: Executor) -> "FixedDependence":
        new = self.copula.logpdf(u, executor) if len(u) else np.empty(0)
        return FixedDependence(self.copula, np.concatenate([self.logpdf, new]))

    def paths(
        self,
        sizes: Sequence[int],
        horizon: int,
        given: Mapping[int, float],
        rng: np.random.Generator,
        executor: Executor,
    ) -> Iterator[tuple[Iterator[np.ndarray], float]]:
        def days(first: np.ndarray) -> Iterator[np.ndarray]:
            yield first
            for _ in range(horizon - 1):
                yield self.copula.sample(len(first), rng, executor)

        for first, effective in self.copula.sample_blocks(sizes, given, rng, executor):
            yield days(first), effective

    def daily_shocks(
        self,
        columns: Sequence[int],
        quantiles: Quantiles,
        sizes: Sequence[int],
        rng: np.random.Generator,
        executor: Executor,
    ) -> Iterator[Callable[[int], np.ndarray]]:
        def on_every_day(shocks: np.ndarray) -> Callable[[int], np.ndarray]:
            return lambda day: shocks

        for size in sizes:
            yield on_every_day(quantiles(self.copula.sample(size, rng, executor).T[list(columns)]))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"logpdf": self.logpdf}
