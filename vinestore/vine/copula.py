"""What vines and baselines have in common."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from vinestore.executor import Executor


class Copula(Protocol):
    """A distribution of d uniform variables. Every matrix has shape (rows, d)."""

    @property
    def d(self) -> int: ...

    @property
    def n_parameters(self) -> int: ...

    def logpdf(self, u: np.ndarray, executor: Executor) -> np.ndarray: ...

    def rosenblatt(self, u: np.ndarray, executor: Executor) -> np.ndarray: ...

    def inverse_rosenblatt(self, w: np.ndarray, executor: Executor) -> np.ndarray: ...

    def sample(self, n: int, rng: np.random.Generator, executor: Executor) -> np.ndarray: ...

    def sample_given(
        self,
        n: int,
        given: Mapping[int, float],
        rng: np.random.Generator,
        executor: Executor,
        variables: Sequence[int] | None = None,
    ) -> tuple[np.ndarray, float]:
        """Draws of `variables` (all by default) with some fixed, and the effective sample size."""
        ...

    def sample_blocks(
        self,
        sizes: Sequence[int],
        given: Mapping[int, float],
        rng: np.random.Generator,
        executor: Executor,
    ) -> Iterator[tuple[np.ndarray, float]]:
        """One sample too large to hold, as `sample_given` would give each of its blocks."""
        ...
