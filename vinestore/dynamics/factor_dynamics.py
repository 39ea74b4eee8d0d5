"""A vine whose edges stay fixed, while its latent factors get a prior that follows the past."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from vinestore.dynamics import priors
from vinestore.dynamics.dependence import Quantiles
from vinestore.dynamics.fitting import fit_parameters
from vinestore.dynamics.link_tables import LinkTables
from vinestore.dynamics.priors import Parameters
from vinestore.executor import Executor
from vinestore.pairs import normal_cdf, normal_scores
from vinestore.vine import Vine, sampling
from vinestore.vine.latent import Posterior

# A later row's posterior is reweighted for that day's prior, so its nodes are laid out for priors
# with standard deviations up to about this.
SPREAD = 1.6
CASES_PER_TASK = 1024
_ARRAYS = ("state", "logpdf", "value", "volatility", "mean", "root")


@dataclass(frozen=True, eq=False)
class FactorDynamics:
    """The k latent factors of `copula`, followed through n training rows and m later ones.

    It is a `Dependence`. The factors are on the normal scale.

    Attributes
    ----------
    state : array
        The moving averages after the last row.
    logpdf : (m,) array
    value, volatility : (n + m, k) arrays
        Each factor's posterior mean on each row, and its prior standard deviation.
    mean, root : (m + 1, k) and (m + 1, k, k) arrays
        The prior of each later row and of the next one; `root` is the covariance's Cholesky factor.
    """

    copula: Vine
    parameters: Parameters
    state: np.ndarray
    logpdf: np.ndarray
    value: np.ndarray
    volatility: np.ndarray
    mean: np.ndarray
    root: np.ndarray
    _tables: list[LinkTables] = field(default_factory=list, repr=False)

    stratified: ClassVar[bool] = True

    @classmethod
    def fit(
        cls, copula: Vine, training: Posterior, start: Parameters | None = None
    ) -> "FactorDynamics":
        """Estimate the dynamics from the training rows' posterior, and filter those rows."""
        parameters, state = fit_parameters(training, start), priors.long_run_state(copula.n_latent)
        _, value, mean, root = priors.run_filter(parameters, state, training)
        volatility = np.linalg.norm(root[:-1], axis=2)
        return cls(copula, parameters, state, np.empty(0), value, volatility, mean[-1:], root[-1:])

    @classmethod
    def from_arrays(cls, copula: Vine, arrays: Mapping[str, np.ndarray]) -> "FactorDynamics":
        parameters = Parameters(*arrays["parameters"].tolist())
        return cls(copula, parameters, *(arrays[name] for name in _ARRAYS))  # type: ignore[arg-type]

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        return arrays | {"parameters": np.array(self.parameters)}

    def extended(self, u: np.ndarray, executor: Executor) -> "FactorDynamics":
        if not len(u):
            return self
        posterior, state = self.copula.posterior(u, executor, SPREAD), self.state.copy()
        gain, value, mean, root = priors.run_filter(self.parameters, state, posterior)
        added = {
            "logpdf": posterior.logpdf + gain,
            "value": value,
            "volatility": np.linalg.norm(root[:-1], axis=2),
            "mean": mean[1:],
            "root": root[1:],
        }
        longer: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), rows]) for name, rows in added.items()
        }
        return replace(self, state=state, **longer)

    def paths(
        self,
        sizes: Sequence[int],
        horizon: int,
        given: Mapping[int, float],
        rng: np.random.Generator,
        executor: Executor,
    ) -> Iterator[tuple[Iterator[np.ndarray], float]]:
        d, k = self.copula.d, self.copula.n_latent
        first_day = self._next_prior({i - d: value for i, value in given.items() if i >= d})
        observed = {i: value for i, value in given.items() if i < d}

        def days(z: np.ndarray, first: np.ndarray | None) -> Iterator[np.ndarray]:
            yield self._sample_at(z, rng, executor) if first is None else first
            if horizon > 1:
                states = np.tile(self.state, (len(z), 1, 1))
            for _ in range(horizon - 1):
                noise = rng.standard_normal(z.shape)
                priors.simulate_day(self.parameters, priors.kinds(k), states, z, noise)
                yield self._sample_at(z, rng, executor)

        if not observed:
            noise = rng.standard_normal((sum(sizes), k))
            if not given:
                noise[:, 0] = _two_in_each_stratum(len(noise), rng)
            for block in np.split(noise, np.cumsum(sizes)[:-1]):
                yield days(first_day(block), None), float(len(block))
            return
        # Given observed variables, the first day's factors come from importance sampling.
        prior = sampling.Prior(
            range(d, d + k), lambda w: normal_cdf(first_day(normal_scores(w.T))).T
        )
        program = self.copula.program
        for u, effective in sampling.sample(
            program, range(d + k), sizes, observed, rng, executor, prior
        ):
            yield days(normal_scores(np.ascontiguousarray(u[:, d:])), u[:, :d]), effective

    def daily_shocks(
        self,
        columns: Sequence[int],
        quantiles: Quantiles,
        sizes: Sequence[int],
        rng: np.random.Generator,
        executor: Executor,
    ) -> Iterator[Callable[[int], np.ndarray]]:
        """Every day reuses the residual vine's draws, and the noise behind the factors."""
        from scipy.stats import qmc

        # The margins' quantiles are applied to the tables once, and not to each day's draws.
        tables = self._link_tables(executor).chosen(list(columns))
        shocks = quantiles(normal_cdf(tables.values.reshape(len(columns), -1)))
        tables = replace(tables, values=shocks.astype(np.float32).reshape(tables.values.shape))
        # A few factors drive most of a portfolio's loss, so evenly spread points pay there.
        points = qmc.Sobol(self.copula.n_latent, seed=rng).random_base2(
            (sum(sizes) - 1).bit_length()
        )

        def on_each_day(noise: np.ndarray, residuals: np.ndarray) -> Callable[[int], np.ndarray]:
            # Each thread keeps its array: fresh memory of this size costs as much as filling it.
            kept = threading.local()

            def shocks_on(day: int) -> np.ndarray:
                z = self.mean[day] + noise @ self.root[day].T
                kept.shocks = tables.look_up(z, residuals, getattr(kept, "shocks", None))
                return kept.shocks

            return shocks_on

        for size, stop in zip(sizes, np.cumsum(sizes), strict=True):
            residuals = self._residuals(size, rng, executor)[list(columns)]
            yield on_each_day(normal_scores(points[stop - size : stop]), residuals)

    def _next_prior(self, given: Mapping[int, float]) -> Callable[[np.ndarray], np.ndarray]:
        """The map from normal noise, (n, k), to the next day's factors.

        The `given` factors are held at those quantiles of the day's prior.
        """
        mean, root, fixed = self.mean[-1], self.root[-1], list(given)
        covariance = root @ root.T
        scores = normal_scores(np.array(list(given.values()), dtype=np.float64))
        deviations = np.sqrt(covariance.diagonal()[fixed]) * scores
        slopes = np.linalg.solve(covariance[np.ix_(fixed, fixed)], covariance[fixed])

        def factors(noise: np.ndarray) -> np.ndarray:
            free = noise @ root.T
            # A free draw, less its regression on the given factors, is independent of them.
            return mean + free + (deviations - free[:, fixed]) @ slopes

        return factors

    def _sample_at(self, z: np.ndarray, rng: np.random.Generator, executor: Executor) -> np.ndarray:
        """A draw of the observed variables, (n, d), for each row of factors `z`, (n, k)."""
        tables, residuals = self._link_tables(executor), self._residuals(len(z), rng, executor)
        u = np.empty(residuals.shape)

        def fill(cases: slice) -> None:
            u[:, cases] = normal_cdf(tables.look_up(z[cases], residuals[:, cases].copy()))

        starts = range(0, len(z), CASES_PER_TASK)
        list(executor.each(fill, [(slice(start, start + CASES_PER_TASK),) for start in starts]))
        return u.T

    def _residuals(self, n: int, rng: np.random.Generator, executor: Executor) -> np.ndarray:
        """Draws, (d, n), of the residual vine's normal scores, each times its scale."""
        program, scale = self.copula.layers.residual, self._link_tables(executor).residual_scale
        u = next(sampling.sample(program, range(self.copula.d), [n], {}, rng, executor))[0].T
        scores = np.empty(u.shape, dtype=np.float32)

        def convert(part: slice) -> None:
            scores[part] = normal_scores(u[part]) * scale[part]

        list(executor.each(convert, [(slice(i, i + 64),) for i in range(0, len(u), 64)]))
        return scores

    def _link_tables(self, executor: Executor) -> LinkTables:
        if not self._tables:
            self._tables.append(LinkTables.of(self.copula.layers, executor))
        return self._tables[0]


def _two_in_each_stratum(n: int, rng: np.random.Generator) -> np.ndarray:
    """Normal draws, of which i and i + n // 2 fall in the same one of n // 2 equally likely strata.

    The market drives most portfolios, so spreading it evenly removes most of their Monte Carlo
    error. The differences within the pairs tell how much is left.
    """
    strata, u = rng.permutation(n // 2), rng.random(n)
    u[: 2 * strata.size] = (np.tile(strata, 2) + u[: 2 * strata.size]) / max(strata.size, 1)
    return normal_scores(u)
