"""A seeded, simulated stock market for demonstrations, tests and benchmarks."""

import numbers

import numpy as np
import pandas as pd

from vinestore.errors import InputError

SECTORS = (
    "Banks", "Energy", "Health", "Technology", "Utilities",
    "Retail", "Industry", "Materials", "Property", "Media",
)  # fmt: skip
STOCKS_PER_SECTOR = 10  # until the sectors run out
STOCKS_PER_INDUSTRY = 25
DEGREES_OF_FREEDOM = 8.0
BURN_IN = 100
LAST_DAY = "2024-12-31"
# The turbulent spell begins, peaks, starts to fade and ends at these shares of the days.
SPELL = (0.84, 0.86, 0.92, 0.98)
# At its height: the rise of all shocks, the further rise of the market's, and the daily fall.
SPELL_VOLATILITY, SPELL_MARKET, SPELL_FALL = 0.7, 1.8, 0.004


def simulate_market(
    n_stocks: int = 60, n_days: int = 1000, seed: int = 0, *, turbulent: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate daily prices of stocks in sectors. No real company stands behind them.

    A stock's shock adds up a market factor, a sector factor, an industry factor and noise of
    its own. The market is skewed to the left and each sector has heavy-tailed days, and one
    scale a day multiplies all shocks, so that extremes come together. Each stock's volatility
    follows a GARCH(1,1) process.

    Parameters
    ----------
    n_stocks, n_days : int
        The size of the price table.
    seed : int
        The same seed and size give the same market.
    turbulent : bool
        Add a spell in the last fifth of the days in which volatility doubles, the stocks move
        together more closely and the market falls. The returns outside it stay the same.

    Returns
    -------
    prices : DataFrame of shape (n_days, n_stocks)
        Indexed by business day. The stocks are named ``SIM001``, ``SIM002``, ...
    labels : DataFrame of shape (n_stocks, 2)
        Each stock's ``sector`` and ``industry``, indexed by ``variable``.

    Examples
    --------
    >>> from vinestore.data import simulate_market
    >>> prices, labels = simulate_market(n_stocks=5, n_days=500, turbulent=True)
    >>> prices.shape, list(labels.columns)
    ((500, 5), ['sector', 'industry'])
    """
    for name, value, least in (("n_stocks", n_stocks, 1), ("n_days", n_days, 2), ("seed", seed, 0)):
        if not isinstance(value, numbers.Integral) or value < least:
            raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}")
    rng = np.random.default_rng(seed)
    sector, industry = _groups(n_stocks)
    turbulence = np.interp(np.arange(n_days) / n_days, SPELL, (0, 1, 1, 0)) * bool(turbulent)
    log_prices = _log_prices(sector, industry, turbulence, rng)

    width = max(3, len(str(n_stocks)))
    names = [f"SIM{number:0{width}d}" for number in range(1, n_stocks + 1)]
    days = np.busday_offset(np.datetime64(LAST_DAY), np.arange(1 - n_days, 1))
    prices = pd.DataFrame(
        np.exp(log_prices, out=log_prices),
        index=pd.DatetimeIndex(days.astype("datetime64[us]"), name="date"),
        columns=names,
        copy=False,
    )
    labels = pd.DataFrame(
        {
            "sector": [f"Simulated {SECTORS[s]}" for s in sector],
            "industry": [f"Simulated industry {i + 1}" for i in industry],
        },
        index=pd.Index(names, name="variable"),
    )
    return prices, labels


def _groups(n_stocks: int) -> tuple[np.ndarray, np.ndarray]:
    n_sectors = int(np.clip(n_stocks // STOCKS_PER_SECTOR, min(3, n_stocks), len(SECTORS)))
    per_sector = -(-n_stocks // (n_sectors * STOCKS_PER_INDUSTRY))
    industry = np.arange(n_stocks) * (n_sectors * per_sector) // n_stocks
    return industry // per_sector, industry


def _log_prices(
    sector: np.ndarray, industry: np.ndarray, turbulence: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Log prices of shape (days, stocks). ``turbulence`` has a number from 0 to 1 for each day."""
    n_days = len(turbulence)
    d, n_sectors, n_industries = len(sector), sector[-1] + 1, industry[-1] + 1
    on_market = rng.uniform(0.35, 0.6, d)
    on_sector = rng.uniform(0.3, 0.5, n_sectors)[sector] * rng.uniform(0.8, 1.2, d)
    on_industry = rng.uniform(0.25, 0.45, n_industries)[industry] * rng.uniform(0.7, 1.1, d)
    on_noise = np.sqrt(1 - on_market**2 - on_sector**2 - on_industry**2)

    alpha = rng.uniform(0.04, 0.1, d)
    beta = rng.uniform(0.94, 0.98, d) - alpha
    variance = rng.uniform(0.009, 0.02, d) ** 2
    omega = variance * (1 - alpha - beta)
    drift = rng.uniform(0.0, 0.0004, d)
    level = np.log(rng.uniform(20, 200, d))

    nu = DEGREES_OF_FREEDOM
    log_prices = np.empty((n_days, d))
    # One day at a time, so that the only large array is the result.
    for day in range(-BURN_IN, n_days):
        market = 0.8 * rng.standard_normal() + 0.6 * (1 - rng.standard_exponential())
        sectors = rng.standard_t(nu, n_sectors) * np.sqrt((nu - 2) / nu)
        shock = (
            on_market * market
            + on_sector * sectors[sector]
            + on_industry * rng.standard_normal(n_industries)[industry]
            + on_noise * rng.standard_normal(d)
        )
        scale = np.sqrt(variance * (nu - 2) / rng.chisquare(nu))
        shock *= scale
        variance = omega + alpha * shock**2 + beta * variance
        if day >= 0:
            level = level + drift + shock
            if turbulence[day]:
                # Added outside the GARCH recursion, which shocks of this size would make explode.
                common = SPELL_MARKET * on_market * market * scale
                level += turbulence[day] * (SPELL_VOLATILITY * shock + common - SPELL_FALL)
            log_prices[day] = level
    return log_prices
