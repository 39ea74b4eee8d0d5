"""The families at their parameter bounds and in the corners of the square, against mpmath."""

import itertools

import mpmath as mp
import numpy as np
import pytest

from vinestore.pairs import PairCopula
from vinestore.pairs.families import FAMILIES

EDGE = 1e-10
GRID = [EDGE, 1e-4, 0.3, 1 - 1e-6, 1 - EDGE]
U, V = np.array(list(itertools.product(GRID, GRID))).T.copy()


def archimedean(generator, inverse):
    return lambda u, v, *p: inverse(generator(u, *p) + generator(v, *p), *p)


def tawn(u, v, psi1, psi2, theta):
    x, y = -mp.log(u), -mp.log(v)
    joint = ((psi1 * x) ** theta + (psi2 * y) ** theta) ** (1 / theta)
    return mp.exp(-(1 - psi1) * x - (1 - psi2) * y - joint)


def bb6(u, v, t, d):
    total = sum((-mp.log1p(-((1 - w) ** t))) ** d for w in (u, v))
    return 1 - (-mp.expm1(-(total ** (1 / d)))) ** (1 / t)


def bb8(u, v, t, d):
    inner = (1 - (1 - d * u) ** t) * (1 - (1 - d * v) ** t) / (1 - (1 - d) ** t)
    return (1 - (1 - inner) ** (1 / t)) / d


def gumbel(u, v, t):
    return tawn(u, v, 1, 1, t)


def bb1(u, v, t, d):
    if t == 0:
        return gumbel(u, v, d)
    return (1 + ((u**-t - 1) ** d + (v**-t - 1) ** d) ** (1 / d)) ** (-1 / t)


def frank(u, v, t):
    return u * v if t == 0 else -mp.log1p(mp.expm1(-t * u) * mp.expm1(-t * v) / mp.expm1(-t)) / t


DISTRIBUTIONS = {
    "clayton": archimedean(lambda u, t: u**-t - 1, lambda s, t: (1 + s) ** (-1 / t)),
    "gumbel": gumbel,
    "frank": frank,
    "joe": lambda u, v, t: bb8(u, v, t, 1),
    "bb1": bb1,
    "bb6": bb6,
    "bb7": archimedean(
        lambda u, t, d: (1 - (1 - u) ** t) ** -d - 1,
        lambda s, t, d: 1 - (1 - (1 + s) ** (-1 / d)) ** (1 / t),
    ),
    "bb8": bb8,
    "tawn": tawn,
}


def corners(name):
    return itertools.product(*[{low, high} for _, low, high in FAMILIES[name].parameters])


def by_differences(name, params, u, v):
    step, cdf = mp.mpf(10) ** -30, DISTRIBUTIONS[name]
    u, v, params = mp.mpf(u), mp.mpf(v), [mp.mpf(p) for p in params]
    c00, c01, c10, c11 = (cdf(u + i * step, v + j * step, *params) for i in (0, 1) for j in (0, 1))
    return mp.log((c11 - c10 - c01 + c00) / step**2), (c01 - c00) / step, (c10 - c00) / step


def assert_matches(copula, exact, *, density=1e-11, conditional=1e-12):
    """`exact(u, v, log c)` gives ln c, F(u | v) and F(v | u); our ln c only sets the precision."""
    ours = copula.logpdf(U, V), copula.hfunc2(U, V), copula.hfunc1(U, V)
    truth = np.array([exact(*row) for row in zip(U, V, ours[0], strict=True)], dtype=float).T
    # Terms of a log-density reach 1000 here, and each carries a few roundings of 1e-16.
    np.testing.assert_allclose(ours[0], truth[0], rtol=density, atol=density)
    np.testing.assert_allclose(ours[1:], truth[1:].clip(EDGE, 1 - EDGE), rtol=conditional, atol=0)


BOUNDS = [(name, params) for name in DISTRIBUTIONS for params in corners(name)]
INSIDE = [("frank", (0.0,)), ("frank", (1e-7,)), ("bb8", (2.5, 0.999)), ("tawn", (0.3, 1.0, 60.0))]


@pytest.mark.parametrize(("name", "params"), BOUNDS + INSIDE, ids=str)
def test_closed_form_families_are_the_derivatives_of_their_distribution(name, params):
    def exact(u, v, log_density):
        with mp.workdps(170 + int(abs(log_density) / 2) + 320 * (name == "joe")):
            return by_differences(name, params, u, v)

    assert_matches(PairCopula(name, 0, params), exact, conditional=1e-11)


