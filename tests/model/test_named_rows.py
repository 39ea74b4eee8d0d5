import numpy as np
import pandas as pd
import pytest

import vinestore as vs


@pytest.fixture(scope="module")
def prices():
    return vs.simulate_market(3, 120, seed=1)[0]


def test_rows_with_names_are_matched_by_them(prices):
    model = vs.fit(prices, method="gaussian_factor", n_factors=1, margins="ranks")
    u = pd.DataFrame(np.random.default_rng(0).random((4, 3)), columns=model.variables)
    shuffled, expected = u.iloc[:, [2, 0, 1]], model.logpdf(u)
    tuples = list(shuffled.itertuples())
    for rows in (tuples, [row for _, row in shuffled.iterrows()], u.to_numpy().tolist()):
        np.testing.assert_allclose(model.logpdf(rows), expected)
    np.testing.assert_allclose(model.logpdf(tuples[0]), expected[:1])
