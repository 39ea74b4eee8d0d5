import pickle

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from vinestore.errors import InputError
from vinestore.pairs import INDEPENDENCE, PairCopula, normal_cdf, normal_scores
from vinestore.pairs.families import FAMILIES

MODERATE = {
    "independence": (),
    "gaussian": (0.55,),
    "student": (-0.4, 5.5),
    "clayton": (1.2,),
    "gumbel": (1.6,),
    "frank": (-4.0,),
    "joe": (2.0,),
    "bb1": (0.5, 1.4),
    "bb6": (1.3, 1.4),
    "bb7": (1.5, 0.8),
    "bb8": (3.0, 0.7),
    "tawn1": (0.4, 1.0, 2.0),
    "tawn2": (1.0, 0.6, 3.0),
    "tawn": (0.4, 0.7, 3.0),
    "scale": (6.0,),
    "student_clayton": (0.6, 5.0, 0.25),
}
COPULAS = [
    PairCopula(name, rotation, params)
    for name, params in MODERATE.items()
    for rotation in FAMILIES[name].rotations
]
PORTABLE = [copula for copula in COPULAS if copula.family not in ("scale", "student_clayton")]
U, V = np.random.default_rng(0).uniform(0.002, 0.998, (2, 203))


def everything(copula, u, v):
    return np.array(copula.logpdf_and_hfuncs(u, v))


def label(copula):
    return f"{copula.family}-{copula.rotation}"


@st.composite
def copulas(draw):
    family = FAMILIES[draw(st.sampled_from(list(FAMILIES)))]
    params = [draw(st.floats(low, high)) for _, low, high in family.parameters]
    if family.name in ("gaussian", "student"):
        params[0] *= 0.9999
    return PairCopula(family.name, draw(st.sampled_from(family.rotations)), tuple(params))


@pytest.mark.parametrize("copula", PORTABLE, ids=label)
def test_agrees_with_pyvinecopulib(copula):
    peer, data = copula.to_pyvinecopulib(), np.column_stack([U, V])
    expected = np.log(peer.pdf(data)), peer.hfunc1(data), peer.hfunc2(data)
    # The peer's plain powers lose a few digits even this far from the edges.
    np.testing.assert_allclose(everything(copula, U, V), expected, rtol=0, atol=1e-10)
    # Its inverses bisect 35 times.
    np.testing.assert_allclose(copula.hinv2(U, V), peer.hinv2(data), atol=1e-8)
    np.testing.assert_allclose(copula.hinv1(U, V), peer.hinv1(data), atol=1e-8)
    assert copula.tau == pytest.approx(peer.tau, abs=1e-9)
    assert PairCopula.from_pyvinecopulib(peer) == copula


@settings(max_examples=300)
@given(copulas())
def test_the_inverses_undo_the_h_functions(copula):
    # The density, up to 1e4 or so, magnifies the rounding of u.
    np.testing.assert_allclose(copula.hfunc2(copula.hinv2(U, V), V), U, rtol=0, atol=1e-9)
    np.testing.assert_allclose(copula.hfunc1(U, copula.hinv1(U, V)), V, rtol=0, atol=1e-9)


@settings(max_examples=100)
@given(copulas())
def test_flipping_exchanges_the_arguments(copula):
    flipped = copula.flip()
    expected = everything(copula, U, V)[[0, 2, 1]]
    np.testing.assert_allclose(everything(flipped, V, U), expected, rtol=1e-10, atol=1e-10)
    assert flipped.flip() == copula
    assert flipped.tau == pytest.approx(copula.tau, abs=1e-12)
    assert flipped.upper_tail == pytest.approx(copula.upper_tail, abs=1e-12)


@pytest.mark.parametrize("copula", COPULAS, ids=label)
def test_a_row_does_not_depend_on_its_neighbours(copula):
    whole, drawn = everything(copula, U, V), copula.hinv2(U, V)
    for rows in (slice(0, 0), slice(5, 6), slice(3, 18), slice(7, 40)):
        np.testing.assert_array_equal(everything(copula, U[rows], V[rows]), whole[:, rows])
        np.testing.assert_array_equal(copula.hinv2(U[rows], V[rows]), drawn[rows])


