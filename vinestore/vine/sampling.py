"""Draws from a vine, freely or with some variables fixed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from vinestore.executor import Executor
from vinestore.pairs import normal_cdf
from vinestore.vine.mixture import Mixture
from vinestore.vine.program import Program
from vinestore.vine.tape import Tape

PILOT_ROWS, PILOT_ROUNDS = 4096, 8
# Proposals are drawn until their effective sample size is this many times the rows asked for,
WANTED_PER_ROW = 4
# or there are this many for each row,
MOST_PER_ROW = 100
# or they have cost this many evaluations of an edge (or as many as the sample itself, if more).
EDGE_EVALUATIONS = 4e8


class Prior(NamedTuple):
    """Another distribution than the uniform for the `latent` variables, which are drawn first.

    `transform` turns independent uniforms, (len(latent), cases), into draws from it.
    """

    latent: Sequence[int]
    transform: Callable[[np.ndarray], np.ndarray]

    def apply(self, x: np.ndarray) -> np.ndarray:
        x[: len(self.latent)] = self.transform(x[: len(self.latent)])
        return x


UNIFORM = Prior((), np.asarray)


def sample(
    program: Program,
    variables: Sequence[int],
    sizes: Sequence[int],
    given: Mapping[int, float],
    rng: np.random.Generator,
    executor: Executor,
    prior: Prior = UNIFORM,
    widths: Mapping[int, float] | None = None,
) -> Iterator[tuple[np.ndarray, float]]:
    """For each size, draws with shape (size, len(variables)) and their effective sample size.

    A variable's ancestors are those that must be drawn before it. The given variables' ancestors
    are proposed, weighted by the given variables' conditional densities and resampled, once for all
    sizes (sampling importance resampling). All others are then drawn afresh for each row.

    A given variable with one of the `widths` lies in the interval that starts at its value. It is
    proposed within that interval, like an ancestor.
    """
    proposal, n = _Proposal.of(program, given, widths or {}, prior), sum(sizes)
    program = program.ancestry([*variables, *given, *prior.latent])
    chosen = None
    if proposal.free:
        budget = max(EDGE_EVALUATIONS, n * program.n_steps)
        chosen = proposal.adapted(rng).resample(n, budget, rng, executor)

    row_of = {variable: row for row, variable in enumerate(program.variables.tolist())}
    tape = Tape(program.columns, row_of.keys() - given.keys()) if given else program.sampler
    fixed, proposed, wanted = ([row_of[v] for v in vs] for vs in (given, proposal.free, variables))

    def draw(start: int, size: int) -> np.ndarray:
        ancestors = np.empty((0, size)) if chosen is None else chosen.uniforms(start, size, rng)
        draws = np.empty((len(variables), size))

        def draw_block(rows: slice, seed: int) -> None:
            x = _open(np.random.default_rng(seed).random((len(row_of), rows.stop - rows.start)))
            x[proposed] = ancestors[:, rows]
            x[fixed] = proposal.given_values(x[fixed], list(given))
            tape.run(prior.apply(x))
            draws[:, rows] = x[wanted]

        list(executor.each(draw_block, [(rows, _seed(rng)) for rows in program.blocks(size)]))
        return draws.T

    share = 1.0 if chosen is None else min(chosen.effective / n, 1.0)
    for start, size in zip(accumulate(sizes, initial=0), sizes, strict=False):
        yield draw(start, size), share * size


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def _open(w: np.ndarray) -> np.ndarray:
    """Keep a uniform draw off 0, whose quantile is infinite."""
    return np.maximum(w, 2.0**-54, out=w)


def _relative_weights(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights that sum to one, and Kish's effective sample size."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    return weights, float(1 / (weights @ weights))


@dataclass(frozen=True, eq=False)
class _Proposal:
    """The proposal of importance sampling, for the given variables' ancestors that are `free`.

    Each is drawn from a uniform, whose normal score (its innovation) comes from `mixture`.
    """

    program: Program
    tape: Tape
    given: Mapping[int, float]
    widths: Mapping[int, float]
    free: list[int]
    mixture: Mixture
    prior: Prior

    @classmethod
    def of(
        cls, program: Program, given: Mapping[int, float], widths: Mapping[int, float], prior: Prior
    ) -> "_Proposal":
        program = program.ancestry([*given, *prior.latent])
        free = [
            variable
            for variable in program.variables.tolist()
            if variable not in given or variable in widths
        ]
        tape = Tape(program.columns, set(free) - given.keys())
        return cls(program, tape, given, widths, free, Mixture.standard(len(free)), prior)

    def given_values(self, uniforms: np.ndarray, variables: list[int]) -> np.ndarray:
        """The values of these given variables, placed in their intervals by `uniforms`."""
        intervals = np.reshape(
            [(self.given[v], self.widths.get(v, 0.0)) for v in variables], (-1, 2)
        )
        return intervals[:, :1] + intervals[:, 1:] * uniforms

    def log_weights(self, z: np.ndarray) -> np.ndarray:
        """The log importance weight of each column of innovations `z`, (free, cases)."""
        variables = self.program.variables
        fixed = np.isin(variables, list(self.given))
        x = np.zeros((len(variables), z.shape[1]))
        x[np.isin(variables, self.free)] = normal_cdf(z)
        x[fixed] = self.given_values(x[fixed], variables[fixed].tolist())
        return self.tape.run(self.prior.apply(x)) - self.mixture.log_ratio(z)

    def block(self, seed: int) -> np.ndarray:
        """One thread's share of innovations, (free, rows), which the seed can make again."""
        return self.mixture.draw(self.program.block_rows, seed)

    def adapted(self, rng: np.random.Generator) -> "_Proposal":
        """Fit the mixture to its own weighted draws, round by round (the cross-entropy method)."""
        proposal = self
        for _ in range(PILOT_ROUNDS):
            z = proposal.mixture.draw(PILOT_ROWS, _seed(rng))
            log_weights = proposal.log_weights(z)
            weights, effective = _relative_weights(log_weights)
            # Flatten the weights until enough rows count, and let the next round go further.
            while effective < PILOT_ROWS / 20:
                log_weights /= 2
                weights, effective = _relative_weights(log_weights)
            proposal = replace(proposal, mixture=Mixture.fitted(z, weights))
        return proposal

    def resample(
        self, n: int, evaluations: float, rng: np.random.Generator, executor: Executor
    ) -> "_Resampled":
        """Pick `n` proposals by their weights, from about so many `evaluations` of edges."""
        size = self.program.block_rows
        budget = min(MOST_PER_ROW * n, evaluations / max(self.program.n_steps, 1))
        most_blocks = max(int(max(n, budget) // size) + 1, 2)
        seeds: list[int] = []
        log_weights: list[np.ndarray] = []
        effective = 0.0
        while effective < WANTED_PER_ROW * n and len(seeds) < most_blocks:
            count = min(max(len(seeds) // 2, 2), most_blocks - len(seeds))
            more = [_seed(rng) for _ in range(count)]
            log_weights += executor.each(
                lambda seed: self.log_weights(self.block(seed)), [(seed,) for seed in more]
            )
            seeds += more
            weights, effective = _relative_weights(np.concatenate(log_weights))

        # Systematic resampling.
        points = (np.arange(n) + rng.random()) / n
        picks = np.minimum(np.searchsorted(np.cumsum(weights), points), len(weights) - 1)
        return _Resampled(self, seeds, picks, effective)


@dataclass(frozen=True, eq=False)
class _Resampled:
    """The proposals picked, by ascending number. Their blocks are made again from the seeds."""

    proposal: _Proposal
    seeds: list[int]
    picks: np.ndarray
    effective: float

    def uniforms(self, start: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """The innovations, (free, count), of the picks from `start` on, shuffled."""
        size = self.proposal.program.block_rows
        block, row = np.divmod(rng.permutation(self.picks[start : start + count]), size)
        z = np.empty((len(self.proposal.free), count))
        for index in np.unique(block):
            here = block == index
            z[:, here] = self.proposal.block(self.seeds[index])[:, row[here]]
        return normal_cdf(z)
