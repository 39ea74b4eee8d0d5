import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.vine.random_vines import random_vine
from vinestore.executor import Executor
from vinestore.graph import Graph, partition
from vinestore.graph.result import number_by_size
from vinestore.pairs import PairCopula, fit_pair
from vinestore.select import SelectOptions, fill, fit_components, fit_dissmann
from vinestore.vine import Structure, Vine
from vinestore.vine.convert import from_pyvinecopulib, to_pyvinecopulib

ONE = Executor(1)
GAUSSIAN = SelectOptions(families=["gaussian"], fill_families=["gaussian"], independence_level=1)
QUICK = SelectOptions(families="one_parameter", fill_families="one_parameter")


def graph_of(d, edges):
    from scipy.sparse import coo_array, csgraph

    edges = np.array(edges, dtype=np.int64).reshape(-1, 2)
    links = coo_array((np.ones(len(edges)), edges.T), shape=(d, d))
    component = number_by_size(csgraph.connected_components(links, directed=False)[1])
    return Graph((), 1, component, edges, np.ones(len(edges)), np.ones(d))


def gaussian_rows(r, n=2000):
    return stats.norm.cdf(stats.multivariate_normal(cov=r).rvs(n, random_state=0))


def keys(edges):
    return {(frozenset([e.var1, e.var2]), frozenset(e.conditioning.tolist())) for e in edges}


def random_case(d, seed, n=150):
    rng = np.random.default_rng(seed)
    u = random_vine(d, seed).sample(n, rng, ONE)
    return u, graph_of(
        d, [p for p in itertools.combinations(range(d), 2) if rng.random() < 1.5 / d]
    )


def test_the_papers_separated_pair_is_not_fitted():
    r = np.array([[1, 0.4, 0.7, 0.5], [0.4, 1, 0.7, 0.2], [0.7, 0.7, 1, 0.7], [0.5, 0.2, 0.7, 1]])
    graph = graph_of(4, [(0, 2), (0, 3), (1, 2), (2, 3)])
    vine, counts = fit_components(gaussian_rows(r), graph, GAUSSIAN, ONE)
    assert [count[1:5] for count in counts[:2]] == [(6, 2, 4, 4), (3, 2, 1, 1)]
    # 2 and 4 are strongly dependent given 3, but the graph separates them.
    assert {(tuple(sorted(pair)), tuple(given)) for pair, given in keys(vine.edges)} == {
        ((0, 2), ()),
        ((1, 2), ()),
        ((2, 3), ()),
        ((0, 3), (2,)),
    }


def test_the_papers_toy_fill_gives_its_matrix():
    path = np.array([3, 2, 5, 1, 4, 6]) - 1
    place = np.argsort(path)
    u = gaussian_rows(0.7 ** np.abs(place[:, None] - place))
    graph = graph_of(6, [(0, 3), (0, 5), (1, 4), (3, 5)])
    components = fit_components(u, graph, GAUSSIAN, ONE).vine
    vine = fill(u, components, replace(GAUSSIAN, fill_level=2), ONE).vine
    expected = [
        [3, 0, 0, 0, 0, 0],
        [6, 2, 0, 0, 0, 0],
        [4, 6, 5, 0, 0, 0],
        [1, 4, 6, 1, 0, 0],
        [5, 1, 4, 6, 4, 0],
        [2, 5, 1, 4, 6, 6],
    ]
    np.testing.assert_array_equal(vine.structure.completed().matrix() + 1, expected)
    assert sorted(edge.tree for edge in vine.edges) == [1] * 5 + [2] * 4


@given(
    st.integers(2, 16),
    st.integers(0, 1000),
    st.sampled_from(["columns", "spanning"]),
    st.sampled_from([0, 1, 3, "log", "auto"]),
    st.sampled_from([0, 1, 3]),
    st.sampled_from([None, None, 2]),
)
def test_the_fill_keeps_the_components_in_a_valid_vine(d, seed, how, level, shortlist, truncation):
    u, graph = random_case(d, seed)
    options = replace(
        QUICK, fill=how, fill_level=level, fill_shortlist=shortlist, truncation=truncation
    )
    components = fit_components(u, graph, options, ONE).vine
    vine = fill(u, components, options, ONE).vine
    filled = [edge for edge in vine.edges if edge.origin == "fill"]
    assert keys(vine.edges) - keys(filled) == keys(components.edges)
    assert all(edge.tree <= level for edge in filled if isinstance(level, int))
    assert all(edge.tree <= (truncation or d) for edge in vine.edges)
    assert all(graph.component[edge.var1] != graph.component[edge.var2] for edge in filled)
    loglik = sum(edge.loglik for edge in vine.edges)
    assert to_pyvinecopulib(vine).loglik(np.asfortranarray(u)) == pytest.approx(loglik, abs=1e-5)


