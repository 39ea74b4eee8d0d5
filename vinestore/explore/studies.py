"""The tables and figures of the paper's three studies, each drawn from SQL on the store."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from vinestore.explore.page import Picture, Section, Table
from vinestore.explore.plots.edges import plot_degrees_of_freedom, plot_family_shares
from vinestore.explore.plots.studies import plot_arms, plot_replications

if TYPE_CHECKING:
    from vinestore.store import Store

# One row for each model of the study $name. `place` orders the arms, numbers as numbers.
RESULTS = """
WITH facts AS (
    SELECT *, unnest(from_json(settings -> 'study', '{
        "arm": "VARCHAR", "scenario": "INTEGER", "replication": "INTEGER", "graph": "INTEGER",
        "penalty": "DOUBLE", "cpu_seconds": "DOUBLE",
        "z_parameters": "BIGINT", "z_loglik": "DOUBLE", "z_gic": "DOUBLE"}'))
    FROM models WHERE (settings ->> '$.study.name') = $name
), components AS (
    SELECT model, component, sum(count) AS size, max(count) FILTER (label IS NOT NULL) AS commonest
    FROM (SELECT model, component, label, count(*) AS count
          FROM variables SEMI JOIN facts USING (model) WHERE component IS NOT NULL GROUP BY ALL)
    GROUP BY ALL
), results AS (
    SELECT * EXCLUDE (settings, versions), holdout_loglik / n_holdout AS holdout_per_row,
        coalesce(try_cast(split_part(arm, '=', 2) AS INTEGER), if(arm = 'true', -2, -1)) AS place
    FROM facts LEFT JOIN (
        SELECT model, count(*) AS components, max(size)::BIGINT AS largest
        FROM components GROUP BY model
    ) USING (model)
)
"""
_AGAINST_TRUTH = """
SELECT fit.*, fit.loglik - truth.loglik AS loglik_gap, fit.gic - truth.gic AS gic_gap,
    fit.holdout_per_row - truth.holdout_per_row AS holdout_gap
FROM results fit JOIN results truth USING (scenario, replication) WHERE truth.arm = 'true'
ORDER BY fit.place
"""
_MEANS = """
SELECT scenario AS trees, arm, count(*) AS replications, avg(loglik) AS loglik, avg(gic) AS gic,
    avg(n_parameters) AS parameters, avg(holdout_per_row) AS holdout_per_row,
    avg(cpu_seconds) AS cpu_seconds, avg(components) AS components, avg(largest) AS largest
FROM results WHERE replication IS NOT NULL GROUP BY scenario, place, arm ORDER BY scenario, place
"""
_BEST_GRAPHS = """
SELECT d, arm, graph, largest, n_parameters AS parameters, loglik, bic, gic, cpu_seconds, seconds
FROM results QUALIFY row_number() OVER (PARTITION BY d, arm ORDER BY gic, graph) = 1
ORDER BY d, place
"""
_CONCENTRATION = """
SELECT graph, any_value(penalty) AS penalty, max(size)::BIGINT AS largest,
    count(*) FILTER (size > 1) AS components,
    count(*) FILTER (size > 1 AND commonest = size) AS one_sector,
    avg((commonest = size)::INTEGER) FILTER (size > 1) AS share,
    avg(commonest / size) FILTER (commonest < size) AS concentration_of_rest
FROM components JOIN facts USING (model) WHERE arm = 'gaussian_graph' GROUP BY graph ORDER BY graph
"""
_SCORES = """
SELECT graph, arm, n_parameters AS parameters, z_loglik, z_gic, loglik, gic, holdout_per_row,
    cpu_seconds
FROM results ORDER BY graph, place, arm
"""
_LEAST_FILLED_EDGES = """
, vines AS (FROM results WHERE place >= 0 QUALIFY place = min(place) OVER ())
SELECT graph, family, df, graph = (SELECT arg_min(graph, (z_gic, graph)) FROM vines) AS best, arm
FROM edges JOIN vines USING (model)
"""
_FORMATS = dict.fromkeys(("loglik", "bic", "gic", "z_loglik", "z_gic", "parameters"), ",.0f") | {
    "holdout_per_row": ".2f",
    "cpu_seconds": ".2f",
    "seconds": ".2f",
    "penalty": ".3f",
    "share": ".0%",
    "concentration_of_rest": ".2f",
}


def query(
    store: Store, name: str, select: str = "FROM results ORDER BY place, arm"
) -> pd.DataFrame:
    """Run `select` on `RESULTS`, the models of the study `name`."""
    return store.sql(RESULTS + select, {"name": str(name)})


def summary(store: Store, kind: str, name: str) -> Section:
    """A study's main table."""
    caption, select = {
        "simulation": ("Means over the replications", _MEANS),
        "runtime": ("Each arm on its graph of lowest GIC", _BEST_GRAPHS),
        "application": ("Each model on the z-scale, then on the copula scale", _SCORES),
    }[kind]
    return Section(_table(caption, query(store, name, select)))


def simulated_partitions(store: Store, name: str) -> Section:
    """The largest component and the number of components, over the replications."""
    fits = query(store, name, _AGAINST_TRUTH)
    return Section(
        _boxes(fits, "largest", "Variables in the largest component"),
        _boxes(fits, "components", "Number of components, single variables included"),
    )


def simulated_fits(store: Store, name: str) -> Section:
    """Each method against the true model of the same replication."""
    every = query(store, name, _AGAINST_TRUTH)
    fits = every[every["arm"] != "true"]
    return Section(
        _boxes(fits, "loglik_gap", "Log-likelihood, less the true model's"),
        _boxes(fits, "gic_gap", "GIC, less the true model's (lower is better)"),
        _boxes(every, "n_parameters", "Number of parameters"),
        _boxes(fits, "holdout_gap", "Log-likelihood per fresh row, less the true model's"),
        _boxes(fits, "cpu_seconds", "CPU seconds"),
    )


def largest_components(store: Store, name: str) -> Section:
    """The largest component of each graph, at each dimension."""
    sizes = query(store, name, "SELECT DISTINCT d, graph, largest FROM results WHERE graph > 0")
    table = sizes.pivot(index="d", columns="graph", values="largest").add_prefix("G")
    table = table.astype("Int64").reset_index()
    return Section(_table("Variables in the largest component", table))


def against_dimension(store: Store, name: str) -> Section:
    """Time, log-likelihood, BIC and GIC against the number of variables."""
    lines = partial(_lines, query(store, name), "d", "variables")
    return Section(
        lines("cpu_seconds", "CPU seconds", log=True),
        lines("loglik", "Log-likelihood (higher is better)"),
        lines("bic", "BIC (lower is better)"),
        lines("gic", "GIC (lower is better)"),
    )


def sectors(store: Store, name: str) -> Section:
    """The size of each graph's components, and how far they follow the labels."""
    table = query(store, name, _CONCENTRATION)
    if table["share"].isna().all():
        return Section(
            _table("Components of two or more variables", table.iloc[:, :4]),
            "No component has labels, so there is no sector concentration.",
        )
    return Section(_table("Components of two or more variables, and their sectors", table))


def against_gaussian(store: Store, name: str) -> Section:
    """The vines and the Gaussian models, on the z-scale and on the hold-out rows."""
    results = query(store, name)
    lines = partial(_lines, results, "z_parameters", "parameters, a point for each graph")
    return Section(
        lines("z_loglik", "Log-likelihood on the z-scale (higher is better)"),
        lines("z_gic", "GIC on the z-scale (lower is better)"),
        _lines(results, "graph", "graph", "holdout_per_row", "Log-likelihood per hold-out row"),
    )


def families(store: Store, name: str) -> Section:
    """The families and the degrees of freedom of the vines at the lowest fill level."""
    edges = query(store, name, _LEAST_FILLED_EDGES)
    best = edges[edges["best"]]
    if best.empty:
        return Section("The vine of lowest GIC has no dependent edge.")
    return Section(
        f"Of the vines with {best['arm'].iloc[0]}, that of G{best['graph'].iloc[0]} has the lowest "
        "GIC on the z-scale. These are its families.",
        Picture("The share of each family", partial(plot_family_shares, best)),
        Picture("Degrees of freedom", partial(plot_degrees_of_freedom, edges, by="graph")),
    )


def _table(caption: str, frame: pd.DataFrame) -> Table:
    return Table(caption, frame.dropna(axis=1, how="all"), _FORMATS, len(frame))


def _boxes(results: pd.DataFrame, column: str, title: str) -> Picture:
    return Picture(title, partial(plot_replications, results, column, title))


def _lines(
    results: pd.DataFrame, x: str, xlabel: str, y: str, title: str, *, log: bool = False
) -> Picture:
    return Picture(title, partial(plot_arms, results, x, y, xlabel, title, log=log))