@pytest.mark.parametrize("copula", COPULAS, ids=label)
def test_tails_are_the_limits_of_the_h_functions(copula):
    # By l'Hopital's rule, C(q, q) / q tends to F(q | q) summed over both arguments.
    q = np.array([1e-9, 1 - 1e-9])
    lower, upper = everything(copula, q, q)[1:].sum(axis=0)
    # At q = 1e-9 the slowest of these, the Gaussian and Gumbel's lower corner, are 2e-3 off.
    assert (copula.lower_tail, copula.upper_tail) == pytest.approx((lower, 2 - upper), abs=3e-3)


@pytest.mark.parametrize(
    "copula",
    [
        PairCopula("frank", 0, (35.0,)),
        PairCopula("frank", 0, (0.04,)),
        PairCopula("joe", 90, (30.0,)),
        PairCopula("bb6", 0, (6.0, 8.0)),
        PairCopula("bb7", 0, (6.0, 25.0)),
        PairCopula("bb7", 0, (1.0, 0.01)),
        PairCopula("bb8", 0, (8.0, 0.99999)),
        PairCopula("bb8", 0, (8.0, 1e-4)),
        PairCopula("tawn1", 0, (0.3, 1.0, 60.0)),
        PairCopula("scale", 0, (3.0,)),
    ],
    ids=label,
)
def test_tau_at_extreme_parameters_is_that_of_a_sample(copula):
    w, v = stats.qmc.Sobol(2, seed=0).random(2**14).T.copy()
    sample_tau = stats.kendalltau(copula.hinv2(w, v), v).statistic
    assert copula.tau == pytest.approx(sample_tau, abs=5e-4)  # quasi-random error is about 1e-4


def test_scale_is_the_copula_of_a_t_variable_and_its_volatility():
    rng, df = np.random.default_rng(1), 5.0
    chi = rng.chisquare(df, 5000)
    u, w = stats.t.cdf(rng.normal(size=chi.size) / np.sqrt(chi / df), df), stats.chi2.sf(chi, df)
    for uniform in everything(PairCopula("scale", 0, (df,)), u, w)[1:]:
        assert stats.kstest(uniform, "uniform").pvalue > 0.01


@pytest.mark.parametrize("copula", COPULAS, ids=label)
def test_a_row_with_a_missing_value_is_independent(copula):
    def results(u, v):
        return np.array([*everything(copula, u, v), copula.hinv1(u, v), copula.hinv2(u, v)])

    u, v = U.copy(), V.copy()
    u[[4, 5]] = v[[5, 6]] = np.nan
    expected = results(U, V)
    expected[:, 4:7] = np.zeros(3), v[4:7], u[4:7], v[4:7], u[4:7]
    np.testing.assert_array_equal(results(u, v), expected)


def test_only_what_is_asked_for_is_returned_and_read_only_input_is_accepted():
    u = U.copy()
    u.flags.writeable = False
    values = COPULAS[3].logpdf_and_hfuncs(u, V, logpdf=False, hfunc1=False)
    assert values.logpdf is None and values.hfunc1 is None
    np.testing.assert_array_equal(values.hfunc2, everything(COPULAS[3], U, V)[2])
    with pytest.raises(ValueError, match="one length"):
        COPULAS[3].logpdf_and_hfuncs(U, V[:50])


def test_logpdf_broadcasts_and_refuses_values_off_the_copula_scale():
    copula = COPULAS[3]
    assert copula.logpdf(U[:3, None], V[:4]).shape == (3, 4)
    assert copula.logpdf(U[0], V[0]) == everything(copula, U, V)[0, 0]
    with pytest.raises(InputError, match=r"v must be on the copula scale.*1\.5 at position 1"):
        copula.logpdf([0.5, 0.5], [0.5, 1.5])


def test_a_pickle_holds_no_address_of_compiled_code():
    used = PairCopula("student", 0, (0.3, 4.0))
    used.hinv2(U, used.hfunc1(U, V))
    assert pickle.dumps(used) == pickle.dumps(PairCopula("student", 0, (0.3, 4.0)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("normal", 0, (0.5,)), "family must be one of"),
        (("frank", 90, (2.0,)), "rotation of frank must be 0; got 90"),
        (("bb1", 0, (0.5,)), r"params of bb1 must be \(theta, delta\)"),
        (("gumbel", 0, 2.0), r"params of gumbel must be \(theta\)"),
        (("gumbel", 0, (0.9,)), "theta of gumbel must be between 1 and 50; got 0.9"),
        (("gaussian", 0, (np.nan,)), "rho of gaussian must be between -1 and 1; got nan"),
        (("tawn1", 0, (0.5, 0.5, 2.0)), "psi2 of tawn1 must be 1; got 0.5"),
    ],
)
def test_an_invalid_copula_is_refused_with_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        PairCopula(*arguments)


