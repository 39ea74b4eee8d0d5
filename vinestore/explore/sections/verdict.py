"""How good a finished model is: against its data, and against other models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from vinestore.diagnostics.checks import CRASH, VOLATILITY
from vinestore.diagnostics.comparison import LEVEL
from vinestore.explore.page import Picture, Section, Table
from vinestore.explore.plots import checks as check_plots
from vinestore.explore.text import counted, listing, sentences

if TYPE_CHECKING:
    from vinestore.diagnostics.checks import FitChecks
    from vinestore.diagnostics.comparison import Comparison

SAMPLES = {"training": "training rows", "holdout": "held-out rows"}
CRASHES = {
    "joint crashes of a pair": f"chance that two variables are in their lowest {CRASH:.0%}",
    "joint crashes of a quarter": "chance that a quarter of all, or more, are",
}
# What a rejection by each test of the Rosenblatt transform points to.
LEFT_OVER = {
    "Rosenblatt mean correlation": "a common move",
    "Rosenblatt size correlation": "common volatility",
    "Rosenblatt rms correlation": "dependence between single pairs",
}


def p_value(value: float) -> str:
    return "" if pd.isna(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"


def volatility(checks: FitChecks) -> str | None:
    """The model's portfolio volatility as a share of the observed one."""
    rows = checks.table[checks.table["check"] == VOLATILITY]
    ratios = [
        f"{row['model'] / row['observed']:.0%} of that in the {SAMPLES[row['sample']]}"
        for row in rows.to_dict("records")
        if row["observed"] > 1e-9
    ]
    if checks.taus.empty or not ratios:
        return None
    return f"The model puts an equal-weight portfolio's volatility at {listing(ratios)}."


def simulation(checks: FitChecks, names: Sequence[str]) -> Section:
    """Simulated beside observed portfolio volatility, joint crashes and Kendall's tau."""
    if checks.taus.empty:
        return Section("With one variable there is no dependence to check.")
    table = checks.table[~checks.table["check"].isin(LEFT_OVER)]
    figures = table.groupby("check", sort=False)[["model"]].first()
    for sample, rows in table.groupby("sample", sort=False):
        figures[SAMPLES[str(sample)]] = rows.set_index("check")["observed"]
    crash = figures.loc["joint crashes of a pair"]
    error = (checks.taus["model"] - checks.taus["observed"]).abs()
    first, second, observed, model = checks.taus.loc[error.idxmax()]
    worst = f"{names[int(first)]} and {names[int(second)]}"
    gap = f"{model:.2f} in the model, {observed:.2f} observed"
    return Section(
        sentences(
            f"Two variables are both in their lowest {CRASH:.0%} on {crash['model']:.2%} of the "
            f"simulated rows and {crash[SAMPLES['training']]:.2%} of the training rows; "
            f"independence would give {CRASH**2:.2%}.",
            f"Over {len(error):,} pairs, Kendall's tau is off by {error.mean():.3f} on average, "
            f"and most for {worst} ({gap})."
            if len(error) > 1
            else f"Kendall's tau of {worst} is {gap}.",
        ),
        Table(
            "Simulated and observed; the portfolio is the mean of the normal scores",
            figures.rename(index=CRASHES).reset_index(),
            dict.fromkeys(figures.columns, ".4f"),
        ),
        Picture(
            "Simulated and observed quantiles of an equal-weight portfolio",
            partial(check_plots.plot_portfolio_quantiles, checks.quantiles),
        ),
        Picture("Simulated against observed tau", partial(check_plots.plot_tau_check, checks.taus))
        if len(error) > 3
        else None,
    )


