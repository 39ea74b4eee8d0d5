"""What the partition found: the factors, the path of graphs and the chosen one."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from vinestore.explore.page import Picture, Section, Table
from vinestore.explore.plots import graph as graph_plots
from vinestore.explore.text import NO_LABEL, counted, listing, sentences, share
from vinestore.graph import sector_concentration
from vinestore.vine.factors import FIRST_GROUP

MEMBERS_SHOWN = 5


def factors(edges: pd.DataFrame, variables: pd.DataFrame, settings: Mapping[str, Any]) -> Section:
    """How strongly the variables depend on the market and volatility factors."""
    edges = edges[edges["origin"] == "factor"]
    market, scale = edges[edges["tree"] == 1], edges[edges["family"] == "scale"]
    if edges.empty:
        return Section(_why_no_factor(len(variables), settings))
    volatility = (
        f"On top of that, {counted(len(scale), 'variable')} share a volatility factor with "
        f"{scale['df'].iloc[0]:.1f} degrees of freedom: the fewer, the more often all of them "
        "move far on the same day."
        if len(scale)
        else None
    )
    if market.empty:
        return Section("No variable is tied to the market.", volatility)
    names = variables["variable"]
    ends = pd.concat([market["var1"], market["var2"]])
    centre = market["var2"].iloc[0] if len(market) == 1 else ends.mode().iloc[0]
    links = market.assign(variable=market["var1"].where(market["var1"] != centre, market["var2"]))
    links = links.merge(variables[["variable", "label"]], how="left").sort_values("tau")
    weak, strong = links.iloc[0], links.iloc[-1]
    if links["label"].notna().any():
        links["label"] = links["label"].fillna(NO_LABEL)
    by_label = links.groupby("label").agg(
        variables=("tau", "size"),
        tau=("tau", "mean"),
        lower_tail=("lower_tail", "mean"),
        upper_tail=("upper_tail", "mean"),
    )
    return Section(
        sentences(
            f"The market, {centre}, is tied to {len(links):,} of "
            f"{counted((names != centre).sum(), 'variable')}.",
            f"Kendall's tau with it has a median of {links['tau'].median():.2f}, and runs from "
            f"{weak['tau']:.2f} for {weak['variable']} to {strong['tau']:.2f} for "
            f"{strong['variable']}."
            if len(links) > 1
            else f"Kendall's tau between it and {strong['variable']} is {strong['tau']:.2f}.",
            f"The mean tail coefficient is {links['lower_tail'].mean():.2f} in a fall and "
            f"{links['upper_tail'].mean():.2f} in a rise.",
            volatility,
        ),
        Table(
            "Mean dependence on the market, by label",
            by_label.sort_values("tau", ascending=False).reset_index(),
            dict.fromkeys(["tau", "lower_tail", "upper_tail"], ".2f"),
        ),
        Table(
            "Group factors: what moves together besides the market",
            group_table(edges, variables),
            {"largest_tau": ".2f"},
        ),
    )


def group_table(edges: pd.DataFrame, variables: pd.DataFrame) -> pd.DataFrame:
    """Each group factor with its largest members, and the label that it explains most of."""
    edges = edges[(edges["origin"] == "factor") & (edges["tree"] > FIRST_GROUP)]
    labels = variables.set_index("variable")["label"]
    rows = []
    for _, star in edges.groupby("tree"):
        star = star.iloc[(-star["tau"].abs()).argsort()]
        squares = star["tau"] ** 2 / (star["tau"] ** 2).sum()
        by_label = squares.groupby(star["var1"].map(labels)).sum()
        names = star["var1"].where(star["tau"] > 0, star["var1"] + " (against)")
        rows.append(
            {
                "factor": star["var2"].iloc[0],
                "members": len(star),
                "largest": ", ".join(names.head(MEMBERS_SHOWN)),
                "largest_tau": star["tau"].iloc[0],
                "main_label": f"{by_label.idxmax()} ({by_label.max():.0%})"
                if len(by_label)
                else "",
            }
        )
    return pd.DataFrame(rows)


def _why_no_factor(d: int, settings: Mapping[str, Any]) -> str:
    if settings["method"] not in ("cluster", "dissmann"):
        return f"The setting factors does not apply to the baseline {settings['method']}."
    if settings["factors"] == 0:
        return "No common factor is taken out, since factors is 0."
    if d < 3 and not isinstance(settings["factors"], str):
        return "No common factor is taken out: a latent one needs three variables or more."
    return "No variable depends on the market by more than chance would explain."


def path(steps: pd.DataFrame, settings: Mapping[str, Any]) -> Section:
    """The graph chosen from the path, and why that one."""
    if steps.empty:
        return Section(f"The method {settings['method']} takes all variables at once.")
    graphs = {step["j"]: step for step in steps.to_dict("records")}
    j = int(steps.loc[steps["chosen"], "j"].iloc[0])
    limit, following = settings["max_component"], graphs.get(j + 1)
    if settings["graph_index"] is not None:
        why = "graph_index asks for it"
    elif settings["graph_select"] == "stars":
        why = "it is the densest that stays stable under subsampling and is not too large"
    elif settings["split_large"]:
        why = "split_large allows the densest"
    elif following is None:
        why = f"no graph has a component above max_component ({limit:,})"
    else:
        why = (
            f"the next has a component of {following['largest']:,}, above max_component ({limit:,})"
        )
    split = settings["split_large"] and graphs[j]["largest"] > limit
    return Section(
        sentences(
            "Two variables fall into one component once the penalty drops below their "
            "correlation, so components merge along the path.",
            f"Of {counted(len(steps), 'graph')}, G{j} is used, because {why}.",
            f"At its penalty of {graphs[j]['penalty']:.3f} it has "
            f"{counted(graphs[j]['components'], 'component')}, the largest of size "
            f"{graphs[j]['largest']:,}.",
            f"Components above {limit:,} were then split at higher penalties." if split else None,
        ),
        Picture("Component sizes along the path", partial(graph_plots.plot_path, steps))
        if steps["largest"].max() > 1
        else None,
    )


def graph(
    graph_edges: pd.DataFrame, variables: pd.DataFrame, settings: Mapping[str, Any]
) -> Section:
    """The chosen graph's edges and the sizes of its components."""
    if settings["method"] == "cluster" and isinstance(settings["factors"], str):
        variables = variables[variables["variable"] != settings["factors"]]
    sizes = variables["component"].dropna().value_counts()
    if sizes.empty:
        return Section()
    if graph_edges.empty:
        return Section("The graph has no edges, so each variable is a component of its own.")
    d, alone = int(sizes.sum()), int((sizes == 1).sum())
    strongest = graph_edges.loc[graph_edges["partial_correlation"].abs().nlargest(3).index]
    pairs = [f"{a} with {b}" for a, b in zip(strongest["var1"], strongest["var2"], strict=True)]
    return Section(
        sentences(
            "The graphical lasso joins two variables if they depend on each other given the rest.",
            f"The graph joins {len(graph_edges):,} of the {counted(d * (d - 1) // 2, 'pair')}, "
            f"most strongly {listing(pairs)}.",
            f"It leaves {counted(alone, 'variable')} ({share(alone, d)}) alone, and puts the "
            f"others into {counted(len(sizes) - alone, 'component')}."
            if alone
            else f"It has {counted(len(sizes), 'component')}, and leaves no variable alone.",
        ),
        Picture("Component sizes", partial(graph_plots.plot_component_sizes, variables))
        if sizes.nunique() > 2
        else None,
        Picture("The graph's edges", partial(graph_plots.plot_graph, graph_edges, variables))
        if len(graph_edges) > 2
        else None,
    )


