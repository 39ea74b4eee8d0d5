import pickle
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.vine.random_vines import gaussian, gaussian_vine, random_vine, with_factors
from vinestore.errors import InputError
from vinestore.store.rows.copula import vine_from, vine_rows
from vinestore.vine import Edges


def described(edges):
    return [
        (e.var1, e.var2, e.conditioning.tolist(), e.copula, e.loglik, e.origin, e.component)
        for e in edges
    ]


@given(st.integers(2, 8), st.integers(0, 1000))
def test_edges_behave_like_a_tuple_of_them(d, seed):
    vine = random_vine(d, seed)
    listed = tuple(
        replace(e, loglik=0.5 * i, component=i or None) for i, e in enumerate(vine.edges)
    )
    edges = pickle.loads(pickle.dumps(Edges.of(listed)))
    assert described(edges) == described(listed)
    assert described(edges[::-2]) == described(listed[::-2])
    assert described(edges[edges.tree == 2]) == described(e for e in listed if e.tree == 2)
    assert described(listed[:1] + edges + edges[1:]) == described(listed[:1] + listed + listed[1:])
    rows = vine_rows(replace(vine, edges=edges), [f"V{i}" for i in range(d)])
    rows["edges"] = rows["edges"].take(np.arange(len(edges))[::-1].copy())
    assert described(vine_from(rows).edges) == described(listed)


def test_factor_trees_can_be_put_under_edges_and_taken_away_again():
    vine = random_vine(6, 1)
    raised = with_factors(vine, [gaussian(0.5)] * 6, df=5.0).edges
    assert all(edge.conditioning[:2].tolist() == [6, 7] for edge in raised[12:])
    assert [e[:4] for e in described(raised.without_lowest_trees(2))] == [
        e[:4] for e in described(vine.edges)
    ]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("family", "plackett", "family must be one of"),
        ("rotation", 90, "rotation of gaussian must be 0"),
        ("params", [1.5], "rho of gaussian must be between"),
        ("params", [0.5, 4.0], r"params of gaussian must be \(rho\)"),
    ],
)
def test_a_stored_edge_that_is_no_copula_is_refused(column, value, message):
    rows = vine_rows(gaussian_vine(3, 0, dependent=1), list("abc"))
    edges = rows["edges"].to_pylist()
    edges[1][column] = value
    with pytest.raises(InputError, match=message):
        vine_from(rows | {"edges": pa.Table.from_pylist(edges, rows["edges"].schema)})
