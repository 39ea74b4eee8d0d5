import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats

from vinestore.pairs import PairCopula
from vinestore.pairs.arrays import PairCopulas

POINTS = np.random.default_rng(0).uniform(0.001, 0.999, (300, 2))


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
def test_it_is_the_mixture_of_pyvinecopulib_s_copulas(rotation):
    rho, df, weight = 0.6, 5.0, 0.3
    tau, sign = 2 / np.pi * np.arcsin(rho), -1 if rotation % 180 else 1
    student = pv.Bicop(family=pv.BicopFamily.student, parameters=np.array([[sign * rho], [df]]))
    theta = np.array([[2 * tau / (1 - tau)]])
    clayton = pv.Bicop(family=pv.BicopFamily.clayton, rotation=rotation, parameters=theta)
    ours = PairCopula("student_clayton", rotation, (rho, df, weight))
    found = {
        "pdf": np.exp(ours.logpdf(*POINTS.T)),
        "hfunc1": ours.hfunc1(*POINTS.T),
        "hfunc2": ours.hfunc2(*POINTS.T),
    }
    for name, values in found.items():
        parts = [getattr(part, name)(POINTS) for part in (student, clayton)]
        assert values == pytest.approx((1 - weight) * parts[0] + weight * parts[1], rel=1e-8)


def test_tau_and_the_tails_are_those_of_its_draws():
    copula = PairCopula("student_clayton", 0, (0.8, 4.0, 0.5))
    w, v = stats.qmc.Sobol(2, seed=0).random(2**16).T
    assert copula.tau == pytest.approx(stats.kendalltau(copula.hinv2(w, v), v).statistic, abs=5e-4)
    q = 1e-7
    assert copula.lower_tail == pytest.approx(copula.hfunc2(q, q * v).mean(), abs=0.005)
    assert copula.upper_tail == pytest.approx(1 - copula.hfunc2(1 - q, 1 - q * v).mean(), abs=0.005)


@pytest.mark.parametrize("rotation", [90, 270])
def test_a_negative_link_keeps_the_tails_of_its_student_part(rotation):
    copula = PairCopula("student_clayton", rotation, (0.1, 3.0, 0.2))
    q, v = 1e-7, (np.arange(2000) + 0.5) / 2000
    tails = copula.hfunc2(q, q * v).mean(), 1 - copula.hfunc2(1 - q, 1 - q * v).mean()
    assert min(tails) > 0.05
    assert (copula.lower_tail, copula.upper_tail) == pytest.approx(tails, abs=0.002)
    assert PairCopulas.of([copula]).tails[0] == pytest.approx(tails, abs=0.002)