def components(variables: pd.DataFrame) -> Section:
    """The members of the largest components, and how far components follow the labels."""
    variables = variables[variables["component"].notna()]
    if variables.empty:
        return Section()
    table = sector_concentration(
        variables["component"].to_numpy(dtype=int), variables["label"].tolist()
    )
    if table.empty:
        return Section("No component has two or more variables.")
    names, rows = variables["variable"].to_numpy(), variables.groupby("component").indices
    table["members"] = [listing(names[rows[number]], most=6) for number in table["component"]]
    known = table.dropna(subset="concentration")
    if known.empty:
        return Section(Table("The largest components", table[["component", "size", "members"]]))
    pure, largest = int((known["concentration"] == 1).sum()), known.iloc[0]
    return Section(
        sentences(
            "The fit never sees the labels.",
            f"Component {largest['component']}, of {largest['size']:,} variables, is "
            f"{largest['concentration']:.0%} {largest['label']}.",
            f"Of the {len(known):,} components with two or more variables, {pure or 'none'} "
            f"{'keeps' if pure < 2 else 'keep'} to a single label; their mean concentration, "
            f"the share of the most frequent label, is {known['concentration'].mean():.0%}."
            if len(known) > 1
            else None,
        ),
        Picture(
            "The largest components by label",
            partial(graph_plots.plot_components_by_label, variables),
        ),
        Table(
            "The largest components, with their most frequent label and its share",
            table,
            {"concentration": ".0%"},
            max_rows=graph_plots.MAX_COMPONENTS,
        ),
    )
