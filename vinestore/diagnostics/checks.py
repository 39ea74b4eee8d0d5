"""Whether a fitted copula reproduces its data: overall, for a portfolio, and in crashes."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vinestore.diagnostics.comparison import LEVEL, mean_test
from vinestore.diagnostics.independence import independence_tests
from vinestore.executor import Executor
from vinestore.graph.screening import unit_rows
from vinestore.pairs import kendall_taus, normal_scores
from vinestore.vine import Copula, Vine

MAX_UNDERSTATEMENT = 0.10
CRASH = 0.05
MIN_ROWS = 20
# The volatility's Monte Carlo error is 1.4% with the fewest draws, and 0.5% with the most.
DRAWS = (2500, 20_000)
SIMULATED_VALUES = 2_000_000
# The Rosenblatt transform is tested on as many of the latest rows as this many evaluations of a
# pair copula allow, which take about a second. With 0, 1 or 2 latent factors, each pair copula is
# evaluated at so many grid points a row.
TRANSFORM_BUDGET, GRID_POINTS, MIN_TRANSFORMED = 40_000_000, (1, 50, 1500), 10
# Ranking one value for the tests costs as much as this many evaluations.
RANKING_COST = 20
# A grid over two factors gets finer with each variable, so only so many are transformed.
MOST_ON_A_PLANE = 200
RANDOM_PAIRS, CLOSE_PAIRS = 400, 100
PROBABILITIES = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.995)
VALUES_PER_TASK = 250_000
VOLATILITY = "portfolio volatility"
_FRAMES = ("table", "taus", "quantiles")


@dataclass(frozen=True, eq=False, repr=False)
class FitChecks:
    """The data beside the model. The portfolio is the equal-weight mean of the normal scores.

    Attributes
    ----------
    table : DataFrame
        Columns check, sample (training or holdout), rows, observed, model and p_value.
    taus : DataFrame
        Kendall's tau of some pairs in the training rows: first, second, observed, model.
    quantiles : DataFrame
        The portfolio's quantiles in the training rows: probability, observed, model.
    warnings : tuple of str
    """

    table: pd.DataFrame
    taus: pd.DataFrame
    quantiles: pd.DataFrame
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        table = self.table.to_string(index=False, na_rep="", float_format="{:.4f}".format)
        return "\n\n".join([table, *self.warnings])

    def to_json(self) -> str:
        """Strict JSON, with null for a missing number."""
        frames = {key: getattr(self, key).replace({np.nan: None}) for key in _FRAMES}
        columns = {key: frame.to_dict("list") for key, frame in frames.items()}
        return json.dumps(columns | {"warnings": self.warnings})

    @classmethod
    def from_json(cls, text: str) -> "FitChecks":
        content = json.loads(text)
        table, taus, quantiles = (pd.DataFrame(content[key]) for key in _FRAMES)
        return cls(table.astype({"p_value": float}), taus, quantiles, tuple(content["warnings"]))


def check_fit(
    copula: Copula,
    u_train: np.ndarray,
    u_holdout: np.ndarray | None = None,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    advice: Mapping[str, Any] | None = None,
    dynamic: bool = False,
) -> FitChecks:
    """Test the Rosenblatt transform of the data, and set simulated against observed figures.

    Parameters
    ----------
    u_train, u_holdout : ndarray of shape (rows, d)
        Copula data. A hold-out of fewer than 20 rows is not checked. Where cells are missing, the
        model's draws lose the same cells, and the transform is tested on the complete variables.
    advice : mapping, optional
        The model's settings, so that a warning can say which to change.
    dynamic : bool
        Whether the model follows changes in the dependence. A hold-out that differs from the
        long-run copula is then no cause for a warning; the backtest judges it.
    """
    executor = executor or Executor()
    rng, d = np.random.default_rng(seed), copula.d
    draws = copula.sample(int(np.clip(SIMULATED_VALUES // d, *DRAWS)), rng, executor)
    pairs = _some_pairs(u_train, rng)
    simulated, portfolio, taus = _figures(_with_gaps_of(u_train, draws), pairs, executor)
    samples = {"training": u_train}
    if u_holdout is not None and len(u_holdout) >= MIN_ROWS:
        samples["holdout"] = u_holdout

    rows, seen = [], {}
    transformed, columns = _affordable_part(copula)
    for sample, u in samples.items():
        if sample == "holdout" and (np.isnan(u).any() or np.isnan(u_train).any()):
            simulated = _figures(_with_gaps_of(u, draws), pairs, executor)[0]
        seen[sample] = observed, returns, _ = _figures(u, pairs, executor)
        excess = (returns - returns.mean()) ** 2 - simulated[VOLATILITY] ** 2
        tested = {VOLATILITY: mean_test(excess)[2]} if sample == "holdout" else {}
        rows += [
            (check, sample, len(u), value, simulated[check], tested.get(check, np.nan))
            for check, value in observed.items()
        ]
        latest = u[-_affordable_rows(transformed) :, columns]
        complete = ~np.isnan(latest).any(axis=0)
        if complete.sum() > 1 and len(u) >= MIN_ROWS:
            found = independence_tests(transformed.rosenblatt(latest, executor)[:, complete])
            rows += [(f"Rosenblatt {name}", sample, len(latest), *found[name]) for name in found]

    table = pd.DataFrame(rows, columns=["check", "sample", "rows", "observed", "model", "p_value"])
    _, observed_portfolio, observed_taus = seen["training"]
    checks = FitChecks(
        table,
        pd.DataFrame(
            {"first": pairs[:, 0], "second": pairs[:, 1], "observed": observed_taus, "model": taus}
        ),
        pd.DataFrame(
            {
                "probability": PROBABILITIES,
                "observed": np.quantile(observed_portfolio, PROBABILITIES),
                "model": np.quantile(portfolio, PROBABILITIES),
            }
        ),
        (),
    )
    return with_warnings(checks, advice or {}, dynamic)


def with_warnings(checks: FitChecks, advice: Mapping[str, Any], dynamic: bool) -> FitChecks:
    """The same figures, with the warnings that `check_fit` gives for these two arguments."""
    table = checks.table[checks.table["sample"] == "training"] if dynamic else checks.table
    return replace(checks, warnings=_warnings(table, advice) if len(checks.taus) else ())


def _with_gaps_of(u: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The draws, without the cells that evenly spaced rows of `u` lack."""
    rows, missing = np.arange(len(draws)) * len(u) // len(draws), np.isnan(u)
    return np.where(missing[rows], np.nan, draws) if missing.any() else draws


