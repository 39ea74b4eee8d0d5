"""Choosing and fitting pair copulas: many at once for the trees, or one for a user."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numba
import numpy as np
from numba import types

from vinestore.errors import InputError
from vinestore.numerics.routines import read_only, with_signature
from vinestore.pairs.compiled import transform_routine
from vinestore.pairs.copula import PairCopula, on_copula_scale, unpack
from vinestore.pairs.criteria import edge_penalties
from vinestore.pairs.entrants import ENTRANT, entrants, student_table
from vinestore.pairs.families import FAMILIES, FAMILY_NAMES, resolve_families
from vinestore.pairs.kendall import as_batch, critical_tau, kendall_taus, tau_deviation
from vinestore.pairs.reference import fit_with_pyvinecopulib
from vinestore.pairs.search import race
from vinestore.pairs.uncertainty import standard_errors

FEWEST_ROWS = 10
# Within this many standard deviations of 0, tau does not settle the sign of the dependence.
_UNSURE_DEVIATIONS = 1.9


@dataclass(frozen=True)
class FitOptions:
    """The choice minimises -2 loglik + `per_parameter` k + `per_edge` (if dependent).

    Independence competes only if it is among `families`. It is also chosen, without a fit, where
    the test of Kendall's tau does not reject at `independence_level`; 1 turns the test off.
    Families other than the `favoured` ones must win by `margin` in log-likelihood, provided that a
    favoured one competes.
    """

    families: tuple[str, ...]
    per_parameter: float
    per_edge: float = 0.0
    independence_level: float = 1.0
    engine: str = "native"
    margin: float = 0.0
    favoured: tuple[str, ...] = ("gaussian", "student", "frank")

    def __post_init__(self) -> None:
        object.__setattr__(self, "families", resolve_families(self.families))
        level = self.independence_level
        if not (isinstance(level, Real) and 0 <= level <= 1):
            raise InputError(f"independence_level must be between 0 and 1; got {level!r}")
        if self.engine not in ("native", "reference"):
            raise InputError(f"engine must be native or reference; got {self.engine!r}")

    @property
    def handicaps(self) -> tuple[tuple[str, float], ...]:
        """Each family, with what is taken off its log-likelihood in the choice."""
        margin = self.margin if set(self.favoured) & set(self.families) else 0.0
        return tuple((name, margin * (name not in self.favoured)) for name in self.families)


@functools.cache
def _race() -> Any:
    return with_signature(
        race,
        read_only(types.float64, 2),
        read_only(types.int64, 2),
        types.float64[::1],
        numba.from_dtype(ENTRANT)[::1],
        types.Tuple((types.int64, types.float64[:, ::1])),
        types.UniTuple(types.float64, 4),
        types.int64[:, ::1],
        types.float64[:, ::1],
        types.float64[::1],
    )


def fit_pairs(
    columns: np.ndarray, pairs: np.ndarray, options: FitOptions
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The best copula for each pair of columns. A pair's result does not depend on the others.

    Parameters
    ----------
    columns : (m, n) array
        One variable on the copula scale in each row; the values are not checked.
    pairs : (k, 2) integer array
        The rows that are each copula's first and second argument.

    Returns
    -------
    code, rotation : (k,) integer arrays
    params : (k, 3) array
        Padded with zeros; `unpack` turns a row into a `PairCopula`.
    loglik : (k,) array
    fitted : (k,) boolean array
        False where the test did not reject independence.
    """
    columns, pairs = as_batch(columns, pairs)
    k, n = len(pairs), columns.shape[1]
    taus = kendall_taus(columns, pairs)
    critical = critical_tau(n, options.independence_level)
    fitted = np.abs(taus) > critical
    choices, params, logliks = np.zeros((2, k), np.int64), np.zeros((k, 3)), np.zeros(k)
    cost = options.per_parameter / 2
    floor = options.per_edge / 2 if "independence" in options.families else -math.inf
    if options.engine == "reference":
        for row in np.flatnonzero(fitted):
            data = columns[pairs[row]].T
            copula, logliks[row] = fit_with_pyvinecopulib(data, options.handicaps, cost, floor)
            choices[:, row] = FAMILY_NAMES.index(copula.family), copula.rotation
            params[row, : len(copula.params)] = copula.params
    elif n > 0 and fitted.any():
        rules = (cost, floor, critical, _UNSURE_DEVIATIONS * tau_deviation(n))
        tables = (transform_routine(), student_table())
        table = entrants(options.handicaps)
        _race()(columns, pairs, taus, table, tables, rules, choices, params, logliks)
    return choices[0], choices[1], params, logliks, fitted


@dataclass(frozen=True, repr=False)
class PairFit:
    """A pair copula fitted to `n` rows, with its log-likelihood there."""

    copula: PairCopula
    loglik: float
    n: int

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
        return math.log(self.n) * self.copula.n_parameters - 2 * self.loglik

    def standard_errors(self, u: Any, v: Any) -> np.ndarray:
        """One for each of `params`, given the data of the fit; NaN if fixed or on a bound."""
        return standard_errors(self.copula, *_checked_pair(u, v))

    def __repr__(self) -> str:
        named = zip(FAMILIES[self.family].parameters, self.params, strict=True)
        values = "".join(f", {parameter.name} = {value:.4g}" for parameter, value in named)
        turned = f" rotated by {self.rotation} degrees" if self.rotation else ""
        return (
            f"Pair copula: {self.family}{turned}{values}\n"
            f"  tau {self.tau:.3f}, lower tail {self.copula.lower_tail:.3f}, "
            f"upper tail {self.copula.upper_tail:.3f}\n"
            f"  {self.n} rows, log-likelihood {self.loglik:.2f}, "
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
    u: Any,
    v: Any,
    *,
    families: str | Iterable[str] = "all",
    criterion: str = "aic",
    independence_level: float = 1.0,
    engine: str = "native",
) -> PairFit:
    """Fit each family and rotation by maximum likelihood, and keep the best.

    Parameters
    ----------
    u, v : (n,) arrays
        The two variables on the copula scale, such as ranks divided by n + 1; paired by position.
    families : "all", "one_parameter", a family's name, or a list of names
    criterion : "aic", "bic" or "mbicv"
        The last is taken as for an edge of a vine's first tree.
    independence_level : float
        Below 1, independence is chosen unless the test of Kendall's tau rejects it at this level.
        Without the test, AIC finds some faint dependence in most independent samples.
    engine : "native" or "reference"
        With "reference", pyvinecopulib does the fitting.
    """
    u, v = _checked_pair(u, v)
    options = FitOptions(
        resolve_families(families),
        *edge_penalties(criterion, u.size, tree=1),
        independence_level=independence_level,
        engine=engine,
    )
    code, rotation, params, loglik, _ = fit_pairs(np.stack([u, v]), np.array([[0, 1]]), options)
    return PairFit(unpack(code[0], rotation[0], params[0]), float(loglik[0]), u.size)
