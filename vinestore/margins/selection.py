"""Choosing one series' margin among candidate models, by either engine."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from vinestore.errors import InputError
from vinestore.margins.likelihood import ALPHA, BETA_SHARE, INVERSE_DF, NORMAL, SIZE
from vinestore.margins.margin import DISTRIBUTIONS, ORDERS, Margin, parameter_mask, presample
from vinestore.margins.optimise import fit_models

CRITERIA = ("loglik", "aic", "bic")
ENGINES = ("native", "reference")
MIN_GARCH_ROWS = 50

# Why a series did not get the best of its candidates.
FITTED, COLLAPSED, FAILED, CONSTANT = range(4)
REASONS = {
    COLLAPSED: "its variance collapses on days without a price change",
    FAILED: "the likelihood could not be maximised",
    CONSTANT: "its training rows are all equal",
}
# Over a run of equal returns the likelihood grows without limit as the variance goes to zero.
# A fit has collapsed if its volatility ever falls below this share of a typical move.
COLLAPSE_RATIO = 0.03
# Normal shocks are the limit of Student-t ones. Where so many rows give fewer degrees of freedom
# than this, they are too far behind to win by any criterion, and a third of the work is saved.
CLEAR_ROWS, CLEAR_DF = 750, 7.0


class Choice(NamedTuple):
    """A margin, and if it is a fall-back, the code of the reason."""

    margin: Margin
    status: int


def candidates(
    orders: Iterable[tuple[int, int]], distributions: Iterable[str], engine: str
) -> np.ndarray:
    """Rows of AR order, MA order and distribution code, each after the models that it nests."""
    if engine not in ENGINES:
        raise InputError(f"engine must be one of {ENGINES}; got {engine!r}")
    try:
        wanted = [tuple(order) for order in orders]
    except TypeError:
        wanted = []
    if not wanted or any(order not in ORDERS for order in wanted):
        raise InputError(f"orders must be a list of pairs among {ORDERS}; got {orders!r}")
    names = list(distributions) if isinstance(distributions, Iterable) else []
    names = [distributions] if isinstance(distributions, str) else names
    if not names or any(name not in DISTRIBUTIONS for name in names):
        raise InputError(f"distributions must be among {DISTRIBUTIONS}; got {distributions!r}")
    if engine == "reference" and any(ma for _, ma in wanted):
        raise InputError(f"orders must have no MA term with the reference engine; got {orders!r}")
    codes = [code for code, name in enumerate(DISTRIBUTIONS) if name in names]
    return np.array([(*o, code) for code in codes for o in ORDERS if o in wanted], dtype=np.int64)


def default_orders(engine: str) -> tuple[tuple[int, int], ...]:
    """All the orders that an engine can fit: arch has no moving average."""
    return ORDERS[:2] if engine == "reference" else ORDERS


def check_criterion(criterion: str) -> None:
    if criterion not in CRITERIA:
        raise InputError(f"the margins' criterion must be one of {CRITERIA}; got {criterion!r}")


def choose(returns: np.ndarray, models: np.ndarray, criterion: str, engine: str) -> Choice:
    """The best sound fit among `models`, or else a constant variance. Never raises."""
    centre, scale = returns.mean(), returns.std()
    if np.ptp(returns) == 0 or scale == 0:
        return Choice(_constant_variance(returns.size, centre, 1.0), CONSTANT)
    y = (returns - centre) / scale
    fit, heavy = _fit_native if engine == "native" else _fit_reference, models[:, 2] != NORMAL
    params, logliks = np.empty((len(models), SIZE)), np.empty(len(models))
    # No fit starts from one with another kind of tails, so the two kinds can be fitted apart.
    # They return df itself in the column INVERSE_DF.
    params[heavy], logliks[heavy] = fit(y, models[heavy])
    if returns.size >= CLEAR_ROWS and (params[heavy, INVERSE_DF] < CLEAR_DF).any():
        choice = _best(returns, models[heavy], params[heavy], logliks[heavy], criterion)
        df = choice.margin.params[-1 - (choice.margin.distribution == "skewt")]
        if choice.status == FITTED and df < CLEAR_DF:
            return choice
    params[~heavy], logliks[~heavy] = fit(y, models[~heavy])
    return _best(returns, models, params, logliks, criterion)


def _best(
    returns: np.ndarray, models: np.ndarray, params: np.ndarray, logliks: np.ndarray, criterion: str
) -> Choice:
    """The choice among fits to the standardised returns, which are rescaled in place."""
    n, centre, scale = returns.size, returns.mean(), returns.std()
    # With y = (returns - centre) / scale, the intercept and omega alone change.
    params[:, 0] = params[:, 0] * scale + centre * (1 - params[:, 1])
    params[:, 3] *= scale**2
    logliks -= n * np.log(scale)
    sizes = 4 + models.sum(axis=1)
    penalty = {"loglik": 0.0, "aic": 1.0, "bic": 0.5 * np.log(n)}[criterion]
    merit = np.where(np.isfinite(logliks), logliks - penalty * sizes, -np.inf)

    moves = np.abs(returns - _median(returns))
    floor = COLLAPSE_RATIO * _median(moves[moves > 0])
    status = FITTED if np.isfinite(merit).all() else FAILED
    for m in np.argsort(-merit, kind="stable")[: np.isfinite(merit).sum()]:
        margin = build_margin(models[m], params[m], logliks[m])
        if margin.filter(returns).volatility.min() >= floor:
            return Choice(margin, status)
        status = COLLAPSED
    return Choice(_constant_variance(n, centre, scale), status)


def _median(values: np.ndarray) -> float:
    """`numpy.median` without its overhead, during which no other thread can run Python."""
    ascending = np.sort(values)
    return float(ascending[(values.size - 1) // 2] + ascending[values.size // 2]) / 2


def explain(choice: Choice) -> str:
    """A sentence on a fall-back."""
    alpha, beta = choice.margin.coefficients()[4:]
    used = choice.margin.description if alpha or beta else "a constant mean and variance"
    return f"fell back to {used}: {REASONS[choice.status]}"


def build_margin(model: np.ndarray, params: np.ndarray, loglik: float) -> Margin:
    """A margin from its row of `candidates` and all eight parameters."""
    form = int(model[0]), int(model[1]), DISTRIBUTIONS[model[2]]
    return Margin(*form, tuple(params[parameter_mask(*form)]), float(loglik))


def _constant_variance(n: int, centre: float, scale: float) -> Margin:
    loglik = -n * (np.log(scale) + 0.5 * (1 + np.log(2 * np.pi)))
    return Margin(0, 0, "normal", (centre, scale**2, 0.0, 0.0), float(loglik))


def _fit_native(y: np.ndarray, models: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points, logliks = np.ones((len(models), SIZE)), np.empty(len(models))
    fit_models(y, presample(y)[1], models, points, logliks)
    points[:, BETA_SHARE] *= 1 - points[:, ALPHA]
    points[:, INVERSE_DF] = 1 / points[:, INVERSE_DF]
    return points, logliks


def _fit_reference(y: np.ndarray, models: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from arch import arch_model

    y_before, backcast = presample(y)
    params, logliks = np.zeros((len(models), SIZE)), np.full(len(models), np.nan)
    for m, (ar, _, code) in enumerate(models.tolist()):
        distribution: Any = DISTRIBUTIONS[code]
        # arch spends its first row on the lag, so it is given the presample return.
        series = np.r_[y_before, y] if ar else y
        model = arch_model(series, mean="ar", lags=ar, dist=distribution, rescale=False)
        try:
            with np.errstate(all="ignore"):
                result = model.fit(disp="off", show_warning=False, backcast=backcast)
        except (ValueError, np.linalg.LinAlgError):
            continue
        if result.convergence_flag == 0:
            params[m, parameter_mask(ar, 0, distribution)] = result.params
            logliks[m] = result.loglikelihood
    return params, logliks
