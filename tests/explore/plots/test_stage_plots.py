"""The plots and findings of the stages, on tables to check by eye and on huge ones."""

from collections import defaultdict
from functools import partial
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vinestore.data import Note
from vinestore.explore import sections
from vinestore.explore.plots import edges as edge_plots
from vinestore.explore.plots import graph as graph_plots
from vinestore.explore.plots import style
from vinestore.explore.plots import trees as tree_plots

EDGES = pd.DataFrame(
    {
        "tree": [1, 1, 1, 2, 12],
        "var1": list("ABCAA"),
        "var2": list("BCDCD"),
        "family": ["student", "student", "frank", "student", "scale"],
        "tau": [0.5, -0.3, 0.1, 0.2, 0.0],
        "df": [4.0, 8.0, np.nan, 20.0, 3.0],
        "loglik": [100.0, 50.0, 7.0, 20.0, 3.0],
        "origin": ["component", "component", "fill", "component", "component"],
    }
)
VARIABLES = pd.DataFrame(
    {"variable": list("ABCD"), "component": [1, 1, 1, 2], "label": ["x", "x", None, "y"]}
)


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def heights(bars):
    return [bar.get_height() for bar in bars]


def test_the_gain_is_summed_by_tree_and_origin():
    ax = edge_plots.plot_gain_by_tree(EDGES, ax=style.canvas())
    assert ticks(ax.xaxis) == ["1", "2", "11–12"]
    gains = {bars.get_label(): heights(bars) for bars in ax.containers}
    assert gains == {"component": [150, 20, 3], "fill": [7, 0, 0]}


def test_the_fates_of_the_candidates_add_up():
    counts = {"tree": 1, "candidates": 200, "separated": 100, "tested": 60, "fitted": 30}
    ax = edge_plots.plot_fit_counts(pd.DataFrame([counts | {"dependent": 10}]), ax=style.canvas())
    assert [heights(bars)[0] for bars in ax.containers] == [5, 10, 15, 20, 50]


def test_the_boxes_hold_student_edges_only():
    ax = edge_plots.plot_degrees_of_freedom(EDGES, ax=style.canvas())
    assert ticks(ax.xaxis) == ["1", "2"]
    assert [line.get_ydata()[0] for line in ax.lines if line.get_color() == style.INK] == [6, 20]


def test_the_matrix_has_each_edge_in_its_column_and_tree():
    structure = pd.DataFrame({"position": [2, 1, 3, 4], "diagonal": list("BACD")})
    ax = edge_plots.plot_matrix(EDGES, structure, ax=style.canvas())
    filled = np.argwhere(~ax.collections[0].get_array().mask)
    assert ticks(ax.xaxis) == list("ABCD")
    assert filled.tolist() == [[0, 0], [0, 1], [0, 2], [1, 0], [11, 0]]


def test_a_variable_without_a_label_counts_in_its_component():
    ax = graph_plots.plot_components_by_label(VARIABLES, ax=style.canvas())
    shares = {bars.get_label(): bars[0].get_width() for bars in ax.containers}
    assert shares == pytest.approx({"x": 200 / 3, "no label": 100 / 3})


def test_the_first_trees_leave_out_the_fill():
    ax = tree_plots.plot_first_trees(EDGES, VARIABLES, ax=style.canvas())
    assert {text.get_text().strip() for text in ax.texts[1:]} == set("ABC")


@given(st.lists(st.integers(0, 10**6), min_size=1, max_size=80), st.integers(1, 30))
def test_a_pruned_tree_accounts_for_every_variable_and_shares_no_cell(picks, most):
    neighbours = defaultdict(dict)
    for child, pick in enumerate(picks, start=1):
        parent = pick % child
        neighbours[str(child)][str(parent)] = neighbours[str(parent)][str(child)] = 0.5
    nodes = tree_plots.lay_out(neighbours, "0", most)
    assert len(nodes) <= most
    assert len(nodes) + sum(node.hidden for node in nodes) == len(picks) + 1
    assert len({(node.depth, node.row) for node in nodes}) == len(nodes)


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=30))
def test_each_tree_lies_in_the_band_that_names_it(trees):
    for tree, band in zip(trees, edge_plots.tree_bands(pd.Series(trees)), strict=True):
        ends = [int(end) for end in band.split("–")]
        assert ends[0] <= tree <= ends[-1]


