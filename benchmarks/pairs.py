"""Pair copulas beside pyvinecopulib and SciPy, on one thread: python -m benchmarks.pairs."""

import functools
import itertools

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from scipy import stats

from benchmarks.common import shared_file, timed
from vinestore.pairs import (
    FitOptions,
    PairCopula,
    fit_pair,
    fit_pairs,
    fit_parameters,
    kendall_taus,
    normal_scores,
    resolve_families,
    unpack,
)
from vinestore.pairs.kendall import critical_score, tau_deviation

N_PAIRS = 60
PAIRS = np.arange(2 * N_PAIRS).reshape(-1, 2)
ROWS = 4000
EXAMPLES = {
    "gaussian": (0.4,),
    "student": (0.4, 6.0),
    "clayton": (0.7,),
    "gumbel": (1.4,),
    "frank": (2.5,),
    "joe": (1.6,),
    "bb1": (0.3, 1.2),
    "bb6": (1.2, 1.2),
    "bb7": (1.3, 0.5),
    "bb8": (2.5, 0.7),
    "tawn1": (0.5, 1.0, 1.8),
}


def reference_pairs() -> tuple[np.ndarray, np.ndarray]:
    """The columns of the 60 reference pairs, and VineCopula's AIC for each."""
    data = pd.read_csv(shared_file("data/copula81.csv"))
    fits = pd.read_csv(shared_file("reference/pair_fits.csv"))
    pairs = [
        (data[fit.a], 1 - data[fit.b] if fit.b_reflected else data[fit.b])
        for fit in fits.itertuples()
    ]
    return np.concatenate(pairs), fits.aic.to_numpy()


def weak_pairs() -> np.ndarray:
    """Pairs of stocks given the market that fail the tau test: the bulk of a large vine's fits."""
    u = pd.read_csv(shared_file("data/copula250_train.csv.gz")).select_dtypes("number")
    columns = np.ascontiguousarray(u.to_numpy().T)
    market = stats.rankdata(normal_scores(columns).mean(axis=0)) / (len(u) + 1)
    for column in columns:
        link = fit_pair(column, market).copula
        column[:] = link.hfunc2(column, market)
    pairs = np.random.default_rng(0).permutation(
        list(itertools.combinations(range(len(columns)), 2))
    )
    dependent = np.abs(kendall_taus(columns, pairs)) > critical_score(0.05) * tau_deviation(len(u))
    return columns[pairs[dependent][:N_PAIRS].ravel()]


def compare_selection(title: str, columns: np.ndarray) -> np.ndarray:
    options = FitOptions(resolve_families("all"), per_parameter=2.0)
    ours, fits = timed(lambda: fit_pairs(columns, PAIRS, options), repeat=6)
    aic = -fits.gain
    controls = pv.FitControlsBicop(family_set=pv.families.parametric, selection_criterion="aic")
    tables = [np.asfortranarray(columns[pair].T) for pair in PAIRS]
    theirs, peers = timed(lambda: [pv.Bicop.from_data(u, controls=controls) for u in tables])
    excess = aic - [peer.aic(u) for peer, u in zip(peers, tables, strict=True)]
    print(
        f"{title}: {1e3 * ours / N_PAIRS:.3f} ms a pair, "
        f"pyvinecopulib {1e3 * theirs / N_PAIRS:.0f} ms:"
        f" {theirs / ours:.0f} x\n  AIC less pyvinecopulib's: mean {excess.mean():+.3f}, "
        f"worst {excess.max():+.3f}, above 0.1 on {(excess > 0.1).sum()} of {N_PAIRS}"
    )
    return aic


