import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vinestore.margins import selection
from vinestore.margins.margin import DISTRIBUTIONS, ORDERS

MODELS = selection.candidates(ORDERS, DISTRIBUTIONS, "native")


@given(st.integers(0, 10**6), st.sampled_from(selection.CRITERIA), st.sampled_from([3, 6, 9, 300]))
def test_leaving_out_hopeless_normal_fits_changes_no_choice(seed, criterion, df):
    rng = np.random.default_rng(seed)
    returns = rng.standard_t(df, selection.CLEAR_ROWS)
    returns[rng.integers(len(returns)) :] *= rng.choice([0.2, 1, 5])
    quick = selection.choose(returns, MODELS, criterion, "native")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selection, "CLEAR_DF", 0.0)
        assert quick == selection.choose(returns, MODELS, criterion, "native")
