"""What a finished model is: its size, matrices, families and tails."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from vinestore.data.options import SIMULATED_MARKETS
from vinestore.diagnostics.comparison import MIN_HOLDOUT, ROUNDING
from vinestore.explore.page import Alert, Picture, Section, Table
from vinestore.explore.plots import edges as edge_plots
from vinestore.explore.plots.tails import plot_tail_dependence
from vinestore.explore.sections.data import SIMULATED
from vinestore.explore.sections.trees import edge_list
from vinestore.explore.text import counted, duration, listing, number, sentences, share
from vinestore.vine.factors import FIRST_GROUP

NO_EDGES = "This model has no pair copulas other than independence."
HEAVY_DF = 5
# Below this, a tail coefficient is treated as zero: many families have a tiny positive one.
SMALLEST_TAIL = 0.01
METHODS = {
    "cluster": "a vine grown within and between the components of a graph",
    "dissmann": "a vine grown by Dissmann's algorithm",
    "given": "a vine on a structure that was given",
    "gaussian_graph": "a Gaussian graphical model, shrunk by its penalty",
    "gaussian_graph_refit": "a Gaussian graphical model, refitted without penalty",
    "gaussian_factor": "a Gaussian factor copula",
    "student_factor": "a Student-t factor copula",
    "student_shrunk": "a Student-t copula with a shrunk correlation matrix",
    "student_dcc": "a Student-t copula whose correlations follow a DCC model",
}


def summary(row: Mapping[str, Any], settings: Mapping[str, Any], n_latent: int) -> Section:
    """The kind of model, its size and its criteria, from its row of `models`."""
    method, factors = settings.get("method"), settings.get("factors", 0)
    kind = METHODS.get(str(method), "a copula that was saved into the store")
    observed = isinstance(factors, str) and method in ("cluster", "dissmann")
    kind += f", with {factors} as the market" if observed else _latent(n_latent)
    criteria = pd.DataFrame([row])[
        ["n_parameters", "loglik", "aic", "bic", "gic", "holdout_loglik"]
    ]
    scored, held = not pd.isna(row["loglik"]), not pd.isna(row["holdout_loglik"])
    edges = f" on {counted(row['n_edges'], 'dependent edge')}" if row["n_edges"] else ""
    return Section(
        sentences(
            f"The model {row['model']} is {kind}.",
            SIMULATED if settings.get("data") in SIMULATED_MARKETS else None,
            f"It has {counted(row['d'], 'variable')} and "
            f"{counted(row['n_parameters'], 'parameter')}{edges}.",
            None if pd.isna(row["seconds"]) else f"Fitting took {duration(row['seconds'])}.",
            f"Its log-likelihood per row is {number(row['loglik'] / row['n'])} on the "
            f"{row['n']:,} training rows"
            + (
                f" and {number(row['holdout_loglik'] / row['n_holdout'])} on the "
                f"{row['n_holdout']:,} held out"
                if held
                else ""
            )
            + ", where independence scores 0."
            if scored
            else None,
        ),
        Table("Criteria: a lower AIC, BIC or GIC is better", criteria.dropna(axis="columns"))
        if scored
        else None,
        Alert(
            "On the held-out rows the model scores worse than independence, so it has fitted "
            "noise. Use criterion: bic, a truncation, or more training rows."
        )
        if held and row["holdout_loglik"] < -ROUNDING and row["n_holdout"] >= MIN_HOLDOUT
        else None,
    )


def _latent(count: int) -> str:
    if count > FIRST_GROUP:
        groups = counted(count - FIRST_GROUP, "group factor")
        return f", on latent market and volatility factors and {groups}"
    return ("", ", on a latent market", ", on latent market and volatility factors")[count]


def rebuilt(edges: pd.DataFrame, loglik: float | None, n_latent: int) -> str | None:
    """The log-likelihood of the model rebuilt from the rows, beside the sum over its edges."""
    if loglik is None or edges.empty or edges["loglik"].isna().any():
        return None
    return sentences(
        f"Rebuilt from its rows, the model has a log-likelihood of {loglik:,.2f}; as they were "
        f"fitted, its edges sum to {edges['loglik'].sum():,.2f}.",
        "That sum takes the latent factors as known, while the model integrates them out."
        if n_latent
        else None,
    )


def corner(columns: pd.DataFrame, edges: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The lower right corner of the structure matrix, and of the families with their parameters.

    Parameters
    ----------
    columns : DataFrame
        The last rows of `structure`, in order.
    edges : DataFrame
        Rows of `edges` with tree, var1, family, rotation and params; at least those columns'.
    """
    size = len(columns)
    copulas = {
        (edge["var1"], edge["tree"]): f"{edge['family']}"
        + (f" {edge['rotation']}°" if edge["rotation"] else "")
        + f" ({', '.join(f'{value:.3g}' for value in edge['params'])})"
        for edge in edges.to_dict("records")
    }
    trees = [*map(str, range(size - 1, 0, -1))]
    names: dict[str, list[str]] = {"tree": ["", *trees]}
    families: dict[str, list[str]] = {"tree": ["", *trees]}
    for above, column in enumerate(columns.to_dict("records")):
        head, key = [""] * above + [column["diagonal"]], f"column {column['position']}"
        names[key] = [*head, *column["entries"]]
        below = range(size - above - 1, 0, -1)
        families[key] = head + [copulas.get((column["diagonal"], tree), "·") for tree in below]
    return pd.DataFrame(names), pd.DataFrame(families)


