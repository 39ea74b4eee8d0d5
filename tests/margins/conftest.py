import numpy as np
import pytest

from vinestore.data import Panel


@pytest.fixture(scope="session")
def garch():
    """Simulates ARMA(1,1)-GARCH(1,1) returns with Student-t shocks, by the defining equations."""

    def simulate(n, seed, mu=0.05, ar=0.0, ma=0.0, omega=0.1, alpha=0.1, beta=0.8, df=6.0):
        z = np.random.default_rng(seed).standard_t(df, n) * np.sqrt(1 - 2 / df)
        returns, y, shock, variance = np.empty(n), 0.0, 0.0, 1.0
        for t in range(n):
            mean = mu + ar * y + ma * shock
            variance = omega + alpha * shock**2 + beta * variance
            shock = np.sqrt(variance) * z[t]
            returns[t] = y = mean + shock
        return returns

    return simulate


@pytest.fixture(scope="session")
def panel_of():
    def build(values, kind="returns", names=None):
        rows, d = values.shape
        names = names or [f"S{j}" for j in range(d)]
        return Panel(tuple(names), tuple(map(str, range(rows))), values, kind, (None,) * d, ())

    return build
