"""What growing the trees found, within the components and between them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from vinestore.explore.page import Picture, Section, Table
from vinestore.explore.plots import edges as edge_plots
from vinestore.explore.plots import trees as tree_plots
from vinestore.explore.text import counted, duration, number, sentences, share

EDGE_COLUMNS = ["tree", "var1", "var2", "conditioning", "family", "rotation"]
MEASURES = ["tau", "lower_tail", "upper_tail", "df"]
MEASURE_FORMATS = {"tau": ".2f", "lower_tail": ".2f", "upper_tail": ".2f", "df": ".1f"}


def edge_list(caption: str, edges: pd.DataFrame, by: str, most: int = 10) -> Table:
    """The edges with the largest absolute value in column `by`, without the empty columns."""
    top = edges.sort_values(by, key=abs, ascending=False, kind="stable").head(most)
    columns = EDGE_COLUMNS + MEASURES
    if not top["conditioning"].map(len).any():
        columns.remove("conditioning")
    return Table(caption, top[columns].dropna(axis="columns", how="all"), MEASURE_FORMATS)


def fits(counts: pd.DataFrame) -> Section:
    """How many of the candidate pairs were skipped, fitted and kept."""
    if counts.empty or not counts["candidates"].sum():
        return Section("There was no pair to fit.")
    total = counts[["candidates", "separated", "tested", "fitted", "dependent"]].sum().astype(int)
    deepest = counts.loc[counts["dependent"] > 0, "tree"].max()
    return Section(
        sentences(
            f"The trees offered {counted(total['candidates'], 'candidate pair')}.",
            f"The graph ruled out {total['separated']:,} "
            f"({share(total['separated'], total['candidates'])})."
            if total["separated"]
            else None,
            f"Of {total['tested']:,} that came to the test of independence, {total['fitted']:,} "
            "went on to a fit.",
            f"This step keeps {counted(total['dependent'], 'dependent edge')}, the deepest in "
            f"tree {deepest}, for a log-likelihood of {number(counts['loglik'].sum())}."
            if total["dependent"]
            else "No pair became a dependent edge.",
        ),
        Picture("Fits made and skipped, by tree", partial(edge_plots.plot_fit_counts, counts))
        if len(counts) > 1
        else None,
    )


def first_trees(edges: pd.DataFrame, variables: pd.DataFrame) -> Section:
    """The first trees of the largest components, and their strongest edges."""
    tree = tree_plots.first_tree(edges)
    if tree.empty:
        return Section("There is no dependent edge, and so no tree to draw.")
    strongest = tree.loc[tree["tau"].abs().idxmax()]
    conditional = bool(strongest["tree"] > 1)
    degrees = pd.concat([tree["var1"], tree["var2"]]).value_counts()
    labels = variables.set_index("variable")["label"]
    first, second = tree["var1"].map(labels), tree["var2"].map(labels)
    known = first.notna() & second.notna()
    return Section(
        sentences(
            f"Tree {strongest['tree']} has {counted(len(tree), 'dependent edge')}"
            + (" within components." if strongest["origin"] == "component" else "."),
            "Their dependence is what remains once the factors are known." if conditional else None,
            f"The strongest joins {strongest['var1']} and {strongest['var2']}, with a Kendall's "
            f"tau of {strongest['tau']:.2f}.",
            f"{degrees.index[0]} has the most neighbours, {degrees.iloc[0]:,}."
            if degrees.iloc[0] > 2
            else None,
            f"Of the edges between labelled variables, "
            f"{share((first[known] == second[known]).sum(), known.sum())} stay within one label."
            if known.any()
            else None,
        ),
        Picture("The first trees", partial(tree_plots.plot_first_trees, tree, variables))
        if len(tree) > 1
        else None,
        edge_list("The strongest edges" + ", given the factors" * conditional, tree, "tau"),
    )


def fill_gain(edges: pd.DataFrame, counts: pd.DataFrame, settings: Mapping[str, Any]) -> Section:
    """What each tree of the fill adds, given the whole model's edges and the fill's counts."""
    if edges.empty:
        return Section("This model has no edges.")
    picture = Picture("Log-likelihood by tree", partial(edge_plots.plot_gain_by_tree, edges))
    by_tree = picture if edges["tree"].nunique() > 1 else None
    if settings["method"] == "dissmann":
        first = share(edges.loc[edges["tree"] == 1, "loglik"].sum(), edges["loglik"].sum())
        return Section(
            f"Tree 1 brings {first} of the sum over all edges. Where the later trees add little, "
            "set truncation.",
            by_tree,
        )
    added = edges[edges["origin"] == "fill"]
    if added.empty:
        why = (
            "fill_level is 0"
            if settings["fill_level"] == 0
            else "it found no dependence between components"
            if len(counts) and counts["candidates"].sum()
            else "it had no pair to try"
        )
        return Section(f"The fill adds no edge, because {why}.", by_tree)
    gains = added.groupby("tree").agg(
        edges=("loglik", "size"),
        loglik=("loglik", "sum"),
        aic=("aic", "sum"),
        mean_abs_tau=("tau", lambda tau: tau.abs().mean()),
    )
    total = gains["loglik"].sum()
    gains.insert(2, "share", gains["loglik"] / total)
    return Section(
        sentences(
            f"The fill adds {counted(len(added), 'edge')} in {counted(len(gains), 'tree')} and "
            f"{number(total)} of log-likelihood, which is {share(total, edges['loglik'].sum())} "
            "of the sum over all edges.",
            f"Its first tree brings {share(gains['loglik'].iloc[0], total)} of that gain, "
            f"and its last {share(gains['loglik'].iloc[-1], total)}."
            if len(gains) > 1
            else None,
            "These gains are on the training rows, where more trees always help: judge "
            "fill_level on held-out rows.",
        ),
        by_tree,
        Table(
            "The fill by tree; a negative AIC is a gain",
            gains.reset_index(),
            {"share": ".0%", "mean_abs_tau": ".2f", "loglik": ",.1f", "aic": ",.1f"},
        ),
        edge_list("The strongest edges between components", added, "tau"),
    )


def outcome(seconds: float, reused: bool, skipped: str | None = None) -> Section:
    """Whether a stage did its work, found it in the store or had none."""
    if skipped:
        return Section(skipped)
    if reused:
        return Section(f"The store held this result already; it once took {duration(seconds)}.")
    return Section(f"This step took {duration(seconds)}.")
