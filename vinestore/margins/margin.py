"""One fitted ARMA-GARCH model, and the residuals that it implies."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vinestore.errors import InputError
from vinestore.margins.likelihood import recursions

DISTRIBUTIONS = ("normal", "t", "skewt")
ORDERS = ((0, 0), (1, 0), (0, 1), (1, 1))
PARAMETERS = ("mu", "ar", "ma", "omega", "alpha", "beta", "df", "skew")

# The variance before the first row is a fading mean of the first squared deviations, as in arch.
BACKCAST_ROWS = 75
BACKCAST_DECAY = 0.94


class Filtered(NamedTuple):
    """Conditional means and standard deviations, each of shape (rows + 1,).

    Entry t uses the rows before row t, so the last is the forecast for the next day.
    """

    mean: np.ndarray
    volatility: np.ndarray


def presample(training: np.ndarray) -> tuple[float, float]:
    """The return and the variance assumed for the day before the first training row."""
    mean = float(training.mean())
    first = training[:BACKCAST_ROWS] - mean
    weights = BACKCAST_DECAY ** np.arange(first.size)
    return mean, float((weights * first**2).sum() / weights.sum())


def parameter_mask(ar_order: int, ma_order: int, distribution: str) -> np.ndarray:
    """Which of `PARAMETERS` a model has; shape (8,)."""
    has_df, has_skew = distribution != "normal", distribution == "skewt"
    return np.array([True, ar_order, ma_order, True, True, True, has_df, has_skew], dtype=bool)


@dataclass(frozen=True)
class Margin:
    """An ARMA(p, q)-GARCH(1, 1) model with p and q at most 1.

    The return is y[t] = mu + ar y[t-1] + ma e[t-1] + e[t]. The shock e[t] has variance
    h[t] = omega + alpha e[t-1]^2 + beta h[t-1].

    Attributes
    ----------
    ar_order, ma_order : int
    distribution : {"normal", "t", "skewt"}
        Of the standardised shocks; "skewt" is Hansen's.
    params : tuple of float
        In the units of the returns, in the order of `param_names`.
    loglik : float
        Summed over all training rows.
    """

    ar_order: int
    ma_order: int
    distribution: str
    params: tuple[float, ...]
    loglik: float

    def __post_init__(self) -> None:
        orders = (self.ar_order, self.ma_order)
        if orders not in ORDERS or self.distribution not in DISTRIBUTIONS:
            raise InputError(
                f"a margin must have orders among {ORDERS} and a distribution among "
                f"{DISTRIBUTIONS}; got {orders} and {self.distribution!r}"
            )
        if len(self.params) != len(self.param_names):
            raise InputError(f"params must be {self.param_names}; got {self.params}")
        object.__setattr__(self, "params", tuple(float(value) for value in self.params))

    @property
    def _mask(self) -> np.ndarray:
        return parameter_mask(self.ar_order, self.ma_order, self.distribution)

    @property
    def param_names(self) -> tuple[str, ...]:
        return tuple(name for name, has in zip(PARAMETERS, self._mask, strict=True) if has)

    @property
    def description(self) -> str:
        return f"ARMA({self.ar_order},{self.ma_order})-GARCH(1,1) {self.distribution}"

    def coefficients(self) -> np.ndarray:
        """mu, ar, ma, omega, alpha and beta, with zeros for absent terms; shape (6,)."""
        full = np.zeros(len(PARAMETERS))
        full[self._mask] = self.params
        return full[:6]

    def filter(self, returns: np.ndarray, n_train: int | None = None) -> Filtered:
        """Run the recursions over `returns` (rows,), started from the first `n_train` alone.

        A missing return (NaN) is skipped: the forecast for its row stands for the next.
        """
        returns = np.array(returns, dtype=np.float64)
        present = ~np.isnan(returns)
        if not present.all():
            mean, volatility = self.filter(returns[present], int(present[:n_train].sum()))
            seen = np.append(0, np.cumsum(present))
            return Filtered(mean[seen], volatility[seen])
        mean, variance = np.empty((2, returns.size + 1))
        recursions(returns, *presample(returns[:n_train]), self.coefficients(), mean, variance)
        return Filtered(mean, np.sqrt(variance))

    def standardise(self, returns: np.ndarray, n_train: int | None = None) -> np.ndarray:
        """The standardised residuals of `returns`; shape (rows,)."""
        mean, volatility = self.filter(returns, n_train)
        return (returns - mean[:-1]) / volatility[:-1]