def compare_with_complete_selection(columns: np.ndarray) -> None:
    """The time of gaps, weights and a refit, beside a selection on all rows, equally weighted."""
    options, n = FitOptions(resolve_families("all"), per_parameter=2.0), columns.shape[1]
    gaps = np.where(np.random.default_rng(0).random(columns.shape) < 0.01, np.nan, columns)
    earlier = fit_pairs(columns[:, : n // 2], PAIRS, options)[:3]
    calls = {
        "1% of the cells missing": lambda: fit_pairs(gaps, PAIRS, options),
        "weighted rows": lambda: fit_pairs(columns, PAIRS, options, half_life_weights(n)),
        "parameters alone, from the first half's": lambda: fit_parameters(columns, PAIRS, *earlier),
    }
    for title, call in calls.items():
        plain = timed(lambda: fit_pairs(columns, PAIRS, options), repeat=20)[0]
        print(f"{title}: {timed(call, repeat=20)[0] / plain:.2f} of a plain selection's time")


def half_life_weights(n: int) -> np.ndarray:
    return 0.5 ** (np.arange(n)[::-1] / 250)


def compare_weighted_parameters(columns: np.ndarray) -> None:
    """Each family on ten pairs. Tawn's is left out, as the peer's has a third parameter."""
    weights = half_life_weights(columns.shape[1])
    controls, gaps, leads = pv.FitControlsBicop(weights=weights), [], []
    for family in (name for name in EXAMPLES if name != "tawn1"):
        fits = fit_pairs(columns, PAIRS[:10], FitOptions((family,), 0.0), weights)
        for k, pair in enumerate(PAIRS[:10]):
            ours = unpack(fits.family[k], fits.rotation[k], fits.params[k])
            peer = pv.Bicop(family=ours.to_pyvinecopulib().family, rotation=ours.rotation)
            peer.fit(np.asfortranarray(columns[pair].T), controls=controls)
            theirs = PairCopula.from_pyvinecopulib(peer)
            gaps.append(np.abs(np.subtract(ours.params, theirs.params)).max())
            leads.append(weights @ (ours.logpdf(*columns[pair]) - theirs.logpdf(*columns[pair])))
    print(
        f"Weighted parameters: within 0.001 of pyvinecopulib's in {(np.array(gaps) < 1e-3).sum()} "
        f"of {len(gaps)} fits\n  log-likelihood less pyvinecopulib's: "
        f"{min(leads):+.5f} to {max(leads):+.5f}"
    )


def compare_tau(columns: np.ndarray) -> None:
    ours, _ = timed(lambda: kendall_taus(columns, PAIRS), repeat=20)
    theirs, _ = timed(lambda: [stats.kendalltau(*columns[pair]) for pair in PAIRS], repeat=3)
    print(
        f"Kendall's tau, sorting included: {1e6 * ours / N_PAIRS:.1f} us a pair, "
        f"SciPy {1e6 * theirs / N_PAIRS:.0f} us: {theirs / ours:.0f} x"
    )


def compare_evaluation() -> None:
    u, v = np.random.default_rng(0).random((2, ROWS))
    table = np.asfortranarray(np.column_stack([u, v]))
    print(f"\nns a row      density and both h (peer){'inverse h (peer)':>24}")
    for family, params in EXAMPLES.items():
        copula = PairCopula(family, 0, params)
        peer = copula.to_pyvinecopulib()
        evaluate = functools.partial(copula.logpdf_and_hfuncs, u, v)
        ours = [timed(call, 30)[0] for call in (evaluate, functools.partial(copula.hinv2, u, v))]
        calls = (peer.pdf, peer.hfunc1, peer.hfunc2, peer.hinv2)
        *parts, inverse = (timed(functools.partial(call, table), 2)[0] for call in calls)
        cells = zip(ours, (sum(parts), inverse), strict=True)
        print(
            f"{family:14}"
            + "".join(f"{1e9 * a / ROWS:16.1f} ({1e9 * b / ROWS:5.0f})" for a, b in cells)
        )


def main() -> None:
    columns, reference_aic = reference_pairs()
    aic = compare_selection("60 reference pairs, all families", columns)
    print(f"  AIC less VineCopula's: worst {(aic - reference_aic).max():+.5f}")
    compare_selection("60 weak pairs, all families", weak_pairs())
    compare_with_complete_selection(columns)
    compare_weighted_parameters(columns)
    compare_tau(columns)
    compare_evaluation()


if __name__ == "__main__":
    main()
