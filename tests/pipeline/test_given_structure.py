import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from scipy.special import ndtr

import vinestore as vs
from tests.select.test_fixed import FAMILIES, clear_copula, draws, peer_controls
from tests.vine.random_vines import random_vine
from vinestore.errors import InputError

QUICK = {"kind": "copula", "families": FAMILIES, "workers": 1}


@pytest.fixture(scope="module")
def table():
    u = draws(random_vine(5, 3, dependent=1, copula=clear_copula), 500)
    return pd.DataFrame(u, columns=list("abcde"))


@pytest.mark.parametrize("half_life", [None, 150])
@pytest.mark.parametrize("trees", [2, 4])
def test_a_fit_on_a_pyvinecopulib_structure_is_pyvinecopulibs(table, trees, half_life):
    structure = pv.DVineStructure([3, 1, 5, 2, 4], trunc_lvl=trees)
    settings = {"independence_level": 1, "family_margin": 0, "half_life": half_life}
    model = vs.fit(table, structure=structure, **QUICK, **settings)
    u = np.asfortranarray(table)
    controls = peer_controls(500, half_life)
    controls.trunc_lvl = trees
    peer = pv.Vinecop.from_data(u, structure=structure, controls=controls)
    assert model.settings["method"] == "given" and model.edges.tree.max() == trees
    np.testing.assert_allclose(model.logpdf(table), np.log(peer.pdf(u)), atol=0.02)
    for same in (peer, structure.matrix, structure.matrix[::-1].tolist()):
        again = vs.fit(table, structure=same, **QUICK, **settings)
        pd.testing.assert_frame_equal(again.edges, model.edges)


@pytest.mark.parametrize("factors", [0, 1, 2, "b"])
def test_a_models_own_matrices_give_its_structure_again(table, factors):
    first = vs.fit(table, factors=factors, **QUICK).matrices()
    second = vs.fit(table.iloc[:, ::-1], structure=first, **QUICK).matrices()
    assert set(second.names) == set(first.names)
    by_name = [np.array(["", *m.names])[m.structure] for m in (first, second)]
    np.testing.assert_array_equal(*by_name)
    if factors != "b":
        bare = vs.fit(table, structure=first.structure, **QUICK).matrices()
        np.testing.assert_array_equal(bare.structure, first.structure)


def test_factors_that_are_asked_for_go_below_the_structure(table, tmp_path):
    model = vs.fit(table, structure=pv.CVineStructure([1, 2, 3, 4, 5]), factors=1, **QUICK)
    assert model.edges.groupby("tree").var2.agg(set)[[1, 2]].tolist() == [{"@market"}, {"e"}]
    store = vs.Store(tmp_path / "store.duckdb")
    store.save("given", model)
    pd.testing.assert_frame_equal(store.load("given").edges, model.edges)


@pytest.mark.parametrize(
    ("structure", "settings", "message"),
    [
        ("dvine", {}, "a pyvinecopulib structure, or a square matrix.*got str"),
        ([1, 2, 3], {}, r"got the shape \(3,\)"),
        ([[0, 0], [-1, 1]], {}, "numbers, 1 to 2, and zeros; got -1"),
        (np.ones((5, 5)), {}, "not triangular"),
        (np.tri(5), {}, "diagonal does not hold each of 1 to 5 once"),
        (
            [[1, 0, 0], [3, 2, 0], [3, 3, 3]],
            {},
            "column 1 breaks the proximity condition in tree 2",
        ),
        (
            [[1, 0, 0], [3, 2, 0], [2, 1, 3]],
            {},
            "column 2 has an entry that is not on the diagonal",
        ),
        (pv.DVineStructure([1, 2, 3, 4]).matrix, {}, "the data's 5 variables.*got 4"),
        (pv.DVineStructure([1, 2, 3, 4, 5, 6]).matrix, {}, "the data's 5 variables.*got 6"),
        (pv.CVineStructure([1, 2, 3, 4, 5, 6]).matrix, {"factors": 2}, "factors must be 1 for"),
        (pv.DVineStructure([1, 2, 3, 4, 5]).matrix, {"factors": "a"}, "factors must be a number"),
        (pv.DVineStructure([1, 2, 3, 4, 5]).matrix, {"method": "gaussian_graph"}, "needs a vine"),
        (None, {"method": "given"}, "needs a structure"),
    ],
)
def test_what_cannot_be_fitted_is_refused(table, structure, settings, message):
    with pytest.raises(InputError, match=message):
        vs.fit(table, structure=structure, **QUICK, **settings)


@pytest.mark.filterwarnings("ignore::vinestore.errors.VinestoreWarning")
def test_a_dropped_column_does_not_pass_for_a_latent_factor(table):
    with pytest.raises(InputError, match="got 5 variables. c was dropped"):
        vs.fit(table.assign(c=0.5), structure=pv.CVineStructure([1, 2, 3, 4, 5]), **QUICK)


def test_two_variables_cannot_have_a_latent_factor(table):
    with pytest.raises(InputError, match="the data's 2 variables"):
        vs.fit(table[["a", "b"]], structure=pv.CVineStructure([1, 2, 3]), **QUICK)


@pytest.mark.parametrize("rotations", [[0, 180], "none", 180, "90, 270"])
def test_only_the_allowed_rotations_appear(table, rotations):
    settings = QUICK | {"families": ["clayton", "gumbel"], "fill_families": ["clayton"]}
    model = vs.fit(table, rotations=rotations, max_component=2, **settings)
    assert len(model.edges) and set(model.edges.rotation) <= set(model.settings["rotations"])


def test_a_quarter_turn_is_allowed_in_both_directions_or_in_neither(table):
    with pytest.raises(InputError, match="rotations must have both 90 and 270 or neither"):
        vs.fit(table, rotations=[0, 90], **QUICK)


@pytest.mark.parametrize("skewed", [False, True])
def test_the_market_links_follow_the_half_life(skewed):
    rng = np.random.default_rng(0)
    rho = np.repeat([0.2, 0.8], [900, 300])[:, None]
    z = rho * rng.standard_normal((1200, 1)) + np.sqrt(1 - rho**2) * rng.standard_normal((1200, 20))
    settings = {"families": ["gaussian"], "truncation": 0, "skewed_links": skewed}
    model = vs.fit(z, kind="observations", half_life=60, workers=1, **settings)
    assert model.edges.params.str[0].mean() == pytest.approx(0.8, abs=0.05)


def test_a_weighted_standard_error_counts_the_effective_rows():
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 6000)
    model = vs.fit(ndtr(z), **QUICK | {"families": ["gaussian"]}, half_life=500)
    (rho,), rows = model.edges.params[0], 2 * 500 / np.log(2)
    expected = (1 - rho**2) / np.sqrt(rows * (1 + rho**2))
    assert model.standard_errors("V1", "V2")[0] == pytest.approx(expected, rel=0.08)
