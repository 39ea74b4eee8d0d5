"""`fit_margin`: one series, with a result to read."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from vinestore.errors import InputError, VinestoreWarning
from vinestore.margins import selection
from vinestore.margins.margin import DISTRIBUTIONS, Margin


@dataclass(frozen=True, eq=False, repr=False)
class MarginFit(Margin):
    """A fitted ARMA-GARCH model with its residuals.

    Attributes
    ----------
    ar_order, ma_order : int
    distribution : {"normal", "t", "skewt"}
    params : tuple of float
        In the units of the returns, in the order of `param_names`.
    loglik, aic, bic : float
    residuals : ndarray of shape (n,)
        Standardised: each shock over its conditional standard deviation.
    volatility : ndarray of shape (n,)
        The conditional standard deviations.
    """

    residuals: np.ndarray
    volatility: np.ndarray

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * len(self.params)

    @property
    def bic(self) -> float:
        return -2 * self.loglik + float(np.log(self.residuals.size)) * len(self.params)

    def __repr__(self) -> str:
        lines = [
            f"{self.description}, fitted to {self.residuals.size} returns",
            f"log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}",
        ]
        named = zip(self.param_names, self.params, strict=True)
        return "\n".join(lines + [f"  {name:<6}{value: .5g}" for name, value in named])


def fit_margin(
    returns: ArrayLike,
    *,
    orders: Iterable[tuple[int, int]] | None = None,
    distributions: Iterable[str] = DISTRIBUTIONS,
    criterion: Literal["loglik", "aic", "bic"] = "loglik",
    engine: Literal["native", "reference"] = "native",
) -> MarginFit:
    """Fit ARMA(p, q)-GARCH(1, 1) models to one series and keep the best.

    Parameters
    ----------
    returns : array-like of shape (n,)
        Oldest first, in any unit; at least 50.
    orders : list of (p, q), optional
        Among (0, 0), (1, 0), (0, 1) and (1, 1); by default all that the engine can fit.
    distributions : list of {"normal", "t", "skewt"}
        The distributions of the shocks to try.
    criterion : {"loglik", "aic", "bic"}
        What chooses among the models.
    engine : {"native", "reference"}
        "reference" lets arch do the fitting; it has no moving average.

    Returns
    -------
    MarginFit
        If the best candidate cannot be fitted, a simpler model, with a warning.

    References
    ----------
    Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal of
    Econometrics 31(3), 307-327.

    Examples
    --------
    >>> returns = prices["SIM001"].pct_change().dropna()
    >>> vs.fit_margin(returns, orders=[(0, 0)], distributions=["t"]).description
    'ARMA(0,0)-GARCH(1,1) t'
    """
    series = _checked(returns)
    selection.check_criterion(criterion)
    orders = selection.default_orders(engine) if orders is None else orders
    models = selection.candidates(orders, distributions, engine)
    choice = selection.choose(series, models, criterion, engine)
    if choice.status != selection.FITTED:
        warnings.warn(f"The margin {selection.explain(choice)}.", VinestoreWarning, stacklevel=2)
    margin = choice.margin
    mean, volatility = (path[:-1] for path in margin.filter(series))
    residuals = (series - mean) / volatility
    residuals.flags.writeable = volatility.flags.writeable = False
    return MarginFit(**vars(margin), residuals=residuals, volatility=volatility)


def _checked(returns: ArrayLike) -> np.ndarray:
    try:
        series = np.array(returns, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"returns must be numbers; got {error}") from None
    if series.ndim == 2 and series.shape[1] == 1:
        series = series.ravel()
    if series.ndim != 1:
        raise InputError(f"returns must be one series; got shape {series.shape}")
    if series.size < selection.MIN_GARCH_ROWS:
        raise InputError(
            f"returns must number at least {selection.MIN_GARCH_ROWS}; got {series.size}"
        )
    if (bad := np.flatnonzero(~np.isfinite(series))).size:
        raise InputError(f"returns must be finite; got {series[bad[0]]} at position {bad[0]}")
    if np.ptp(series) == 0:
        raise InputError(f"returns must vary; got {series[0]} throughout")
    return series