@pytest.mark.parametrize(
    "plot",
    [
        partial(edge_plots.plot_gain_by_tree, EDGES[:0]),
        partial(edge_plots.plot_family_shares, EDGES[:0]),
        partial(edge_plots.plot_degrees_of_freedom, EDGES[:0]),
        partial(edge_plots.plot_matrix, EDGES[:0], pd.DataFrame()),
        partial(tree_plots.plot_first_trees, EDGES[:0], VARIABLES),
        partial(graph_plots.plot_path, pd.DataFrame()),
        partial(graph_plots.plot_graph, pd.DataFrame(), VARIABLES),
        partial(graph_plots.plot_component_sizes, VARIABLES.assign(component=None)),
        partial(graph_plots.plot_components_by_label, VARIABLES.assign(component=None)),
    ],
    ids=lambda plot: plot.func.__name__,
)
def test_a_plot_with_nothing_to_show_says_why(plot):
    ax = style.canvas()
    assert plot(ax=ax) is ax
    assert len(ax.texts) == 1 and not ax.axison


@pytest.fixture(scope="module")
def huge():
    rng, d, k = np.random.default_rng(0), 2131, 30_000
    names = np.array([f"A long name {i}" for i in range(d)], dtype=object)
    first = np.r_[np.arange(1, d), rng.integers(1, d, k - d + 1)]
    edges = pd.DataFrame(
        {
            "tree": np.r_[np.ones(d - 1, int), rng.integers(2, 800, k - d + 1)],
            "var1": names[first],
            "var2": names[(first * rng.random(k)).astype(int)],
            "family": rng.choice(["student", "frank", "bb8"], k),
            "origin": "component",
            "label": rng.choice([f"Sector number {i}" for i in range(40)], k),
        }
    ).assign(tau=0.3, partial_correlation=0.1, loglik=5.0, df=rng.uniform(3, 30, k))
    components = np.r_[np.ones(850, int), rng.integers(2, 900, d - 850)]
    variables = pd.DataFrame({"variable": names, "component": components, "label": edges.label[:d]})
    structure = pd.DataFrame({"position": np.arange(d) + 1, "diagonal": names})
    return {
        "gain": partial(edge_plots.plot_gain_by_tree, edges),
        "df by tree": partial(edge_plots.plot_degrees_of_freedom, edges),
        "matrix": partial(edge_plots.plot_matrix, edges, structure),
        "trees": partial(tree_plots.plot_first_trees, edges, variables),
        "graph": partial(graph_plots.plot_graph, edges, variables),
        "labels": partial(graph_plots.plot_components_by_label, variables),
    }


@pytest.mark.parametrize("name", ["gain", "df by tree", "matrix", "trees", "graph", "labels"])
def test_plots_of_a_huge_model_stay_small_and_their_names_apart(huge, name):
    ax = huge[name](ax=style.canvas())
    assert len(style.png(ax)) < 250_000
    names = [*ax.texts, *(ax.get_xticklabels() + ax.get_yticklabels() if ax.axison else [])]
    # The boxes of slanted text overlap where its letters do not.
    upright = [text for text in names if text.get_text() and text.get_rotation() % 90 == 0]
    boxes = [text.get_window_extent().padded(-1) for text in upright]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_rare_note_is_not_lost_among_hundreds():
    notes = [Note(f"S{i}", "late_listing", "dropped", "starts late") for i in range(500)]
    notes.append(Note("ODD", "jump", "flagged", "looks like a split"))
    found = sections.data_notes(SimpleNamespace(notes=notes))
    *unfolded, everything = found.blocks
    text = "\n".join(block.text for block in unfolded)
    assert everything.folded and len(everything.frame) == 501
    assert "Left out: 500 variables" in text
    assert "looks like a split" in text
    assert len(text.splitlines()) < 60
