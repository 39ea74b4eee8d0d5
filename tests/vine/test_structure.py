import numpy as np
import pyvinecopulib as pv
from hypothesis import given
from hypothesis import strategies as st

from tests.vine.random_vines import random_structure
from vinestore.vine import Structure

PAPER_MATRIX = np.array(
    [
        [4, 0, 0, 0, 0, 0],
        [1, 5, 0, 0, 0, 0],
        [3, 1, 3, 0, 0, 0],
        [6, 3, 1, 6, 0, 0],
        [2, 6, 2, 1, 2, 0],
        [5, 2, 6, 2, 1, 1],
    ]
)
sizes, seeds = st.integers(2, 14), st.integers(0, 10_000)


def edge_set(structure):
    return {
        (frozenset([int(a), int(b)]), frozenset(column[:t].tolist()))
        for a, column in zip(structure.diagonal, structure.columns, strict=True)
        for t, b in enumerate(column)
    }


def accepted_size(structure):
    matrix = np.asfortranarray((structure.matrix()[::-1] + 1).astype(np.uint64))
    return pv.RVineStructure.from_matrix(matrix, check=True).trunc_lvl + 1


def test_the_papers_matrix_holds_the_edges_of_its_density():
    listed = "21 62 36 52 45 61|2 32|6 56|2 42|5 31|26 53|26 46|25 51|236 43|256 41|2356"
    expected = {
        tuple(frozenset(int(c) - 1 for c in part) for part in edge.partition("|")[::2])
        for edge in listed.split()
    }
    structure = Structure.from_matrix(PAPER_MATRIX - 1)
    assert edge_set(structure) == expected
    np.testing.assert_array_equal(structure.matrix() + 1, PAPER_MATRIX)


@given(sizes, seeds, st.integers(0, 6))
def test_a_truncated_matrix_completes_to_a_valid_one(d, seed, depth):
    full = random_structure(d, seed)
    truncated = Structure(full.diagonal, tuple(column[:depth] for column in full.columns))
    completed = truncated.completed()
    assert accepted_size(completed) == d
    assert edge_set(truncated) <= edge_set(completed)


@given(sizes, seeds, st.integers(1, 14))
def test_trees_give_back_their_edges_in_any_preferred_order(d, seed, depth):
    full = random_structure(d, seed)
    columns = list(zip(full.diagonal, full.columns, strict=True))
    trees = [
        np.array([(a, column[t]) for a, column in columns if t < len(column)])
        for t in range(min(depth, d - 1))
    ]
    arranged = Structure.from_trees(trees, np.random.default_rng(seed).permutation(d))
    assert edge_set(arranged) == {edge for edge in edge_set(full) if len(edge[1]) < depth}
    assert accepted_size(arranged.completed()) == d