def t_cdf(x, df):
    tail = mp.betainc(df / 2, 0.5, 0, df / (df + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


def t_log_density(x, df):
    peak = mp.loggamma((df + 1) / 2) - mp.loggamma(df / 2) - mp.log(df * mp.pi) / 2
    return peak - (df + 1) / 2 * mp.log1p(x * x / df)


def quantiles(cdf, starts):
    """SciPy only supplies the starting points."""
    return {
        u: mp.findroot(lambda x, u=u: cdf(x) - u, (start, start * (1 + 1e-9)))
        for u, start in zip(GRID, starts, strict=True)
    }


@pytest.mark.parametrize("rho", [-0.9999, 0.0, 0.6])
@mp.workdps(40)
def test_gaussian_matches_its_closed_form(rho):
    def exact(u, v, _):
        x, y = (mp.sqrt(2) * mp.erfinv(2 * mp.mpf(w) - 1) for w in (u, v))
        sd = mp.sqrt(1 - mp.mpf(rho) ** 2)
        density = mp.npdf(x, rho * y, sd) / mp.npdf(x)
        return mp.log(density), mp.ncdf(x, rho * y, sd), mp.ncdf(y, rho * x, sd)

    assert_matches(PairCopula("gaussian", 0, (rho,)), exact, conditional=1e-11)


@pytest.mark.parametrize(("rho", "df"), [(0.999, 2.0), (-0.5, 2.3), (0.3, 7.7), (-0.9, 50.0)])
@mp.workdps(40)
def test_student_matches_its_closed_form(rho, df):
    from scipy.stats import t

    copula, rho, nu = PairCopula("student", 0, (rho, df)), mp.mpf(rho), mp.mpf(df)
    quantile = quantiles(lambda x: t_cdf(x, nu), t.ppf(GRID, df))

    def exact(u, v, _):
        x, y = quantile[u], quantile[v]
        x_sd, y_sd = (mp.sqrt((nu + w * w) * (1 - rho**2) / (nu + 1)) for w in (y, x))
        density = t_log_density((x - rho * y) / x_sd, nu + 1) - mp.log(x_sd) - t_log_density(x, nu)
        return density, t_cdf((x - rho * y) / x_sd, nu + 1), t_cdf((y - rho * x) / y_sd, nu + 1)

    # A relative error in a normal score grows by z^2, up to 40, in a tail probability.
    assert_matches(copula, exact, conditional=1e-10)


@pytest.mark.parametrize("df", [2.0, 2.01, 9.5, 120.0, 500.0])
@mp.workdps(40)
def test_scale_matches_its_closed_form(df):
    from scipy.stats import chi2, t

    def exceeds(x, nu):
        return mp.gammainc(nu / 2, x / 2, regularized=True)

    nu = mp.mpf(df)
    quantile = quantiles(lambda x: t_cdf(x, nu), t.ppf(GRID, df))
    square = quantiles(lambda x: exceeds(x, nu), chi2.isf(GRID, df))

    def exact(u, w, _):
        x, s = quantile[u], mp.sqrt(square[w] / nu)
        density = mp.log(s * mp.npdf(x * s)) - t_log_density(x, nu)
        return density, mp.ncdf(x * s), exceeds(s * s * (nu + x * x), nu + 1)

    assert_matches(PairCopula("scale", 0, (df,)), exact, density=3e-11, conditional=1e-10)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_bound_and_rotation_is_finite_and_inverts(name):
    tails = np.geomspace(EDGE, 0.5, 14)
    w, v = (axis.ravel() for axis in np.meshgrid(*[np.r_[0, tails, 1 - tails, 1]] * 2))
    for params, rotation in itertools.product(corners(name), FAMILIES[name].rotations):
        copula = PairCopula(name, rotation, params)
        assert np.isfinite(copula.logpdf_and_hfuncs(w, v)).all()
        assert np.isfinite([copula.tau, copula.lower_tail, copula.upper_tail]).all()
        u = copula.hinv2(w, v)
        # F can be so steep that neighbouring doubles differ, so w must lie between nearby values.
        nearby = 1e-9 * np.minimum(u, 1 - u) + 1e-15
        below, above = (copula.hfunc2(u + shift, v) for shift in (-nearby, nearby))
        level = w.clip(EDGE, 1 - EDGE)
        slack = 1e-9 * np.minimum(level, 1 - level) + 1e-12
        assert ((below <= level + slack) | (u < 1.001 * EDGE)).all(), copula
        assert ((above >= level - slack) | (u > 1 - 1.001 * EDGE)).all(), copula