def transform(checks: FitChecks, settings: Mapping[str, Any]) -> Section:
    """What the tests of the Rosenblatt transform find that the model does not explain."""
    table = checks.table[checks.table["check"].isin(LEFT_OVER)]
    if table.empty:
        return Section("There are too few variables or rows to test the Rosenblatt transform.")
    samples_by_finding: dict[str, list[str]] = {}
    for sample, tests in table.groupby("sample", sort=False):
        rejected = tests.loc[tests["p_value"] < LEVEL, "check"].map(LEFT_OVER).tolist()
        what = f"the tests find {listing(rejected)}" if rejected else "no test finds anything"
        samples_by_finding.setdefault(what, []).append(SAMPLES[str(sample)])
    found = [f"In the transformed {listing(s)}, {what}." for what, s in samples_by_finding.items()]
    sizes = table[table["check"] == "Rosenblatt size correlation"]
    lacks_volatility = (
        settings.get("method") in ("cluster", "dissmann", "given")
        and settings.get("factors") in (0, 1)
        and ((sizes["p_value"] < LEVEL) & (sizes["observed"] > 0)).any()
    )
    shown = table.assign(
        check=table["check"].str.removeprefix("Rosenblatt "),
        sample=table["sample"].map(SAMPLES),
        p_value=table["p_value"].map(p_value),
    ).rename(columns={"model": "if the model is right"})
    return Section(
        "Under the right model, the Rosenblatt transform turns the data into independent columns. "
        "Whatever dependence is left, the model has missed or overdone.",
        sentences(
            *found,
            f"The level is {LEVEL:.0%}. With many variables these tests notice even a slight "
            "fault, so weigh its size in the table."
            if (table["p_value"] < LEVEL).any()
            else None,
            "Common volatility means days on which all variables move far; factors: 2 models it."
            if lacks_volatility
            else None,
        ),
        Table(
            "Correlations left in the transformed data; a large model is tested on its latest rows",
            shown,
            {"observed": ".4f", "if the model is right": ".4f"},
        ),
    )


def standing(name: str, result: Comparison | None, n_others: int) -> str:
    """Where the model ranks among those fitted to the same data, and the test that decides."""
    if result is None:
        return "The store holds no other model of this data to compare it with."
    ranked = result.criteria["model"].tolist()
    rank = ranked.index(name)
    by = "hold-out log-likelihood" if (result.tests["test"] == "holdout").any() else "BIC"
    among = (
        f"the {len(ranked)} models of this data"
        if n_others < len(ranked)
        else f"itself and the best {len(ranked) - 1} of {counted(n_others, 'other model')}"
    )
    # The verdict has a line for each model after the best.
    line = result.verdict.splitlines()[max(rank, 1) - 1]
    return f"By {by}, {name} is number {rank + 1} of {among}. {line}"


def comparison(name: str, result: Comparison | None, n_others: int) -> Section:
    """The criteria of the models of this data, and the tests between this one and its rival."""
    if result is None:
        return Section(
            standing(name, result, n_others) + " To get one, run again under another name with "
            "the same data, holdout and margins and, say, method: student_factor and n_factors: 5."
        )
    ranked = result.criteria["model"].tolist()
    rival = ranked[max(ranked.index(name), 1)]
    held_out = (result.tests["test"] == "holdout").any()
    tests = result.tests[result.tests["against"] == rival]
    tests = tests.assign(
        p_value=tests["p_value"].map(p_value), better=tests["better"].fillna("neither")
    )
    return Section(
        sentences(
            standing(name, result, n_others),
            None if held_out else result.verdict.splitlines()[-1],
        ),
        Table(
            "Criteria, the best model first",
            result.criteria.dropna(axis="columns", how="all"),
            {"holdout_per_row": ".3f"},
        ),
        Picture(
            "Hold-out log-likelihood of each model, less the best one's",
            partial(check_plots.plot_holdout_gaps, result.tests, highlight=name),
        )
        if held_out
        else None,
        Table(
            f"Tests of {ranked[0]} against {rival}, in log-likelihood per row; Vuong's (of the "
            "mean) and Clarke's (of the median) use the training rows",
            tests[["test", "correction", "difference", "standard_error", "p_value", "better"]],
            {"difference": ".3f", "standard_error": ".3f"},
        ),
    )
