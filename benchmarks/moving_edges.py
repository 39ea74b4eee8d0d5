"""What letting the strongest edges move would gain: ``python -m benchmarks.moving_edges``.

The `forecast` model of stocks88 keeps its edges fixed. Here each of the strongest edges between two
stocks gets a correlation that follows the score of its likelihood (Creal, Koopman and Lucas 2013),
fitted on the training rows. The factors are held at their filtered means.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy import optimize, special

import vinestore as vs
from benchmarks.common import print_table
from benchmarks.forecast import FORECAST, panel
from vinestore.pairs import PairCopula
from vinestore.risk.scoring import quantile_loss
from vinestore.vine import Edge, Vine

STRONGEST, DF = 8, 6.0
BOOK, LEVELS = {"BHP": 1, "BBL": -1}, (0.95, 0.99)


def follow(x: np.ndarray, y: np.ndarray, centre: float, gain: float, memory: float) -> np.ndarray:
    """Each day's correlation and log-density, (2, days), under a Student-t pair of unit scale."""
    fisher, path = centre, []
    for a, b in zip(x.tolist(), y.tolist(), strict=True):
        rho = np.tanh(fisher)
        left = 1 - rho**2
        distance = (a * a - 2 * rho * a * b + b * b) / left
        path.append((rho, -np.log(left) / 2 - (DF + 2) / 2 * np.log1p(distance / DF)))
        score = rho + (DF + 2) / (DF + distance) * (a * b - rho * distance)
        fisher = min(max(centre + memory * (fisher - centre) + gain * score, -4.0), 4.0)
    return np.transpose(path)


def moving(model: vs.Model, edge: Edge) -> tuple[np.ndarray, float]:
    """The edge's correlation on each hold-out day, and its gain a day over a fixed one."""
    n, u = model.n, np.column_stack([model.data.u, special.ndtr(model.dynamics.value)])
    x, y = special.stdtrit(DF, model.copula.arguments(edge, u))

    def loss(centre: float, gain: float = 0.0, memory: float = 0.0) -> float:
        return -follow(x[:n], y[:n], centre, gain, memory)[1].sum()

    fixed = optimize.minimize_scalar(loss, bounds=(-3, 3), method="bounded").x
    bounds = [(-3, 3), (0, 0.3), (0.5, 0.995)]
    best = optimize.minimize(lambda p: loss(*p), [fixed, 0.02, 0.97], bounds=bounds, tol=1e-5).x
    rho, logpdf = follow(x, y, *best)[:, n:]
    return rho, float((logpdf - follow(x, y, fixed, 0, 0)[1, n:]).mean())


def value_at_risk(model: vs.Model, edge: Edge, rho: np.ndarray) -> np.ndarray:
    """The book's VaR, (levels, days), interpolated between models with the edge held fixed."""
    grid, figures = np.linspace(rho.min(), rho.max(), 5), []
    for value in grid:
        copula = PairCopula("student", 0, (value, DF))
        same = [(e.var1, e.var2) == (edge.var1, edge.var2) for e in model.copula.edges]
        edges = [
            replace(e, copula=copula) if s else e
            for e, s in zip(model.copula.edges, same, strict=True)
        ]
        vine = Vine(model.copula.structure, edges, model.copula.n_latent)
        changed = replace(model, copula=vine, dynamics=replace(model.dynamics, copula=vine))
        figures.append(changed.backtest(BOOK, levels=LEVELS).days["value_at_risk"])
    by_day = zip(np.tile(rho, len(LEVELS)), np.transpose(figures), strict=True)
    return np.reshape([np.interp(r, grid, row) for r, row in by_day], (len(LEVELS), -1))


def main() -> None:
    warnings.simplefilter("ignore", vs.VinestoreWarning)
    model = panel("stocks88").fit(FORECAST)
    first = [edge for edge in model.copula.edges if edge.tree == model.copula.n_latent + 1]
    strongest = sorted(first, key=lambda edge: -abs(edge.copula.tau))[:STRONGEST]
    pairs = {frozenset(model.variables[i] for i in (e.var1, e.var2)): e for e in strongest}
    found = {pair: moving(model, edge) for pair, edge in pairs.items()}
    rows = [
        (", ".join(sorted(p)), f"{pairs[p].copula.tau:.2f}", f"{found[p][1]:+.3f}") for p in pairs
    ]
    print_table(["edge", "tau", "gain a hold-out day"], rows)

    twins, tested = frozenset(BOOK), model.backtest(BOOK, levels=LEVELS)
    loss = tested.days["loss"].to_numpy().reshape(len(LEVELS), -1)[0]
    forecasts = {
        "fixed": tested.days["value_at_risk"].to_numpy().reshape(len(LEVELS), -1),
        "moving": value_at_risk(model, pairs[twins], found[twins][0]),
    }
    print_table(
        ["edge", "level", "mean VaR", "realised quantile", "exceedances", "loss"],
        (
            (
                name,
                level,
                f"{var.mean():.2%}",
                f"{np.quantile(loss, level):.2%}",
                (loss > var).sum(),
            )
            + (f"{quantile_loss(loss, var, level).mean() / rival:.2f}",)
            for name, by_level in forecasts.items()
            for level, var, rival in zip(LEVELS, by_level, tested.table["garch_loss"], strict=True)
        ),
    )


if __name__ == "__main__":
    main()