def first_fill_tree(u, how, shortlist=0):
    d = u.shape[1]
    singles = Vine(Structure(np.arange(d), (np.empty(0, dtype=np.int32),) * d), ())
    options = replace(GAUSSIAN, fill=how, fill_level=1, fill_shortlist=shortlist)
    return {tuple(sorted([e.var1, e.var2])) for e in fill(u, singles, options, ONE).vine.edges}


def test_each_kind_of_fill_finds_its_optimum_with_or_without_a_shortlist():
    from scipy.sparse.csgraph import minimum_spanning_tree

    u, _ = random_case(10, 5, n=500)
    loglik = np.zeros((10, 10))
    for a, b in itertools.combinations(range(10), 2):
        loglik[a, b] = 1 + fit_pair(u[:, a], u[:, b], families=["gaussian"]).loglik
    tree = set(zip(*minimum_spanning_tree(-loglik).nonzero(), strict=True))
    for shortlist in (0, 2):
        assert first_fill_tree(u, "spanning", shortlist) == tree
        assert first_fill_tree(u, "columns", shortlist) == {
            (a, loglik[a].argmax()) for a in range(9)
        }


def test_the_automatic_level_stops_where_the_dependence_does():
    u = gaussian_rows(0.6 ** np.abs(np.subtract.outer(range(12), range(12))))
    singles = fit_components(u, graph_of(12, []), QUICK, ONE).vine
    vine, counts = fill(u, singles, replace(QUICK, fill_level="auto"), ONE)
    assert len(counts) == 1
    assert [edge.tree for edge in vine.edges] == [1] * 11


def test_dissmann_selects_pyvinecopulibs_vine():
    u = np.asfortranarray(random_case(9, 1, n=400)[0])
    controls = pv.FitControlsVinecop(family_set=[pv.families.gaussian])
    peer = pv.Vinecop.from_data(u, controls=controls)
    vine = fit_dissmann(u, GAUSSIAN, ONE).vine
    assert keys(vine.edges) == keys(from_pyvinecopulib(peer).edges)
    # The two optimisers stop within 1e-4 of each other.
    assert vine.logpdf(u, ONE).sum() == pytest.approx(peer.loglik(u), abs=0.02)


def test_edges_do_not_depend_on_the_number_of_threads():
    u, graph = random_case(25, 2)

    def edges(executor):
        options = SelectOptions(fill="spanning", fill_shortlist=3)
        vine = fill(u, fit_components(u, graph, options, executor).vine, options, executor).vine
        return [(e.var1, e.var2, e.tree, e.copula, e.loglik) for e in vine.edges]

    assert edges(ONE) == edges(Executor(2))


@pytest.mark.parametrize("j", [6, 7])
def test_components_reach_the_authors_log_likelihood(shared, j):
    data = pd.read_csv(shared / "data/copula81.csv")
    reference = pd.read_csv(shared / "reference/component_fits.csv").query("j == @j")
    u = data.to_numpy()
    settings = {"path_length": 30, "max_component": 75, "graph_select": "size", "seed": 0}
    graph = partition(u, graph_index=j, split_large=False, executor=ONE, **settings)
    members = {data.columns.get_loc(name) for name in " ".join(reference.members).split()}
    vine = fit_components(u, graph, SelectOptions(), ONE).vine
    loglik = sum(edge.loglik for edge in vine.edges if edge.var1 in members)
    assert loglik == pytest.approx(reference.loglik.sum(), rel=0.01)


@pytest.mark.parametrize("engine", ["native", "reference"])
def test_an_asymmetric_family_must_win_by_the_margin(engine):
    w = np.random.default_rng(0).random((2, 300))
    u = np.column_stack([PairCopula("clayton", 0, (1.0,)).hinv2(*w), w[1]])
    families = ["gaussian", "clayton"]
    plain, skewed = (fit_pair(*u.T, families=[family]).loglik for family in families)
    for margin, expected in [(skewed - plain - 0.1, "clayton"), (skewed - plain + 0.1, "gaussian")]:
        options = SelectOptions(families=families, family_margin=margin, engine=engine)
        assert fit_dissmann(u, options, ONE).vine.edges[0].copula.family == expected
