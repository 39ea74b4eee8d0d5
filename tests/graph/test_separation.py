import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vinestore.graph.separation import adjacency_bits, separated


def bit_sets(d, sets):
    mask = np.zeros((len(sets), 64 * ((d + 63) // 64)), dtype=bool)
    for row, members in zip(mask, sets, strict=True):
        row[list(members)] = True
    return np.packbits(mask, axis=1, bitorder="little").view(np.uint64)


def test_the_papers_example_separates_2_from_4_given_3():
    adjacency = adjacency_bits(5, np.array([(1, 3), (1, 4), (2, 3), (3, 4)]))
    sets = bit_sets(5, [{3}, {1}, set()])
    found = separated(adjacency, [2, 1, 2, 2], [4, 4, 4, 4], sets, [0, 0, 1, 2])
    assert found.tolist() == [True, False, False, False]


def test_no_queries_and_no_edges_are_answered():
    adjacency = adjacency_bits(2, np.empty((0, 2), int))
    assert separated(adjacency, [], [], bit_sets(2, []), []).shape == (0,)
    assert separated(adjacency, [0], [1], bit_sets(2, [set()]), [0]).tolist() == [True]


@given(st.sampled_from([2, 9, 63, 64, 65, 200]), st.floats(0.5, 4), st.integers(0, 1000))
def test_separation_is_the_lack_of_a_path_in_networkx(d, degree, seed):
    rng = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(d, int(degree * d), seed=seed)
    orders = [rng.permutation(d) for _ in range(20)]
    sets = [order[2 : 2 + rng.integers(d - 1)] for order in orders]
    first, second = np.array(orders)[:, :2].T
    adjacency = adjacency_bits(d, np.array(graph.edges))
    found = separated(adjacency, first, second, bit_sets(d, sets[::-1]), np.arange(20)[::-1])
    for a, b, cut, answer in zip(first, second, sets, found, strict=True):
        assert answer != nx.has_path(graph.subgraph(set(graph) - set(cut)), a, b)
