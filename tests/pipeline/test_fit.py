import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.store.helpers import AWKWARD, QUICK
from vinestore.data import Panel, simulate_market
from vinestore.errors import InputError, VinestoreWarning
from vinestore.pipeline import compute
from vinestore.pipeline.fit import fit
from vinestore.pipeline.settings import resolve
from vinestore.store import Store

METHODS = [
    {"preset": "paper"},
    {"factors": 1},
    {"factors": 2},
    {"factors": "V1"},
    {"preset": "dissmann"},
    {"method": "gaussian_graph"},
    {"method": "gaussian_graph_refit"},
    {"method": "gaussian_factor", "n_factors": 1},
    {"method": "student_factor", "n_factors": 1},
]
each_method = pytest.mark.parametrize(
    "method", METHODS, ids=lambda method: "-".join(map(str, method.values()))
)


def correlated(n, d, rho=0.6):
    rng = np.random.default_rng(d)
    return np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * rng.normal(size=(n, d))


def fit_observations(table, **settings):
    return fit(table, **QUICK | {"kind": "observations"} | settings)


def assert_sound(model):
    assert np.isfinite([model.loglik, model.aic, model.bic, model.gic]).all()
    draws = model.sample(50, seed=0).to_numpy()
    assert ((draws > 0) & (draws < 1)).all()
    assert np.isfinite(model.logpdf(draws)).all()


def test_one_variable_is_refused():
    with pytest.raises(InputError, match="at least 2 usable variables"):
        fit_observations(correlated(100, 1))


@each_method
@pytest.mark.parametrize("d", [2, 3])
def test_two_or_three_variables_give_back_their_dependence(d, method):
    table = correlated(300, d)
    model = fit_observations(table, **method)
    assert_sound(model)
    draws = model.sample(2000, seed=0)
    tau = stats.kendalltau(draws.V1, draws.V2).statistic
    if method.get("method") == "gaussian_graph":
        assert tau > 0.2, "the lasso shrinks the correlation, but keeps most of it"
    else:
        # The standard errors of the two taus are about 0.03 and 0.015.
        assert tau == pytest.approx(2 / np.pi * np.arcsin(0.6), abs=0.1)


@each_method
def test_more_variables_than_rows_give_a_sound_model(method):
    with pytest.warns(VinestoreWarning, match="few_rows"):
        model = fit_observations(correlated(22, 26), truncation=3, max_component=26, **method)
    assert len(model.variables) == 26
    assert model.loglik > 0
    assert_sound(model)


@each_method
@pytest.mark.filterwarnings("ignore::vinestore.errors.VinestoreWarning")
def test_perfect_dependence_gives_a_sound_model(method):
    table = correlated(100, 5)
    table[:, 1], table[:, 2] = np.exp(table[:, 0]), -table[:, 0]
    assert_sound(fit_observations(table, **method))


@pytest.mark.parametrize("method", METHODS[:5], ids=str)
def test_noise_gives_next_to_no_dependence_on_new_rows(method):
    model = fit_observations(correlated(600, 6, rho=0), holdout=300, **method)
    assert_sound(model)
    # Each needless parameter costs about half a unit on new rows, and one that passed a test
    # somewhat more.
    assert abs(model.holdout_loglik) < 15


def test_labels_and_an_observed_market_survive_a_save(tmp_path):
    table = pd.DataFrame(correlated(100, len(AWKWARD)), columns=AWKWARD)
    labels = dict(zip(AWKWARD, reversed(AWKWARD), strict=True))
    store = Store(tmp_path / "store.duckdb")
    store.save("mine", fit_observations(table, labels=labels, factors="$x$"))
    model = store.load("mine")
    assert model.variables == [*(name for name in AWKWARD if name != "$x$"), "$x$"]
    assert dict(zip(model.variables, model.labels, strict=True)) == labels
    assert set(store.sql("from edges where tree = 1").var2) == {"$x$"}
    assert store.models().seconds[0] == model.seconds > 0


def test_what_cleaning_drops_is_announced():
    prices, _ = simulate_market(n_stocks=4, n_days=120)
    prices.iloc[:90, 0] = np.nan
    late = prices.columns[0]
    with pytest.warns(VinestoreWarning, match=f"dropped: {late}"):
        assert late not in fit(prices, **QUICK).variables
    with pytest.raises(InputError, match=f"got '{late}', which was dropped"):
        fit(prices, factors=late, **QUICK)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"factors": "V11"}, "name of a variable; got 'V11', and the nearest is 'V1'"),
        ({"max_componnt": 3}, "nearest known one is 'max_component'"),
        ({"method": "student_factor"}, "n_factors must be from 1 to 2 .*got none"),
        ({"holdout": 95}, "rows"),
        ({"data": "prices.csv"}, "first argument"),
    ],
)
def test_a_mistake_is_refused_before_the_margins(monkeypatch, settings, message):
    monkeypatch.delattr(compute, "prepare")
    with pytest.raises(InputError, match=message):
        fit_observations(correlated(100, 3), **settings)


def test_a_job_too_large_for_memory_is_refused_before_the_margins():
    d = 2_000_000
    values = np.broadcast_to(0.0, (1000, d))
    panel = Panel(("V",) * d, ("day",) * 1000, values, "prices", (None,) * d)
    with pytest.raises(InputError, match="2,000,000 variables"):
        compute.preprocess(panel, resolve(), executor=None)
