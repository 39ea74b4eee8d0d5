import json

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv

import vinestore as vs
from tests.vine.random_vines import gaussian, gaussian_vine, random_vine, vine_on, with_factors
from vinestore.pairs import PairCopula
from vinestore.vine import Structure

NAMES = ["NA", "na", "<script>", "=1+1", "株"]


@pytest.fixture(scope="module")
def model():
    return vs.Model(NAMES, random_vine(5, 0, dependent=0.8))


def factor_model(df=None):
    return vs.Model(NAMES, with_factors(random_vine(5, 0), [gaussian(0.6)] * 5, df))


def test_rows_are_matched_by_column_name(model):
    u = model.sample(20, seed=0)
    shuffled = u[NAMES[::-1]].assign(date="2020-01-01")
    np.testing.assert_array_equal(model.logpdf(shuffled), model.logpdf(u.to_numpy()))
    pd.testing.assert_frame_equal(model.inverse_rosenblatt(model.rosenblatt(shuffled)), u)
    assert model.logpdf(u.iloc[:0]).shape == factor_model().logpdf(u.iloc[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, u: m.logpdf(u.drop(columns="na")), "lacks 'na'"),
        (lambda m, u: m.rosenblatt(u.assign(na=np.nan)), "got nan for 'na' in row 0"),
        (lambda m, u: m.logpdf(u * 100), "copula scale"),
        (lambda m, u: m.logpdf(u.assign(na="x")), "numbers only"),
        (lambda m, u: m.logpdf(u.to_numpy()[:, :3]), "5 columns"),
        (lambda m, u: m.logpdf(pd.concat([u, u.na], axis=1)), "'na' twice"),
        (lambda m, u: m.sample(0), "n must be a whole number"),
        (lambda m, u: m.sample(5, given={"NA": -0.08}), "above 0 and below 1"),
        (lambda m, u: m.sample(5, given={"script": 0.1}), "did you mean '<script>'"),
        (lambda m, u: m.sample(5, given={"@market": 0.1}), "one of the model's"),
        (lambda m, u: m.sample(5, given=pd.Series(0.1, ["na", "na"])), "'na' twice"),
        (lambda m, u: m.sample(5, variables=[]), "one or more names"),
        (lambda m, u: m.sample(5, variables=3), "one or more names"),
        (lambda m, u: vs.Model.from_pyvinecopulib(m.to_pyvinecopulib(), set(NAMES)), "a list of 5"),
        (lambda m, u: m.export("model.txt"), "must end in .json"),
        (lambda m, u: m.export("no/such/folder.json"), "cannot write"),
        (lambda m, u: vs.Model.from_pyvinecopulib(m.to_pyvinecopulib(), list("aabcd")), "distinct"),
        (lambda m, u: factor_model(5.0).to_pyvinecopulib(), "family 'scale'"),
    ],
)
def test_mistakes_are_refused_with_their_cause(model, call, message):
    with pytest.raises(vs.InputError, match=message):
        call(model, model.sample(3, seed=0))


def test_a_nonparametric_pair_is_refused_on_import(model):
    u = np.asfortranarray(model.sample(100, seed=0))
    peer = pv.Vinecop.from_data(u, controls=pv.FitControlsVinecop(family_set=[pv.families.tll]))
    with pytest.raises(vs.InputError, match="nonparametric"):
        vs.Model.from_pyvinecopulib(peer, NAMES)


def test_latent_factors_are_sampled_only_on_request():
    model = factor_model(5.0)
    assert list(model.sample(5, given={"@market": 0.01})) == NAMES
    assert list(model.sample(5, variables=["@volatility", "na"])) == ["@volatility", "na"]
    assert not set(model.edges.var1) - set(NAMES)


def test_an_observed_market_answers_to_the_factors_name(model):
    fitted = vs.fit(model.sample(2e2, seed=0), kind="copula", factors="na")
    by_name, by_role = (fitted.sample(5, seed=0, given={key: 0.01}) for key in ("na", "@market"))
    pd.testing.assert_frame_equal(by_role, by_name)


def test_unlikely_given_values_draw_a_warning():
    star = Structure(np.arange(30), (np.array([29]),) * 29 + (np.empty(0, dtype=int),))
    vine = vine_on(star, lambda *_: gaussian(0.999999))
    model = vs.Model([str(i) for i in range(30)], vine)
    with pytest.warns(vs.VinestoreWarning, match="effective sample size"):
        draws = model.sample(1000, seed=0, given={str(i): 0.2 for i in range(29)})
    assert draws.attrs["effective_sample_size"] < 200


def test_matrices_rebuild_the_same_density(model):
    m = model.matrices()

    def copula_at(j, tree):
        cell = 4 - tree, j
        if m.family[cell] != "independence":
            return PairCopula(
                m.family[cell], int(m.rotation[cell]), tuple(np.trim_zeros(m.params[cell]))
            )

    rebuilt = vs.Model(m.names, vine_on(Structure.from_matrix(m.structure - 1), copula_at))
    u = model.sample(20, seed=0)
    np.testing.assert_array_equal(rebuilt.logpdf(u), model.logpdf(u))


def test_the_json_export_has_the_joint_density_with_the_market_last(tmp_path):
    model, path = factor_model(), tmp_path / "model.json"
    model.export(path)
    u = np.asfortranarray(model.sample(20, seed=0, variables=[*NAMES, "@market"]))
    joint = vs.Model([*NAMES, "m"], type(model.copula)(model.copula.structure, model.copula.edges))
    np.testing.assert_allclose(
        pv.Vinecop.from_file(str(path)).logpdf(u), joint.logpdf(u), atol=1e-6
    )
    assert json.loads(path.read_text())["variables"] == [*NAMES, "@market"]


def test_the_csv_export_holds_every_cell_and_no_formula(model, tmp_path):
    model.export(tmp_path / "model.csv")
    cells = pd.read_csv(tmp_path / "model.csv", keep_default_na=False)
    np.testing.assert_array_equal(
        cells.Matrix, model.matrices().structure[cells.row - 1, cells.col - 1]
    )
    assert len(cells) == 15
    assert (cells.family > 0).sum() == len(model.edges)
    assert not cells.name.str.startswith("=").any()


def test_standard_errors_match_the_gaussian_closed_form():
    u = vs.Model(list("abc"), gaussian_vine(3, 1, dependent=1)).sample(4000, seed=0)
    model = vs.fit(u, kind="copula", preset="dissmann", families=["gaussian"], independence_level=1)
    for edge in model.edges.itertuples():
        rho = edge.params[0]
        expected = (1 - rho**2) / np.sqrt(4000 * (1 + rho**2))
        # The observed information is within a few percent of the expected one at this size.
        assert model.standard_errors(edge.var2, edge.var1) == pytest.approx([expected], rel=0.08)


def test_a_model_prints_as_a_short_summary():
    model = factor_model(5.0)
    assert repr(model).startswith("Vine copula of 5 variables")
    assert f'<td style="text-align:left">{model.n_parameters}</td>' in model._repr_html_()
