"""Fitting one pair for a user: `fit_pair`, which checks its input, and its result."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from vinestore.errors import InputError
from vinestore.pairs.batch import FEWEST_ROWS, as_batch
from vinestore.pairs.copula import PairCopula, on_copula_scale, unpack
from vinestore.pairs.criteria import edge_penalties
from vinestore.pairs.families import FAMILIES, resolve_families
from vinestore.pairs.selection import FitOptions, fit_pairs, resolve_rotations
from vinestore.pairs.uncertainty import standard_errors


@dataclass(frozen=True, repr=False)
class PairFit:
    """A pair copula fitted to `n` rows, with its log-likelihood there.

    Attributes
    ----------
    copula : PairCopula
        Has `logpdf`, the h-functions `hfunc1` and `hfunc2`, and their inverses.
    loglik : float
        The log-likelihood.
    n : int
        The number of rows.
    weights : (n,) array or None
        The rows' weights in `loglik`. They add up to `effective_n`.
    family : str
        The name of the chosen family.
    rotation : {0, 90, 180, 270}
        Its rotation, in degrees.
    params : tuple of float
        Its parameters, in pyvinecopulib's order.
    aic, bic : float
        The criteria; lower is better.

    Examples
    --------
    >>> import numpy as np
    >>> import vinestore as vs
    >>> u, noise = np.random.default_rng(0).random((2, 500))
    >>> fit = vs.fit_pair(u, (u + noise) / 2, families="gaussian")
    >>> fit.family, fit.n, fit.aic < 0
    ('gaussian', 500, True)
    """

    copula: PairCopula
    loglik: float
    n: int
    weights: np.ndarray | None = field(default=None, compare=False)

    @property
    def effective_n(self) -> float:
        """How many rows of equal weight would be as informative: (sum w)^2 / sum w^2."""
        return self.n if self.weights is None else float(self.weights.sum())

    @property
    def family(self) -> str:
        return self.copula.family

    @property
    def rotation(self) -> int:
        return self.copula.rotation

    @property
    def params(self) -> tuple[float, ...]:
        return self.copula.params

    @property
    def tau(self) -> float:
        """Kendall's tau of the copula, not of the sample."""
        return self.copula.tau

    @property
    def aic(self) -> float:
        return 2 * self.copula.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.effective_n) * self.copula.n_parameters - 2 * self.loglik

    def standard_errors(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        """The standard errors of `params`, from the observed information.

        Parameters
        ----------
        u, v : (n,) arrays
            The data of the fit.

        Returns
        -------
        ndarray
            NaN for a parameter that is fixed or on a bound.

        Examples
        --------
        >>> u, v = model.sample(500, seed=0, variables=["SIM001", "SIM002"]).to_numpy().T
        >>> vs.fit_pair(u, v, families="gaussian").standard_errors(u, v).shape
        (1,)
        """
        u, v = _checked_pair(u, v)
        if self.weights is not None and u.size != self.n:
            raise InputError(
                f"u and v must have the {self.n} rows that were weighted; got {u.size}"
            )
        return standard_errors(self.copula, u, v, self.weights)

    def __repr__(self) -> str:
        named = zip(FAMILIES[self.family].parameters, self.params, strict=True)
        values = "".join(f", {parameter.name} = {value:.4g}" for parameter, value in named)
        turned = f" rotated by {self.rotation} degrees" if self.rotation else ""
        weighted = "" if self.weights is None else f" ({self.effective_n:.0f} effective)"
        return (
            f"Pair copula: {self.family}{turned}{values}\n"
            f"  tau {self.tau:.3f}, lower tail {self.copula.lower_tail:.3f}, "
            f"upper tail {self.copula.upper_tail:.3f}\n"
            f"  {self.n} rows{weighted}, log-likelihood {self.loglik:.2f}, "
            f"AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        )


def _checked_pair(u: Any, v: Any) -> tuple[np.ndarray, np.ndarray]:
    u, v = on_copula_scale("u", u), on_copula_scale("v", v)
    u, v = (each[:, 0] if each.shape[1:] == (1,) else each for each in (u, v))
    if u.ndim != 1 or u.shape != v.shape:
        raise InputError(
            f"u and v must be vectors of one length; got shapes {u.shape} and {v.shape}"
        )
    if u.size < FEWEST_ROWS:
        raise InputError(f"u and v must have at least {FEWEST_ROWS} rows; got {u.size}")
    for name, values in (("u", u), ("v", v)):
        if values.min() == values.max():
            raise InputError(f"{name} must vary; got {values[0]} in every row")
    return u, v


def fit_pair(
    u: ArrayLike,
    v: ArrayLike,
    *,
    families: str | Iterable[str] = "all",
    criterion: Literal["aic", "bic", "mbicv"] = "aic",
    independence_level: float = 1.0,
    engine: Literal["native", "reference"] = "native",
    rotations: str | int | Iterable[int] = "all",
    weights: ArrayLike | None = None,
) -> PairFit:
    """Fit each family and rotation by maximum likelihood, and keep the best.

    Parameters
    ----------
    u, v : (n,) arrays
        The two variables on the copula scale, such as ranks divided by n + 1; paired by position.
    families : "all", "one_parameter", a family's name, or a list of names
        The candidates.
    criterion : "aic", "bic" or "mbicv"
        The last is taken as for an edge of a vine's first tree.
    independence_level : float
        Below 1, independence is chosen unless the test of Kendall's tau rejects it at this level.
        Without the test, AIC finds some faint dependence in most independent samples.
    engine : "native" or "reference"
        With "reference", pyvinecopulib does the fitting.
    rotations : "all", or one or a list of 0, 90, 180 and 270
        Those allowed for the families that rotate; the Gaussian, Student-t and Frank copulas can
        always take either sign. If nothing allowed has the sign of the data's dependence, the
        result is independence.
    weights : (n,) array, optional
        A weight for each row; only their ratios matter. The test, the log-likelihood and the
        criterion count (sum w)^2 / sum w^2 effective rows.

    Returns
    -------
    PairFit

    References
    ----------
    Czado, C. (2019). Analyzing Dependent Data with Vine Copulas. Springer.

    Examples
    --------
    >>> import numpy as np
    >>> import vinestore as vs
    >>> u, w = np.random.default_rng(0).random((2, 2000))
    >>> v = (1 + (w ** (-2 / 3) - 1) / u**2) ** -0.5  # Clayton's copula with theta = 2
    >>> fit = vs.fit_pair(u, v, families="one_parameter", rotations=0)
    >>> fit.family, round(fit.tau, 1)
    ('clayton', 0.5)
    >>> recent = vs.fit_pair(u, v, families="clayton", weights=0.5 ** (np.arange(2000)[::-1] / 100))
    >>> round(recent.effective_n)
    289
    """
    u, v = _checked_pair(u, v)
    columns, pair = np.stack([u, v]), np.array([[0, 1]])
    rows: float = u.size
    if weights is not None:
        batch = as_batch(columns, pair, weights)
        weights = np.zeros(u.size)
        weights[batch.weights > 0] = batch.rows_of(0)[2]
        rows = weights.sum()
        if round(rows, 6) < FEWEST_ROWS:
            raise InputError(
                f"weights must leave at least {FEWEST_ROWS} effective rows, "
                f"(sum w)^2 / sum w^2; got {rows:.3g}"
            )
    options = FitOptions(
        resolve_families(families),
        *edge_penalties(criterion, rows, tree=1),
        independence_level=independence_level,
        engine=engine,
        rotations=resolve_rotations(rotations),
        fewest_rows=1,  # checked above, with an error
    )
    fits = fit_pairs(columns, pair, options, weights)
    copula = unpack(fits.family[0], fits.rotation[0], fits.params[0])
    return PairFit(copula, float(fits.loglik[0]), u.size, weights)