def matrices(
    edges: pd.DataFrame, diagonal: pd.DataFrame, corners: tuple[pd.DataFrame, pd.DataFrame]
) -> Section:
    """How full the matrix is, a picture of all of it, and the tables from `corner`."""
    m = len(diagonal)
    if m < 2:
        return Section("This model has no vine matrix.")
    cells, size = m * (m - 1) // 2, len(corners[0])
    part = "" if size == m else f": the last {size} columns"
    return Section(
        sentences(
            f"The matrices have {m:,} columns and {counted(cells, 'cell')} below the diagonal.",
            f"Dependent copulas stand in {len(edges):,} ({share(len(edges), cells)}), up to tree "
            f"{edges['tree'].max()}."
            if len(edges)
            else "All hold independence.",
        ),
        Picture("The family matrix", partial(edge_plots.plot_matrix, edges, diagonal))
        if size < m and len(edges)
        else None,
        Table(f"The structure matrix{part}", corners[0]),
        Table(f"Families and parameters{part}; a dot is independence", corners[1]),
    )


def families(edges: pd.DataFrame) -> Section:
    """The families that were chosen."""
    chosen = edges[edges["family"] != "scale"]
    if chosen.empty:
        return Section(NO_EDGES if edges.empty else "Only the volatility factor has edges.")
    counts = chosen["family"].value_counts()
    gains = chosen.groupby("family")["loglik"].sum().sort_values(ascending=False)
    top = [f"{name} ({share(count, len(chosen))})" for name, count in counts.head(3).items()]
    return Section(
        sentences(
            f"Most frequent among {counted(len(chosen), 'edge')}: {listing(top)}.",
            "The edges of the volatility factor, whose family is fixed, are not counted."
            if len(chosen) < len(edges)
            else None,
            f"By log-likelihood {gains.index[0]} matters most, with "
            f"{share(gains.iloc[0], gains.sum())} of their sum."
            if len(gains) > 1 and gains.min() > 0
            else None,
        ),
        Picture("Edges by family", partial(edge_plots.plot_family_shares, chosen))
        if len(counts) > 1
        else None,
    )


def _tailed(edges: pd.DataFrame) -> pd.DataFrame:
    return edges[edges[["lower_tail", "upper_tail"]].max(axis=1) >= SMALLEST_TAIL]


def tail_balance(edges: pd.DataFrame, family_margin: float) -> str:
    """How many edges have tail dependence, and which of their tails is the heavier."""
    tailed = _tailed(edges)
    if tailed.empty:
        return f"No edge has a tail coefficient of {SMALLEST_TAIL} or more."
    lead = tailed["lower_tail"] - tailed["upper_tail"]
    crashes, rallies = (lead > 1e-9).sum(), (lead < -1e-9).sum()
    return sentences(
        f"A tail coefficient reaches {SMALLEST_TAIL} on {len(tailed):,} of "
        f"{counted(len(edges), 'edge')}.",
        f"The lower tail (joint crashes) is the heavier on {crashes:,} of them, the upper on "
        f"{rallies:,}, and neither on {len(tailed) - crashes - rallies:,}."
        if crashes or rallies
        else "On each of them the two tails are equal.",
        f"Equal tails need not be the data's: family_margin is {family_margin:g}, which keeps a "
        "symmetric family unless another fits far better. Set it to 0 to study asymmetry."
        if family_margin and crashes + rallies < len(tailed)
        else None,
    )


def tails(edges: pd.DataFrame, strongest: pd.DataFrame, settings: Mapping[str, Any]) -> Section:
    """Tail dependence over all `edges`, and a list of the `strongest` in the lower tail."""
    if edges.empty:
        return Section(NO_EDGES)
    # A volatility edge's upper tail measures large moves of either sign, not joint rises.
    edges = edges[edges["family"] != "scale"]
    market = strongest["origin"] == "factor"
    n_tailed = len(_tailed(edges))
    return Section(
        sentences(
            "A tail coefficient is the chance that one variable is extreme given that the other "
            "is, in the limit.",
            "Above tree 1 it is conditional, and not the two variables' own chance of a joint "
            "crash."
            if edges["tree"].max() > 1
            else None,
        ),
        tail_balance(edges, settings.get("family_margin", 0)),
        Picture("Lower against upper tail coefficients", partial(plot_tail_dependence, edges))
        if n_tailed > 3
        else None,
        edge_list("The strongest lower tails with the market", strongest[market], "lower_tail", 5),
        edge_list("The strongest lower tails of the other edges", strongest[~market], "lower_tail"),
    )


def degrees_of_freedom(edges: pd.DataFrame, common: float | None = None) -> Section:
    """The Student-t edges' degrees of freedom, or those `common` to a whole Student-t copula."""
    if common is not None:
        return Section(f"All variables share {common:.1f} degrees of freedom.")
    student = edges[edges["family"].isin(edge_plots.STUDENT_FAMILIES)]
    if student.empty:
        return Section("This model has no Student-t edges.")
    df, lowest = student["df"], student.loc[student["df"].idxmin()]
    fewest = f"{lowest['df']:.1f}, between {lowest['var1']} and {lowest['var2']}"
    if len(student) == 1:
        return Section(f"The one Student-t edge has degrees of freedom of {fewest}.")
    return Section(
        f"The {len(student):,} Student-t edges have a median of {df.median():.1f} degrees of "
        f"freedom. Below {HEAVY_DF} an edge is far from Gaussian, as "
        f"{share((df < HEAVY_DF).sum(), len(df))} of them are. The fewest are {fewest} in tree "
        f"{lowest['tree']}.",
        Picture("Degrees of freedom by tree", partial(edge_plots.plot_degrees_of_freedom, student))
        if len(student) > 3
        else None,
    )
