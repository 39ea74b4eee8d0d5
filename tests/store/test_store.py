import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.store.helpers import (
    AWKWARD,
    random_model,
    rebuilt_from_views,
    row_counts,
    uniform_rows,
)
from tests.vine.random_vines import gaussian, random_vine, with_factors
from vinestore.errors import InputError, StoreError
from vinestore.model import Model
from vinestore.risk.holdings import Holdings
from vinestore.store import Store
from vinestore.store.rows.risk_figures import load_with_key, save_risk

# A rebuilt vine adds the same terms in another order.
ROUNDING = 1e-10


@settings(max_examples=8, suppress_health_check=list(HealthCheck))
@given(d=st.integers(2, 9), seed=st.integers(0, 1000), dependent=st.sampled_from([0.6, 0.0, 1.0]))
def test_a_random_vine_keeps_its_density_when_loaded_or_rebuilt(store, d, seed, dependent):
    model = Model([f"S{i}" for i in range(d)], random_vine(d, seed, dependent))
    store.save("random", model, replace=True)
    u, loaded = uniform_rows(d), store.load("random")
    np.testing.assert_array_equal(loaded.logpdf(u), model.logpdf(u))
    np.testing.assert_array_equal(loaded.matrices().structure, model.matrices().structure)
    pd.testing.assert_frame_equal(loaded.edges, model.edges)
    rebuilt = rebuilt_from_views(store, "random")
    np.testing.assert_allclose(rebuilt.logpdf(u), model.logpdf(u), atol=ROUNDING)


def test_latent_factors_appear_in_edges_and_structure_but_not_in_variables(store):
    model = Model(list("abcd"), with_factors(random_vine(4, 1), [gaussian(0.5)] * 4, df=8.0))
    store.save("latent", model)
    assert store.sql("from variables where model = 'latent'").variable.tolist() == list("abcd")
    assert set(store.sql("from edges where model = 'latent' and tree = 2").var2) == {"@volatility"}
    assert len(store.sql("from structure where model = 'latent'")) == 6
    u = uniform_rows(4, 5)
    np.testing.assert_array_equal(store.load("latent").logpdf(u), model.logpdf(u))


def test_the_structure_view_is_the_lower_triangular_matrix(store):
    matrices = random_model().matrices()
    names = np.array(matrices.names)
    for j, row in enumerate(store.sql("from structure order by position").itertuples()):
        assert (row.position, row.diagonal) == (j + 1, names[matrices.structure[j, j] - 1])
        assert list(row.entries) == list(names[matrices.structure[j + 1 :, j] - 1])


def test_an_import_from_pyvinecopulib_is_stored_without_data(store):
    peer = random_model(4, 3).to_pyvinecopulib()
    store.save("imported", Model.from_pyvinecopulib(peer, list("wxyz")))
    row = store.sql("from models where model = 'imported'").iloc[0]
    assert (row.method, row.d) == ("import", 4)
    assert row[["data_id", "n", "loglik", "aic", "seconds", "seed"]].isna().all()
    assert store.sql("from edges where model = 'imported'").loglik.isna().all()
    u = uniform_rows(4)
    # The agreement that the project promises with pyvinecopulib.
    np.testing.assert_allclose(store.load("imported").logpdf(u), np.log(peer.pdf(u)), atol=1e-6)
    with pytest.raises(InputError, match="data"):
        store.compare("imported", "first")


def test_a_name_is_overwritten_only_on_request(store):
    before = row_counts(store)
    store.save("first", random_model())
    store.save("first", store.load("first"))
    with pytest.raises(InputError, match="'first' is taken by a different model.*replace=True"):
        store.save("first", random_model(seed=1))
    assert row_counts(store) == before
    store.save("first", random_model(3), replace=True)
    assert store.models().d.tolist() == [3]
    assert row_counts(store)["variables"] == 3


def test_removing_deletes_only_what_no_other_model_uses(store):
    before = row_counts(store)
    store.save("copy", store.load("first"))
    assert row_counts(store)["edges"] == before["edges"]
    store.save("other", random_model(seed=2))
    store.remove("first")
    store.remove("other")
    assert row_counts(store) == before
    pd.testing.assert_frame_equal(store.load("copy").edges, random_model().edges)
    store.remove("copy")
    assert not any(row_counts(store).values())


def test_awkward_names_stay_text(tmp_path):
    store = Store(tmp_path / "it's $here" / "store.duckdb")
    variables = [*AWKWARD, "na"]
    model = random_model(len(variables), names=variables)
    for name in AWKWARD:
        store.save(name, model)
    assert sorted(store.models().model) == sorted(AWKWARD)
    assert store.load("../up").variables == variables
    assert "<script>" not in store._repr_html_()
    assert "&lt;script&gt;" in store._repr_html_()
    assert {path.name for path in tmp_path.rglob("*")} <= {
        "it's $here",
        "store.duckdb",
        "store.duckdb.lock",
    }


@pytest.mark.parametrize("name", ["", " ", "two\nlines", "\ud800", None, 3])
def test_a_name_must_be_a_line_of_text(store, name):
    with pytest.raises(InputError, match="name must be one line"):
        store.save(name, random_model())


def test_mistakes_name_their_cause(store, tmp_path):
    for call in (store.load, store.remove, store.compare):
        with pytest.raises(InputError, match=r"stored model \('first'\); got 'frist'"):
            call("frist")
    with pytest.raises(InputError, match="model must be a vinestore.Model; got str"):
        store.save("name", "model")
    with pytest.raises(StoreError, match="there is no store"):
        Store(tmp_path / "nowhere" / "store.duckdb").models()
    assert not (tmp_path / "nowhere").exists()
    with pytest.raises(StoreError, match="got a folder"):
        Store(tmp_path).models()


@pytest.mark.parametrize("folder", ["what if?", "a\\b", "\udcff"], ids=ascii)
def test_a_path_that_duckdb_would_misread_is_refused(tmp_path, folder):
    with pytest.raises(InputError, match="a store's path must be"):
        Store(tmp_path / folder / "store.duckdb")


def test_a_store_prints_as_a_summary(store, tmp_path):
    headline, _, row = repr(store).splitlines()
    assert headline.endswith("store.duckdb: 1 model")
    assert row.split()[:3] == ["first", "import", "5"]
    assert repr(Store(tmp_path / "new.duckdb")).endswith("not created yet")


def test_risk_figures_replace_their_like_and_go_with_their_model(store):
    _, loaded = load_with_key(store, "first")

    book = Holdings(
        pd.Series({"A": 1.0}, name="weight").rename_axis("variable"), [0], "money", "2024-12-31"
    )

    def figures(horizon, value):
        key = {"scenario": "", "horizon": horizon, "as_of": "2024-12-31"}
        table = pd.DataFrame(key | {"level": [0.95, 0.99], "value_at_risk": value})
        return "O'Neil", book, {"risk": table}

    for horizon, value in [(1, 0.1), (10, 0.2), (1, 0.3)]:
        save_risk(store, "first", loaded, *figures(horizon, value))
    assert store.sql("from risk order by horizon").value_at_risk.tolist() == [0.3, 0.3, 0.2, 0.2]
    store.save("first", random_model(seed=4), replace=True)
    assert store.sql("from risk").empty
    with pytest.raises(StoreError, match="was replaced while"):
        save_risk(store, "first", loaded, *figures(1, 0.1))