def _affordable_part(copula: Copula) -> tuple[Copula, np.ndarray | slice]:
    """The copula whose transform is tested, and its columns in the data."""
    if isinstance(copula, Vine) and copula.n_latent > 1 and copula.d > MOST_ON_A_PLANE:
        return copula.first_drawn(MOST_ON_A_PLANE)
    return copula, slice(None)


def _affordable_rows(copula: Copula) -> int:
    gridded = min(getattr(copula, "n_latent", 0), len(GRID_POINTS) - 1)
    evaluations = len(getattr(copula, "edges", ())) * GRID_POINTS[gridded]
    return max(TRANSFORM_BUDGET // (evaluations + RANKING_COST * copula.d), MIN_TRANSFORMED)


def _some_pairs(u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """All pairs if they are few; else random pairs, and some variables' closest partners."""
    d = u.shape[1]
    if d * (d - 1) // 2 <= RANDOM_PAIRS + CLOSE_PAIRS:
        return np.column_stack(np.triu_indices(d, 1))
    first = rng.integers(d, size=RANDOM_PAIRS)
    second = (first + rng.integers(1, d, size=RANDOM_PAIRS)) % d
    chosen, rows = rng.permutation(d)[:CLOSE_PAIRS], unit_rows(np.nan_to_num(u, nan=0.5))
    strength = np.abs(rows[chosen] @ rows.T)
    strength[np.arange(len(chosen)), chosen] = -1.0
    pairs = np.column_stack([np.r_[first, chosen], np.r_[second, strength.argmax(axis=1)]])
    return np.unique(np.sort(pairs, axis=1), axis=0)


def _figures(
    u: np.ndarray, pairs: np.ndarray, executor: Executor
) -> tuple[dict[str, float], np.ndarray, np.ndarray]:
    """The figures by name, the portfolio's value in each row, and the taus of the pairs."""
    d = u.shape[1]
    parts = [(part,) for part in np.array_split(u, min(u.size // VALUES_PER_TASK + 1, d), axis=1)]
    present, crashed, total = np.sum(list(executor.each(_row_sums, parts)), axis=0)
    if not (kept := present > 0).all():
        u, present, crashed, total = u[kept], present[kept], crashed[kept], total[kept]
    portfolio = total / present
    figures = {VOLATILITY: portfolio.std(), "portfolio 1% quantile": np.quantile(portfolio, 0.01)}
    if d == 1:
        return figures, portfolio, np.empty(0)
    figures["joint crashes of a pair"] = crashed @ (crashed - 1) / max(present @ (present - 1), 1)
    figures["joint crashes of a quarter"] = np.mean(crashed >= np.maximum(present / 4, 2))

    def taus_of(batch: np.ndarray) -> np.ndarray:
        used, position = np.unique(batch, return_inverse=True)
        return kendall_taus(
            np.ascontiguousarray(u[:: -(-len(u) // (2 * DRAWS[0])), used].T), position
        )

    batches = [(batch,) for batch in np.array_split(pairs, min(len(pairs), 4))]
    taus = np.concatenate(list(executor.each(taus_of, batches)))
    figures["mean Kendall's tau"] = taus.mean()
    return figures, portfolio, taus


def _row_sums(u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's number of values, its number of crashes, and the sum of its normal scores."""
    present = ~np.isnan(u)
    total = normal_scores(u).sum(axis=1, where=present)
    return np.count_nonzero(present, axis=1), np.count_nonzero(u <= CRASH, axis=1), total


def _warnings(table: pd.DataFrame, settings: Mapping[str, Any]) -> tuple[str, ...]:
    for row in table[table.check == VOLATILITY].itertuples():
        if row.model >= (1 - MAX_UNDERSTATEMENT) * row.observed:
            continue
        opening = (
            "The model understates the volatility of an equal-weight portfolio by "
            f"{1 - row.model / row.observed:.0%}"
        )
        if row.sample == "training":
            return (f"{opening}, so its risk figures will be too low. {_remedy(settings)}",)
        if row.p_value < LEVEL:
            return (
                f"{opening} on the hold-out rows, though not on the training rows: the later "
                "days differ. Before taking risk figures from it, fit it again with holdout: 0 "
                "or a later start.",
            )
    return ()


def _remedy(settings: Mapping[str, Any]) -> str:
    method, factors = settings.get("method", "cluster"), settings.get("factors", 0)
    if method in ("gaussian_factor", "student_factor"):
        return "Raise n_factors, or use method: cluster with factors: 1."
    if method == "given":
        return "Compare with a fit that selects the structure itself."
    if method in ("student_shrunk", "student_dcc"):
        return "Compare with the preset forecast."
    if "graph" in method:
        return "A sparse graph drops the links between components: use method: cluster, factors: 1."
    if factors == 0:
        return "Set factors: 1, so that a market factor carries the weak links between all stocks."
    if isinstance(factors, str):
        return f"{factors} is too poor a stand-in for the market: set factors: 1."
    if method == "dissmann":
        return "Raise truncation, or compare with method: student_factor."
    return "Raise fill_level or max_component, or compare with method: student_factor."
