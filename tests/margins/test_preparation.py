import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.margins import fit_margin, prepare, selection, training_rows
from vinestore.margins.ranks import to_copula_scale


@pytest.fixture(scope="module")
def returns(garch):
    return np.column_stack([0.01 * garch(300, seed) for seed in range(20)])


def test_training_rows_are_the_ranks_of_the_fitted_residuals(returns, panel_of):
    data = prepare(panel_of(returns[:, :3]), holdout=50)
    for j in range(3):
        fit = fit_margin(returns[:250, j])
        assert data.margins[j].params == fit.params
        np.testing.assert_array_equal(data.train[:, j], stats.rankdata(fit.residuals) / 251)
        np.testing.assert_array_equal(data.residuals()[:250, j], fit.residuals)


@pytest.mark.parametrize("n_train", [55, 250])
@pytest.mark.parametrize("margins", ["arma_garch", "ranks"])
def test_later_rows_change_nothing_before_them(returns, panel_of, n_train, margins):
    tied = returns[:, :3].round(3)
    changed = tied.copy()
    changed[n_train + 10 :] *= -40
    alone = prepare(panel_of(tied[:n_train]), margins=margins)
    first = prepare(panel_of(tied), holdout=300 - n_train, margins=margins)
    second = prepare(panel_of(changed), holdout=300 - n_train, margins=margins)
    assert alone.margins == first.margins == second.margins
    np.testing.assert_array_equal(alone.u, first.train)
    np.testing.assert_array_equal(first.u[: n_train + 10], second.u[: n_train + 10])
    assert first.data_id != second.data_id


@pytest.mark.parametrize("margins", ["arma_garch", "ranks"])
def test_neither_column_order_nor_workers_matter(returns, panel_of, margins):
    tied, names = returns.round(2), [f"S{j}" for j in range(20)]
    one = prepare(panel_of(tied), holdout=0.2, margins=margins, executor=Executor(1))
    flipped = panel_of(tied[:, ::-1], names=names[::-1])
    two = prepare(flipped, holdout=60, margins=margins, executor=Executor(2))
    np.testing.assert_array_equal(one.u, two.u[:, ::-1])
    assert one.data_id == two.data_id == one.with_last("S3").data_id


def test_moving_a_column_moves_all_that_belongs_to_it(returns, panel_of):
    data = prepare(panel_of(returns[:, :3]))
    moved = data.with_last("S0")
    assert moved.names == ("S1", "S2", "S0") and moved.margins[2] == data.margins[0]
    np.testing.assert_array_equal(moved.residuals()[:, 2], data.residuals()[:, 0])
    with pytest.raises(InputError, match="'S9'"):
        data.with_last("S9")


def test_ties_are_broken_at_random_and_independently_between_variables(panel_of):
    zeros = panel_of(np.zeros((2000, 2)), kind="observations")
    data = prepare(zeros, holdout=1000)
    assert data.margins == (None, None)
    assert stats.kstest(data.holdout[:, 0], "uniform").pvalue > 0.001
    correlations = np.corrcoef([*data.u.T, np.arange(2000)])[np.triu_indices(3, 1)]
    assert np.abs(correlations).max() < 4 / np.sqrt(2000)
    assert prepare(zeros, holdout=1000, seed=1).data_id != data.data_id


@given(st.lists(st.integers(-5, 5), min_size=12, max_size=40), st.integers(0, 99))
def test_ranks_keep_the_order_of_values_and_stay_inside_the_unit_interval(values, seed):
    values = np.array(values, dtype=float)
    u = to_copula_scale(values, 10, "x", seed)
    np.testing.assert_allclose(np.sort(u[:10]), np.arange(1, 11) / 11)
    assert (u[:, None] <= u)[values[:, None] < values].all()
    assert u.min() >= 0.5 / 11 and u.max() <= 10.5 / 11


def test_copula_data_is_used_as_it_is_and_the_split_is_part_of_its_identity(panel_of):
    panel = panel_of(np.random.default_rng(0).random((40, 2)), kind="copula")
    np.testing.assert_array_equal(prepare(panel, holdout=5).u, panel.values)
    assert prepare(panel, holdout=5).data_id != prepare(panel, holdout=6).data_id


def test_series_that_cannot_be_fitted_fall_back_and_are_noted(returns, panel_of):
    dirty = returns[:, :3].copy()
    dirty[:250, 1] = 0
    dirty[50:200, 2] = 0
    data = prepare(panel_of(dirty), holdout=50)
    notes = {note.variable: note.detail for note in data.notes}
    assert list(notes) == ["S1", "S2"]
    assert "all equal" in notes["S1"] and "collapses" in notes["S2"]
    assert ((data.u > 0) & (data.u < 1)).all()


def test_a_failing_optimiser_leaves_a_constant_variance(returns, panel_of, monkeypatch):
    monkeypatch.setattr(selection, "fit_models", lambda *arguments: arguments[-1].fill(np.nan))
    data = prepare(panel_of(returns[:, :1]))
    y = returns[:, 0]
    assert "constant mean and variance" in data.notes[0].detail
    assert data.margins[0].loglik == pytest.approx(stats.norm(y.mean(), y.std()).logpdf(y).sum())


def test_the_reference_engine_fits_the_models_that_arch_has(garch, panel_of):
    # Long enough for a single maximum: arch may stop at a lower one.
    returns = 0.01 * np.column_stack([garch(1500, seed) for seed in (0, 1)])
    data = prepare(panel_of(returns), engine="reference")
    for j, margin in enumerate(data.margins):
        native = fit_margin(returns[:, j], orders=[(0, 0), (1, 0)])
        assert margin.description == native.description
        assert margin.loglik == pytest.approx(native.loglik, abs=1e-3)


def test_progress_reaches_the_number_of_series(returns, panel_of):
    heard, executor = [], Executor(1)
    executor.progress = lambda label, done, total: heard.append((done, total))
    prepare(panel_of(returns[:60]), executor=executor)
    assert heard == [(0, 20), (16, 20), (20, 20)]


def test_raw_ragged_prices_all_get_a_margin(shared, panel_of):
    prices = pd.read_csv(shared / "data/ragged.csv.gz", index_col=0).ffill().bfill()
    returns = np.diff(np.log(prices.loc[:, (prices > 0).all()].to_numpy()), axis=0)
    data = prepare(panel_of(returns), holdout=100, executor=Executor(1))
    assert np.isfinite(data.residuals()).all()
    assert np.isfinite([margin.loglik for margin in data.margins]).all()


@pytest.mark.parametrize(
    ("rows", "holdout", "message"),
    [
        (40, 0, "at least 50 for ARMA-GARCH margins; got 40. With margins: ranks"),
        (100, 200, r"got 0 \(100 rows less a holdout of 200\)"),
        (100, -1, "holdout must"),
        (100, 1.5, "holdout must"),
        (100, np.nan, "holdout must"),
        (100, "10", "holdout must"),
    ],
)
def test_too_few_rows_and_bad_holdouts_are_refused(rows, holdout, message):
    with pytest.raises(InputError, match=message):
        training_rows(rows, holdout)
