import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri
from sklearn.covariance import graphical_lasso as sklearn_lasso

from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.graph import partition, screening, sector_concentration
from vinestore.graph.lasso import graphical_lasso
from vinestore.graph.stars import MAX_INSTABILITY, SUBSAMPLES, instability

PAPER_CORRELATION = np.array(
    [
        [1.0000, 0.2058, 0.1794, 0.7340, 0.7298, 0.7167],
        [0.2058, 1.0000, 0.3212, 0.2643, 0.3158, 0.2848],
        [0.1794, 0.3212, 1.0000, 0.1895, 0.2105, 0.2327],
        [0.7340, 0.2643, 0.1895, 1.0000, 0.9606, 0.9089],
        [0.7298, 0.3158, 0.2105, 0.9606, 1.0000, 0.9378],
        [0.7167, 0.2848, 0.2327, 0.9089, 0.9378, 1.0000],
    ]
)


def sectors(n, sizes, loadings, market=0.3, seed=0):
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(n, 1))
    blocks = [
        market * common + loading * rng.normal(size=(n, 1)) + rng.normal(size=(n, size))
        for size, loading in zip(sizes, loadings, strict=True)
    ]
    scores = np.hstack(blocks)
    return ndtr(scores / scores.std(axis=0))


def as_sets(groups):
    return {frozenset(map(int, group)) for group in groups}


def dense_precision(graph):
    precision = np.diag(graph.precision_diagonal)
    for i, j in (graph.edges.T, graph.edges.T[::-1]):
        precision[i, j] = graph.precision
    return precision


@pytest.mark.parametrize(
    ("penalty", "joined"),
    [(0.9607, [0]), (0.7438, [3, 4, 5]), (0.3452, [0, 3, 4, 5]), (0.2070, [0, 1, 2, 3, 4, 5])],
)
def test_screening_and_lasso_give_the_components_of_the_papers_example(penalty, joined):
    rows = np.linalg.cholesky(PAPER_CORRELATION)
    component = screening.screen(rows, Executor(1)).components(penalty)
    assert np.flatnonzero(component == 1).tolist() == joined
    assert component.max() == 7 - len(joined)
    solved = nx.from_numpy_array(graphical_lasso(PAPER_CORRELATION, penalty))
    assert as_sets([joined]) <= as_sets(nx.connected_components(solved))


@given(st.integers(1, 40), st.integers(3, 30), st.integers(0, 1000))
def test_tiles_give_the_components_of_the_whole_thresholded_matrix(d, n, seed):
    scores = np.random.default_rng(seed).normal(size=(n, d))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(screening, "TILE", 7)
        screened = screening.screen(screening.unit_rows(scores), Executor(1))
    strength = np.abs(np.atleast_2d(np.corrcoef(scores.T)))
    for penalty in (0.2, 0.5, 0.8, 0.99):
        component = screened.components(penalty)
        found = [np.flatnonzero(component == c) for c in range(1, component.max() + 1)]
        expected = nx.connected_components(nx.from_numpy_array(strength > penalty))
        assert as_sets(found) == as_sets(expected)
        keys = [(-len(group), group[0]) for group in found]
        assert keys == sorted(keys)


def test_path_and_edges_are_those_of_huge(shared):
    u = pd.read_csv(shared / "data/copula81.csv")
    path = pd.read_csv(shared / "reference/glasso_path.csv")
    edges = pd.read_csv(shared / "reference/glasso_edges.csv")
    for j, expected in edges.groupby("j"):
        graph = partition(u.to_numpy(), graph_index=j)
        found = {frozenset(u.columns[pair]) for pair in graph.edges}
        assert found == set(map(frozenset, zip(expected.a, expected.b, strict=True)))
    # The reference is written with 15 digits.
    np.testing.assert_allclose([step.penalty for step in graph.path], path["lambda"], rtol=1e-12)
    assert [step.components for step in graph.path] == path.components.tolist()
    assert [step.largest for step in graph.path] == path.largest.tolist()


def test_precision_by_component_is_scikit_learns_on_the_whole_matrix():
    u = sectors(300, [8, 6, 5, 3], [1.5, 1.0, 0.8, 0.1])
    graph = partition(u, max_component=8)
    shifted = np.corrcoef(ndtri(u).T) + graph.penalty * np.eye(22)
    _, expected = sklearn_lasso(shifted, graph.penalty, enet_tol=1e-12, tol=1e-10, max_iter=1000)
    # We stop when no covariance moves by 1e-7.
    np.testing.assert_allclose(dense_precision(graph), expected, atol=1e-6)
    assert graph.path[graph.chosen - 1].largest <= 8 < graph.path[graph.chosen].largest


@given(st.integers(2, 30), st.integers(3, 40), st.floats(0.02, 0.9), st.integers(0, 1000))
def test_lasso_meets_its_optimality_conditions_even_on_singular_matrices(p, n, penalty, seed):
    rng = np.random.default_rng(seed)
    correlation = np.corrcoef(rng.normal(size=(p, n)) + rng.normal(size=n))
    precision = graphical_lasso(correlation, penalty)
    gap = np.linalg.inv(precision) - correlation
    # Inverting magnifies the stopping error by the condition number, up to p / penalty.
    assert np.abs(gap).max() <= penalty + 1e-4
    assert np.abs(gap - penalty * np.sign(precision))[precision != 0].max() < 1e-4


