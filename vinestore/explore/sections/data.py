"""What was found in the data: its extent, the cleaning, the margins and their residuals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vinestore.data.options import SERIES_KINDS, SIMULATED_MARKETS
from vinestore.data.panel import cleaning_warnings
from vinestore.diagnostics.residuals import serial_dependence
from vinestore.explore.page import Alert, Picture, Section, Table
from vinestore.explore.plots.margins import plot_volatility_clustering
from vinestore.explore.sections.pooled import pooled_models
from vinestore.explore.text import counted, listing, sentences, share
from vinestore.margins import PooledMargin

if TYPE_CHECKING:
    from vinestore.margins import Dataset

SIMULATED = "This market is simulated: none of its prices is real."
LEVEL = 0.05
NOTES_PER_RULE, MAX_NOTES = 8, 500
# Fewer held-out values than this are too few to check a 1% quantile.
MIN_EXTREMES_SAMPLE = 500
# The most serious first.
ACTIONS = ("dropped", "dropped_rows", "changed", "filled", "flagged", "assumed")
KINDS = {
    "prices": "The prices were turned into log returns.",
    "returns": "The returns are held as log returns.",
    "levels": "The levels were turned into differences.",
    "observations": "The values are only ranked.",
    "copula": "The values are on the copula scale already, and are used as they are.",
}


def data_extent(data: Dataset, settings: Mapping[str, Any]) -> Section:
    """The variables, the rows, the hold-out split and the labels."""
    rows, d = data.u.shape
    n = data.n_train
    held = (
        f"The first {n:,} are for fitting; the last {rows - n:,}, from {data.index[n]} on, are "
        "held out to score the model."
        if n < rows
        else "All are used for fitting, so nothing here tells how the model does on later rows: "
        "set holdout for that."
    )
    labels = Counter(label for label in data.labels if label is not None)
    unlabelled = d - labels.total()
    return Section(
        SIMULATED if settings.get("data") in SIMULATED_MARKETS else None,
        sentences(
            f"The data has {counted(d, 'variable')} and {rows:,} rows, from {data.index[0]} to "
            f"{data.index[-1]}.",
            held,
            KINDS[data.kind],
        ),
        sentences(
            f"The variables bear {counted(len(labels), 'label')}, most often "
            f"{listing([f'{label} ({count:,})' for label, count in labels.most_common(3)])}.",
            f"The labels miss {counted(unlabelled, 'variable')}." if unlabelled else None,
        )
        if labels
        else "No labels were given, so nothing is shown by sector.",
    )


def data_warnings(data: Dataset) -> Section:
    """The cleaning's most important changes and doubts, for the summary of the report."""
    return Section(*(Alert(message) for message in cleaning_warnings(data.notes)))


def data_notes(data: Dataset) -> Section:
    """What was dropped, changed or flagged, and why; a long list is folded away under examples."""
    if not data.notes:
        return Section("Nothing had to be dropped, filled or flagged.")
    notes = pd.DataFrame([vars(note) for note in data.notes])
    notes["variable"] = notes["variable"].fillna("(all)")
    gravity = {action: rank for rank, action in enumerate(ACTIONS)}
    notes = notes.sort_values("rule", kind="stable")
    notes = notes.sort_values("action", key=lambda action: action.map(gravity), kind="stable")
    dropped = notes.loc[notes["action"] == "dropped", "variable"].unique()
    by_rule = notes.groupby(["action", "rule"], sort=False)
    summary = by_rule["variable"].agg(notes="size", variables=lambda v: listing(v.unique(), most=8))
    examples = by_rule.head(NOTES_PER_RULE)
    if len(examples) == len(notes):
        tables = [Table("The notes", notes, max_rows=MAX_NOTES)]
    else:
        tables = [
            Table("Notes by rule", summary.reset_index(), max_rows=MAX_NOTES),
            Table("The first notes of each rule", examples, max_rows=MAX_NOTES),
            Table("All notes", notes, max_rows=MAX_NOTES, folded=True),
        ]
    return Section(
        sentences(
            f"Left out: {counted(len(dropped), 'variable')} ({listing(dropped)})."
            if len(dropped)
            else "No variable was left out.",
            f"The view data_notes holds this run's {counted(len(notes), 'note')}.",
        ),
        *tables,
    )


