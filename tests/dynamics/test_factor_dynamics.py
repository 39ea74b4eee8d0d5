from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from tests.vine.group_vines import sector_loadings, skewed, with_groups
from tests.vine.random_vines import gaussian, random_structure, random_vine, vine_on, with_factors
from vinestore.dynamics import fitting, priors
from vinestore.dynamics.factor_dynamics import FactorDynamics
from vinestore.dynamics.link_tables import LinkTables
from vinestore.dynamics.priors import Parameters
from vinestore.executor import Executor
from vinestore.vine import Vine
from vinestore.vine.latent import Posterior, importance

ONE, D = Executor(1), 12
RHOS, LOADINGS = np.linspace(0.4, 0.8, D), sector_loadings(D, 2)
NOTHING = vine_on(random_structure(D, 0), lambda *_: None)
GAUSSIAN = with_groups(NOTHING, [gaussian(r) for r in RHOS], None, LOADINGS)
# The normal scores of GAUSSIAN are SLOPES @ factors, plus noise of the variances NOISE.
SLOPES = np.column_stack([RHOS, 0 * RHOS, np.sqrt(1 - RHOS[:, None] ** 2) * LOADINGS])
NOISE = np.diag(1 - (SLOPES**2).sum(axis=1))


def seen(z):
    """The posterior of factors that are observed exactly."""
    n = len(z)
    return Posterior(np.zeros(n), np.arange(n), z, np.ones(n), np.zeros(n))


def factor_path(parameters, n, k, seed=0):
    rng, state = np.random.default_rng(seed), priors.long_run_state(k)[None]
    z, path = np.zeros((1, k)), []
    for _ in range(n):
        priors.simulate_day(parameters, priors.kinds(k), state, z, rng.standard_normal((1, k)))
        path.append(z[0].copy())
    return np.array(path)


def after_a_crash(vine):
    """Dynamics whose market and first group have just fallen together for two weeks."""
    rng = np.random.default_rng(0)
    calm = FactorDynamics.fit(vine, vine.posterior(vine.sample(60, rng, ONE), ONE))
    given = {vine.d: 0.01} | ({vine.d + 2: 0.02} if vine.n_latent > 2 else {})
    return calm.extended(vine.sample_given(10, given, rng, ONE)[0], ONE)


@pytest.fixture(scope="module")
def stirred():
    return after_a_crash(GAUSSIAN)


def covariance_of(dynamics, day):
    slopes = SLOPES @ dynamics.root[day]
    return slopes @ slopes.T + NOISE


def test_the_filter_follows_its_formulas():
    p, z = Parameters(), np.random.default_rng(0).standard_normal((30, 4))
    found = priors.run_filter(p, priors.long_run_state(4), seen(z))
    recent, slow, products, level, moving = np.ones(3), np.ones(3), np.eye(3), 0.0, [0, 2, 3]
    weight = np.array([p.market_weight, p.group_weight, p.group_weight])
    memory = np.array([p.market_memory, p.group_memory, p.group_memory])
    for day, row in enumerate(z):
        f = row[moving]
        sd = np.sqrt(1 + weight * (recent - 1) + p.slow_share * (1 - weight) * (slow - 1))
        blend = (1 - p.correlation_weight) * np.eye(3) + p.correlation_weight * products
        scale = sd / np.sqrt(blend.diagonal())
        prior = stats.multivariate_normal(cov=blend * np.outer(scale, scale)).logpdf(f)
        prior += stats.norm(p.volatility_weight * level, p.volatility_variance**0.5).logpdf(row[1])
        assert found.gain[day] == pytest.approx(prior - stats.norm.logpdf(row).sum())
        news = f**2 * [1 - p.asymmetry * np.sign(f[0]), 1, 1]
        recent, slow = (
            recent + (1 - memory) * (news - recent),
            slow + (1 - p.slow_memory) * (f**2 - slow),
        )
        products += (1 - p.correlation_memory) * (np.outer(f / sd, f / sd) - products)
        level += (1 - p.volatility_memory) * (row[1] - level)


def test_known_parameters_come_back_from_a_long_path():
    truth = Parameters(0.7, 0.85, 0.7, 0.65, 0.87, 0.5, 0.99, 0.45, 0.95, 0.55, 0.75, 0.9)
    z = factor_path(truth, 12_000, 4)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "DRAWS", 1)
        found = fitting.fit_parameters(seen(z))
    assert np.abs(np.subtract(found, truth)).max() < 0.1
    assert found.market_memory == pytest.approx(0.85, abs=0.025)


def test_a_day_s_density_has_the_gaussian_closed_form(stirred, monkeypatch):
    # Enough draws for any scrambling of the points, which differs between versions of SciPy.
    monkeypatch.setattr(importance, "VALUES_PER_ROW", 2048 * D)
    monkeypatch.setattr(importance, "MOST_DRAWS", 2048)
    covariance = covariance_of(stirred, -1)
    assert stirred.root[-1][0, 0] > 1.4 and stirred.root[-1][2, 0] > 0.1
    x = np.random.default_rng(1).multivariate_normal(np.zeros(D), covariance, 12)
    exact = stats.multivariate_normal(cov=covariance).logpdf(x) - stats.norm.logpdf(x).sum(axis=1)
    found = [stirred.extended(special.ndtr(row[None]), ONE).logpdf[-1] for row in x]
    assert found == pytest.approx(exact, abs=0.06)