def test_bounds_are_those_of_pyvinecopulib():
    for copula in PORTABLE[1:]:
        if copula.family not in ("tawn1", "tawn2"):
            peer = copula.to_pyvinecopulib()
            expected = np.column_stack([peer.parameters_lower_bounds, peer.parameters_upper_bounds])
            assert [list(p[1:]) for p in FAMILIES[copula.family].parameters] == expected.tolist()


def test_vinecopula_codes_round_trip():
    assert PairCopula("bb7", 90, (1.5, 0.8)).vinecopula_code() == (29, -1.5, -0.8)
    assert PairCopula("tawn2", 270, (1.0, 0.6, 3.0)).vinecopula_code() == (234, -3.0, 0.6)
    assert INDEPENDENCE.vinecopula_code() == (0, 0.0, 0.0)
    for copula in PORTABLE:
        if copula.family != "tawn":
            assert PairCopula.from_vinecopula_code(*copula.vinecopula_code()) == copula


@pytest.mark.parametrize(
    ("copula", "accepted_by_r"),
    [
        (PairCopula("student", 0, (-1.0, 2.0)), lambda par, par2: par > -1 and par2 > 2),
        (PairCopula("gaussian", 0, (1.0,)), lambda par, _: par < 1),
        (PairCopula("joe", 90, (1.0,)), lambda par, _: par < -1),
        (PairCopula("frank", 0, (0.0,)), lambda par, _: par != 0),
        (PairCopula("bb1", 270, (0.0, 2.0)), lambda par, _: par < 0),
        (PairCopula("tawn2", 0, (1.0, 0.0, 3.0)), lambda _, par2: par2 > 0),
    ],
)
def test_a_parameter_on_a_bound_that_r_excludes_moves_just_inside(copula, accepted_by_r):
    code = copula.vinecopula_code()
    assert accepted_by_r(*code[1:])
    assert PairCopula.from_vinecopula_code(*code).params == pytest.approx(copula.params, abs=2e-9)


def test_what_another_library_lacks_is_refused():
    with pytest.raises(InputError, match="volatility"):
        PairCopula("scale", 0, (5.0,)).to_pyvinecopulib()
    with pytest.raises(InputError, match="psi1 or psi2"):
        PairCopula("tawn", 0, (0.4, 0.7, 3.0)).vinecopula_code()
    with pytest.raises(InputError, match="nonparametric"):
        PairCopula.from_pyvinecopulib(pv.Bicop(family=pv.BicopFamily.tll))
    with pytest.raises(InputError, match="codes; got 11"):
        PairCopula.from_vinecopula_code(11, 0.5)


def test_a_vine_of_vinecopula_codes_has_the_density_that_r_gives(shared):
    edges = pd.read_csv(shared / "reference/vine6_model.csv")
    points = pd.read_csv(shared / "reference/vine6_points.csv")
    known = {(k, frozenset()): points[str(k)].to_numpy().copy() for k in range(1, 7)}
    total = 0.0
    for edge in edges.sort_values("row", ascending=False).itertuples():
        earlier = frozenset(edges.entry[(edges.col == edge.col) & (edges.row > edge.row)])
        copula = PairCopula.from_vinecopula_code(edge.family, edge.par, edge.par2)
        values = everything(copula, known[edge.entry, earlier], known[edge.diagonal, earlier])
        total += values[0]
        known[edge.entry, earlier | {edge.diagonal}] = values[2]
        known[edge.diagonal, earlier | {edge.entry}] = values[1]
    np.testing.assert_allclose(total, points.logpdf, rtol=0, atol=1e-8)


def test_normal_functions_match_scipy_in_any_shape():
    tails = np.geomspace(1e-10, 0.5, 300)
    u = np.stack([tails, 1 - tails[::-1]]).T
    np.testing.assert_allclose(normal_scores(u), stats.norm.ppf(u), rtol=2e-14)
    assert normal_scores(0.5) == 0 and normal_scores(0.0) == normal_scores(1e-10)
    z = np.linspace(-30, 9, 1000).reshape(10, 4, 25)[:, ::2]
    # The rounding of z^2 / 2, up to 450, is the relative error far out.
    np.testing.assert_allclose(normal_cdf(z), stats.norm.cdf(z), rtol=3e-13)
