"""A regular vine copula, with or without latent factors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vinestore.executor import Executor
from vinestore.vine import rosenblatt, sampling
from vinestore.vine.edge import Edge, Edges
from vinestore.vine.factors import FACTORS, FIRST_GROUP
from vinestore.vine.latent import Posterior, importance, lattice
from vinestore.vine.latent.layers import Layers
from vinestore.vine.program import Program, compile_program
from vinestore.vine.structure import Structure

LATENT_NAMES = tuple(factor.name for factor in FACTORS)
# All edges of these families have the same last parameter.
SHARED_PARAMETER = ("scale", "student_clayton")
# Bounds the nodes that the quadrature holds at once.
ROWS_PER_INTEGRAL = 1024


@dataclass(frozen=True, eq=False, init=False)
class Vine:
    """A structure and its dependent edges. The last `n_latent` variables are latent factors.

    Methods take and return the d observed variables, as (rows, d) matrices on the copula scale.
    """

    structure: Structure
    edges: Edges
    n_latent: int

    def __init__(self, structure: Structure, edges: Sequence[Edge], n_latent: int = 0) -> None:
        vars(self).update(structure=structure, edges=Edges.of(edges), n_latent=n_latent)

    @property
    def d(self) -> int:
        return self.structure.size - self.n_latent

    @property
    def latent_names(self) -> tuple[str, ...]:
        return LATENT_NAMES[: self.n_latent]

    @cached_property
    def n_parameters(self) -> int:
        """The edges' parameters. One that all edges of a family share is counted once."""
        copulas = self.edges.copulas
        repeats = sum(max(copulas.in_family(family).sum() - 1, 0) for family in SHARED_PARAMETER)
        return int(copulas.n_parameters.sum() - repeats)

    @cached_property
    def program(self) -> Program:
        return compile_program(self.structure.diagonal, self.edges)

    @cached_property
    def layers(self) -> Layers:
        return Layers(self.structure.diagonal, self.edges, self.n_latent)

    def first_drawn(self, count: int) -> tuple["Vine", np.ndarray]:
        """The vine of the `count` observed variables that are drawn first, and their numbers.

        No variable depends on one that is drawn later, so this is their exact joint distribution.
        """
        start = self.d - count
        kept = np.sort(self.structure.diagonal[start:])
        number = np.full(self.structure.size, -1, dtype=np.int32)
        number[kept] = np.arange(len(kept))
        columns = tuple(number[column] for column in self.structure.columns[start:])
        edges = [
            Edge(int(number[e.var1]), int(number[e.var2]), number[e.conditioning], e.copula)
            for e in self.edges[number[self.edges.var1] >= 0]
        ]
        structure = Structure(number[self.structure.diagonal[start:]], columns)
        return Vine(structure, edges, self.n_latent), kept[:count]

    def logpdf(self, u: np.ndarray, executor: Executor) -> np.ndarray:
        """The log-density of each row, with the latent factors integrated out."""
        if not self.n_latent:
            return self.joint_logpdf(u, executor)
        logpdf = np.empty(len(u))
        for rows in np.array_split(np.arange(len(u)), len(u) // ROWS_PER_INTEGRAL + 1):
            if len(rows):
                logpdf[rows] = self.posterior(u[rows], executor).logpdf
                executor.progress("integrating the factors", rows[-1] + 1, len(u))
        return logpdf

    def joint_logpdf(self, u: np.ndarray, executor: Executor) -> np.ndarray:
        """The log-density of rows that hold the latent factors too."""
        program, tape = self.program, self.program.density
        parts = executor.each(
            lambda rows: tape.run(np.ascontiguousarray(u[rows].T[program.variables], np.float64)),
            [(rows,) for rows in program.blocks(len(u))],
        )
        return np.concatenate([np.empty(0), *parts])

    def posterior(self, u: np.ndarray, executor: Executor, spread: float = 1.0) -> Posterior:
        """The latent factors given each row: on a lattice, or with group factors as weighted draws.

        The nodes also cover the posterior under any prior with standard deviations up to `spread`.
        """
        if self.n_latent > FIRST_GROUP:
            return self.sampled_posterior(u, executor, spread)
        return lattice.integrate(self.program, self.edges, u, executor, spread)

    def sampled_posterior(
        self, u: np.ndarray, executor: Executor, spread: float = 1.0, draws: int | None = None
    ) -> Posterior:
        """`posterior` by importance sampling, for a vine that has the volatility factor."""
        return importance.integrate(self.layers, u, executor, spread, draws)

    def arguments(self, edge: Edge, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The edge's pseudo-observations, from rows that hold the latent factors too."""
        (index,) = np.flatnonzero((self.edges.var1 == edge.var1) & (self.edges.var2 == edge.var2))
        return self.program.arguments(int(index), u)

    def sample(self, n: int, rng: np.random.Generator, executor: Executor) -> np.ndarray:
        return self.sample_given(n, {}, rng, executor)[0]

    def sample_given(
        self,
        n: int,
        given: Mapping[int, float],
        rng: np.random.Generator,
        executor: Executor,
        variables: Sequence[int] | None = None,
    ) -> tuple[np.ndarray, float]:
        """Draws of `variables` (the observed ones by default) and their effective sample size."""
        wanted = range(self.d) if variables is None else variables
        return next(sampling.sample(self.program, wanted, [n], given, rng, executor))

    def sample_blocks(
        self,
        sizes: Sequence[int],
        given: Mapping[int, float],
        rng: np.random.Generator,
        executor: Executor,
    ) -> Iterator[tuple[np.ndarray, float]]:
        return sampling.sample(self.program, range(self.d), sizes, given, rng, executor)

    def rosenblatt(self, u: np.ndarray, executor: Executor) -> np.ndarray:
        """Each variable's distribution function given those to its right on the diagonal."""
        return self._transform(u, False, executor)

    def inverse_rosenblatt(self, w: np.ndarray, executor: Executor) -> np.ndarray:
        return self._transform(w, True, executor)

    def _transform(self, x: np.ndarray, inverse: bool, executor: Executor) -> np.ndarray:
        if not self.n_latent:
            return rosenblatt.transform(self.program, x, inverse, executor)
        vine = self.layers if self.n_latent > FIRST_GROUP else self.program
        return rosenblatt.transform_integrated(vine, x, inverse, self._spacing, executor)

    @cached_property
    def _spacing(self) -> np.ndarray:
        """A grid that resolves the factors' posterior, fixed so that the transforms are inverse."""
        executor = Executor(1)
        u = self.sample(32, np.random.default_rng(0), executor)
        narrow = np.quantile(self.posterior(u, executor).deviation(), 0.1, axis=0)
        return np.minimum(narrow[:FIRST_GROUP], lattice.WIDEST_SPACING[: self.n_latent])
