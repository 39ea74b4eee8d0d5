import pytest

from vinestore.durations import duration


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.42, "0.4 s"), (59, "59 s"), (600, "10 min"), (7500, "2 h 05 min")]
)
def test_durations_read_at_a_glance(seconds, text):
    assert duration(seconds) == text