def margin_models(data: Dataset, settings: Mapping[str, Any]) -> Section:
    """The pooled or ARMA-GARCH models that were fitted, and their typical parameters."""
    if any(isinstance(margin, PooledMargin) for margin in data.margins):
        return pooled_models(data)
    margins = {n: m for n, m in zip(data.names, data.margins, strict=True) if m is not None}
    if not margins:
        return Section("No time series model was fitted to the margins.")
    models = pd.DataFrame(
        {
            "mean": f"ARMA({margin.ar_order},{margin.ma_order})",
            "shocks": margin.distribution,
            **dict(zip(margin.param_names, margin.params, strict=True)),
        }
        for margin in margins.values()
    ).set_axis(list(margins))
    (description, count), *_ = Counter(m.description for m in margins.values()).most_common()
    heavy = models["df"].dropna().sort_values() if "df" in models else pd.Series()
    present = [name for name in ("ar", "ma", "alpha", "beta", "df", "skew") if name in models]
    spread = models[present].quantile([0.1, 0.5, 0.9]).set_axis(["10%", "median", "90%"]).T
    ranked = len(data.names) - len(margins)
    return Section(
        sentences(
            f"The most frequent margin is {description}, for {count:,} of {len(margins):,} series.",
            "The log-likelihood favours the largest model, even where its ar and ma terms cancel; "
            "margin_criterion: bic would choose simpler ones."
            if settings.get("margin_criterion") == "loglik"
            else None,
            "The median persistence of volatility, alpha + beta, is "
            f"{(models['alpha'] + models['beta']).median():.3f}.",
            f"The shocks have a median of {heavy.median():.1f} degrees of freedom; "
            f"{heavy.index[0]} has the heaviest tails, with {heavy.iloc[0]:.1f}."
            if len(heavy)
            else "All shocks are taken as normal.",
            f"No model could be fitted to {ranked:,} more, whose returns are ranked as they are."
            if ranked
            else None,
        ),
        Table(
            "Series by mean and by distribution of the shocks",
            pd.crosstab(models["mean"], models["shocks"]).reset_index(),
        )
        if count < len(margins)
        else None,
        Table(
            "Parameters, over the series that have them",
            spread.reset_index(names="parameter"),
            dict.fromkeys(spread.columns, ".3f"),
        ),
    )


def residual_checks(data: Dataset) -> Section:
    """Serial dependence before and after the margins, and extremes among the hold-out rows."""
    d, filtered = len(data.names), any(margin is not None for margin in data.margins)
    series = {"values": data.values[: data.n_train]}
    if filtered:
        series = {"returns": series["values"], "residuals": data.residuals()[: data.n_train]}
    levels = {name: serial_dependence(values) for name, values in series.items()}
    sizes = {
        name: serial_dependence(np.abs(x - np.nanmean(x, axis=0))) for name, x in series.items()
    }
    failed = {name: int((test.p_value < LEVEL).sum()) for name, test in sizes.items()}
    last = list(series)[-1]
    worst = [data.names[j] for j in np.argsort(sizes[last].p_value)[: min(3, failed[last])]]
    if filtered:
        found = (
            f"Volatility clusters in {share(failed['returns'], d)} of the return series, and in "
            f"{share(failed[last], d)} of their residuals."
        )
    else:
        found = (
            f"In the rows' order, large values cluster in {share(failed[last], d)} of the series."
        )
    unfiltered = not filtered and data.kind in SERIES_KINDS
    table = pd.DataFrame(
        {
            "series": list(series),
            "in the values": [np.mean(test.p_value < LEVEL) for test in levels.values()],
            "in the absolute values": [count / d for count in failed.values()],
        }
    )
    return Section(
        sentences(
            found,
            f"Chance alone would give {LEVEL:.0%}.",
            f"It is clearest in the {last} of {listing(worst)}."
            if failed[last] > LEVEL * d
            else None,
            "The copula takes the rows as independent, so set margins to pooled."
            if unfiltered and failed[last] > 3 * LEVEL * d
            else None,
        ),
        Table(
            f"Share of the series with autocorrelation, by the Ljung-Box test at {LEVEL:.0%}",
            table,
            dict.fromkeys(table.columns[1:], ".0%"),
        ),
        Picture(
            "Autocorrelation of the absolute values, by lag",
            partial(plot_volatility_clustering, {k: v.autocorrelation for k, v in sizes.items()}),
        ),
        _holdout_extremes(data.holdout),
    )


def _holdout_extremes(holdout: np.ndarray) -> str | None:
    holdout = holdout[~np.isnan(holdout)]
    if holdout.size < MIN_EXTREMES_SAMPLE:
        return None
    low, high = np.mean(holdout < 0.01), np.mean(holdout > 0.99)
    return (
        f"Of the held-out values, {low:.1%} lie below the training rows' 1% point and "
        f"{high:.1%} above their 99% point. Margins that carry over to later rows give 1% for each."
    )
