import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from tests.select.test_trees import ONE, QUICK
from vinestore.graph import partition
from vinestore.select import fill, fit_components, fit_dissmann
from vinestore.select.ebic import ExtendedBic

EBIC = replace(QUICK, criterion="ebic", fill="spanning", fill_shortlist=4)


def noise_and_chains(d, n_chained, n=217):
    """Noise, but for the first variables, which form chains of five with correlations of 0.5."""
    z = np.random.default_rng(0).standard_normal((n, d))
    links = {(i - 1, i) for i in range(n_chained) if i % 5}
    for a, b in sorted(links):
        z[:, b] = 0.5 * z[:, a] + np.sqrt(0.75) * z[:, b]
    return stats.rankdata(z, axis=0) / (n + 1), links


def pairs_found(u, options, method):
    if method == "dissmann":
        vine = fit_dissmann(u, replace(options, truncation=3), ONE).vine
    else:
        components = fit_components(u, partition(u, executor=ONE), options, ONE).vine
        vine = fill(u, components, options, ONE).vine
    return {tuple(sorted((edge.var1, edge.var2))) for edge in vine.edges}


@pytest.mark.parametrize(("method", "d"), [("cluster", 1500), ("dissmann", 300)])
def test_noise_gets_almost_no_edge_and_real_dependence_stays(method, d):
    noise, _ = noise_and_chains(d, 0)
    assert len(pairs_found(noise, replace(EBIC, criterion="bic"), method)) > 0.9 * d
    assert len(pairs_found(noise, EBIC, method)) <= 2
    u, links = noise_and_chains(d, 100)
    found = pairs_found(u, replace(EBIC, fill_level="auto"), method)
    assert len(links - found) <= 2 and len(found - links) <= 0.1 * len(found)


@given(st.lists(st.floats(0.1, 40), max_size=7), st.integers(10**5, 10**7))
def test_the_edges_kept_minimise_chen_and_chens_criterion(gains, candidates):
    def criterion(kept):
        return 2 * np.log(special.comb(candidates, sum(kept))) - np.dot(gains, kept)

    best = min(map(criterion, itertools.product([0, 1], repeat=len(gains))))
    kept = ExtendedBic(candidates).worth_keeping(np.array(gains))
    assert criterion(kept.astype(int)) == pytest.approx(best, abs=1e-3)
