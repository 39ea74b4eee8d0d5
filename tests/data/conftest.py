import pandas as pd
import pytest

from vinestore.data import simulate_market

NAMES = ["ALFA", "NA", "NAN", "TRUE", "7203.T", "0005"]


@pytest.fixture
def prices():
    """Sixty days of six stocks with awkward names, in cents; one price is in the thousands."""
    table = simulate_market(len(NAMES), 60, seed=3)[0].set_axis(NAMES, axis=1)
    table["7203.T"] *= 100
    return table.round(2)


@pytest.fixture
def save(tmp_path):
    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def same():
    def compare(found, expected):
        # Before version 3, pandas made dates in nanoseconds.
        if isinstance(expected.index, pd.DatetimeIndex):
            expected = expected.set_axis(expected.index.as_unit("us"))
        pd.testing.assert_frame_equal(
            found, expected, check_exact=True, check_names=False, check_freq=False
        )

    return compare