def test_on_the_lattice_too():
    dynamics = after_a_crash(with_factors(NOTHING, [gaussian(r) for r in RHOS]))
    covariance = dynamics.root[-1] ** 2 * np.outer(RHOS, RHOS) + np.diag(1 - RHOS**2)
    x = np.random.default_rng(1).multivariate_normal(np.zeros(D), covariance, 12)
    exact = stats.multivariate_normal(cov=covariance).logpdf(x) - stats.norm.logpdf(x).sum(axis=1)
    found = [dynamics.extended(special.ndtr(row[None]), ONE).logpdf[-1] for row in x]
    assert found == pytest.approx(exact, abs=1e-3)


def test_rows_may_come_singly_or_together_and_survive_the_store(stirred):
    u = GAUSSIAN.sample(5, np.random.default_rng(2), ONE)
    singly = stirred
    for row in u:
        singly = FactorDynamics.from_arrays(GAUSSIAN, singly.extended(row[None], ONE).to_arrays())
    for name, array in stirred.extended(u, Executor(2)).to_arrays().items():
        assert singly.to_arrays()[name] == pytest.approx(array, abs=1e-9)


def test_scenarios_and_backtest_draws_follow_each_day_s_prior(stirred):
    rng = np.random.default_rng(3)
    ((days, effective),) = [(list(days), n) for days, n in stirred.paths([40_000], 1, {}, rng, ONE)]
    assert effective == 40_000
    assert np.cov(special.ndtri(days[0]).T) == pytest.approx(covariance_of(stirred, -1), abs=0.06)
    (shocks,) = stirred.daily_shocks([1, 4, 9], special.ndtri, [32_768], rng, ONE)
    for day in (0, 9):
        expected = covariance_of(stirred, day)[np.ix_([1, 4, 9], [1, 4, 9])]
        assert np.cov(shocks(day)) == pytest.approx(expected, abs=0.03)


def test_a_day_s_draws_depend_on_no_other_day_and_no_other_thread(stirred):
    rng = np.random.default_rng(3)
    (shocks,) = stirred.daily_shocks([1, 4, 9], special.ndtri, [64], rng, ONE)
    first = shocks(0).copy()
    assert not np.array_equal(shocks(9), first)
    again = shocks(0)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(shocks, 9).result()
    np.testing.assert_array_equal(again, first)


@pytest.mark.parametrize("variable", [3, D, D + 2])
def test_a_stress_is_the_conditional_distribution_under_the_day_s_prior(stirred, variable):
    slopes = np.vstack([SLOPES, np.eye(4)]) @ stirred.root[-1]
    joint = slopes @ slopes.T + np.pad(NOISE, (0, 4))
    # A factor is held at a quantile of its prior, and a variable at a value on the copula scale.
    value = special.ndtri(0.02) * (np.sqrt(joint[variable, variable]) if variable >= D else 1)
    days, _ = next(stirred.paths([20_000], 1, {variable: 0.02}, np.random.default_rng(4), ONE))
    expected = joint[variable, :D] / joint[variable, variable] * value
    assert special.ndtri(next(days)).mean(axis=0) == pytest.approx(expected, abs=0.04)


def test_over_several_days_the_variance_decays_as_the_recursion_says(stirred):
    p = stirred.parameters
    days, _ = next(stirred.paths([30_000], 8, {}, np.random.default_rng(5), ONE))
    recent, slow = stirred.state[:2, 0]
    # Variable 11 is in no group, so its variance follows the market's alone.
    for u in days:
        h = 1 + p.market_weight * (recent - 1) + p.slow_share * (1 - p.market_weight) * (slow - 1)
        assert special.ndtri(u[:, 11]).var() == pytest.approx(1 + RHOS[11] ** 2 * (h - 1), rel=0.04)
        recent, slow = (
            recent + (1 - p.market_memory) * (h - recent),
            slow + (1 - p.slow_memory) * (h - slow),
        )


@pytest.mark.parametrize("df", [None, 3.0, 8.0, 200.0])
def test_the_tables_agree_with_the_exact_inverses(df):
    vine = with_groups(random_vine(D, 0, 0.2), [skewed(r) for r in RHOS], df, LOADINGS)
    rng = np.random.default_rng(0)
    joint = vine.sample_given(4000, {}, rng, ONE, range(D + 4))[0]
    z, layers, exact = special.ndtri(joint[:, D:]), vine.layers, special.ndtri(joint[:, :D].T)
    x = layers.scores(joint[:, layers.order].T, z[:, None, :2])[1]
    residuals = (x - layers.loadings @ z[:, 2:].T)[np.argsort(layers.order)].astype(
        np.float32, order="C"
    )
    miss = LinkTables.of(layers, ONE).look_up(z, residuals) - exact
    assert np.abs(miss).mean() < 0.002 and np.quantile(np.abs(miss), 0.999) < 0.05
    assert abs(miss[exact < -2].mean()) < 0.003


def test_extending_leaves_the_original_alone(stirred):
    before = replace(stirred, state=stirred.state.copy())
    stirred.extended(np.full((2, D), 0.01), ONE)
    assert (stirred.state == before.state).all()


def test_a_stress_on_a_variable_without_any_edge_leaves_the_others_alone():
    vine = with_factors(NOTHING, [gaussian(r) for r in RHOS])
    vine = Vine(vine.structure, vine.edges[vine.edges.var1 != 0], vine.n_latent)
    rng = np.random.default_rng(0)
    dynamics = FactorDynamics.fit(vine, vine.posterior(vine.sample(60, rng, ONE), ONE))
    (days, _), *_ = dynamics.paths([4000], 1, {0: 0.01}, rng, ONE)
    u = next(days)
    assert (u[:, 0] == 0.01).all()
    assert u[:, 1:].mean() == pytest.approx(0.5, abs=0.02)