@pytest.mark.parametrize("graph_select", ["size", "stars"])
def test_one_variable_is_its_own_component(graph_select):
    graph = partition(sectors(50, [1], [1.0]), graph_select=graph_select)
    assert graph.component.tolist() == [1]
    assert graph.edges.shape == (0, 2)
    assert graph.precision_diagonal.tolist() == [1.0]


def test_exactly_dependent_columns_are_joined_and_a_constant_one_is_not():
    u = sectors(100, [1], [1.0])
    graph = partition(np.hstack([np.full_like(u, 0.3), u, u, 1 - u]))
    assert graph.path[0].components == 4
    assert graph.component.tolist() == [2, 1, 1, 1]
    assert np.linalg.eigvalsh(dense_precision(graph)).min() > 0


def test_two_variables_are_joined_unless_components_must_be_single():
    u = sectors(100, [2], [1.0])
    assert partition(u).edges.tolist() == [[0, 1]]
    assert partition(u, max_component=1).chosen == 1


def test_splitting_keeps_a_weak_sector_that_the_size_rule_loses():
    strong = sectors(2000, [6, 6], [3.0, 3.0], market=2.5)
    u = np.hstack([strong, sectors(2000, [5], [0.55], market=0.0, seed=1)])
    assert len(partition(u, max_component=6).members()) == 2 + 5
    split = partition(u, max_component=6, split_large=True)
    assert as_sets(split.members()) == as_sets([range(6), range(6, 12), range(12, 17)])
    penalty = np.linalg.inv(dense_precision(split)).diagonal() - 1
    assert penalty[12:] == pytest.approx(split.penalty, abs=1e-6)
    assert penalty[:12].min() > 3 * split.penalty


def test_instability_is_the_chance_that_two_subsamples_disagree():
    graphs = [np.array([1, 2]), np.array([1]), np.array([1, 5]), np.array([1, 2])]
    assert instability(graphs, 3) == pytest.approx((0 + 2 * 0.5 * 0.5 + 2 * 0.25 * 0.75) / 3)


def test_stars_stops_where_scikit_learns_subsample_graphs_turn_unstable():
    u = sectors(400, [3, 3, 3, 3], [2.0, 1.3, 0.9, 0.6], market=0.0)
    graph = partition(u, graph_select="stars", seed=3)
    assert as_sets(graph.members()) == as_sets(np.arange(12).reshape(4, 3))
    assert graph.chosen < partition(u).chosen
    assert len(partition(u, graph_select="stars", max_component=2).members()[0]) <= 2

    def disagreement(penalty):
        rng = np.random.default_rng(3)
        share = np.zeros((12, 12))
        for _ in range(SUBSAMPLES):
            correlation = np.corrcoef(ndtri(u[rng.choice(400, 200, replace=False)]).T)
            solved = sklearn_lasso(correlation + penalty * np.eye(12), penalty, enet_tol=1e-8)
            share += (solved[1] != 0) / SUBSAMPLES
        return np.mean((2 * share * (1 - share))[np.triu_indices(12, 1)])

    assert disagreement(graph.penalty) <= MAX_INSTABILITY
    assert disagreement(graph.path[graph.chosen].penalty) > MAX_INSTABILITY


@pytest.mark.parametrize("options", [{}, {"graph_select": "stars", "split_large": True}])
def test_graph_does_not_depend_on_the_number_of_workers(options, monkeypatch):
    monkeypatch.setattr(screening, "TILE", 16)
    u = sectors(200, [20, 10, 10], [1.2, 1.0, 0.7])
    one, three = (partition(u, max_component=15, executor=Executor(k), **options) for k in (1, 3))
    assert one.path == three.path
    np.testing.assert_array_equal(dense_precision(one), dense_precision(three))


def test_the_whole_correlation_matrix_is_never_held():
    partition(sectors(30, [4], [1.0]))
    u = np.random.default_rng(0).uniform(size=(40, 4000))
    tracemalloc.start()
    partition(u, executor=Executor(1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2 / 5


@pytest.mark.parametrize(
    "options",
    [{"graph_index": 31}, {"graph_index": 0}, {"max_component": 0}, {"graph_select": "best"}],
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(InputError, match=f"{next(iter(options))} must be"):
        partition(sectors(20, [2], [1.0]), **options)


@pytest.mark.parametrize("value", [0.0, 1.0, np.inf])
def test_values_off_the_copula_scale_are_refused(value):
    with pytest.raises(InputError, match="strictly between 0 and 1"):
        partition(np.array([[0.2, 0.4], [value, 0.5]]))


def test_concentration_is_the_share_of_the_most_frequent_sector():
    table = sector_concentration(
        np.array([1, 1, 1, 1, 2, 2, 3, 3, 4]), ["b", "a", "a", None, "c", "c", None, None, "a"]
    )
    assert table["size"].tolist() == [4, 2, 2]
    assert table.label[:2].tolist() == ["a", "c"]
    np.testing.assert_array_equal(table.concentration, [0.5, 1.0, np.nan])
