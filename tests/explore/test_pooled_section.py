import numpy as np

from vinestore.data import Panel
from vinestore.explore import sections
from vinestore.explore.plots.margins import plot_pool_volatility
from vinestore.margins import prepare


def test_the_sections_name_the_pools_of_an_incomplete_panel():
    rng = np.random.default_rng(0)
    factors = np.repeat(rng.standard_normal((400, 2)), [4, 2], axis=1)
    values = 0.01 * (factors + rng.standard_normal((400, 6)))
    values[:150, 0] = values[350:, 5] = np.nan
    panel = Panel(tuple("ABCDEF"), tuple(map(str, range(400))), values, "returns", (None,) * 6)
    data = prepare(panel, holdout=100, margins="pooled")
    models, checks = repr(sections.margin_models(data, {})), repr(sections.residual_checks(data))
    assert "2 pools" in models and "A, B, C and D" in models and "E and F" in models
    assert "held-out values" in checks and "nan" not in (models + checks).lower()


def test_the_volatility_of_returns_is_drawn_in_percent():
    paths, index = {"pool 1": np.array([0.01, 0.02, 0.03])}, ["a", "b", "c"]
    for percent, expected in ((True, [1, 2, 3]), (False, [0.01, 0.02, 0.03])):
        line = plot_pool_volatility(paths, index, 2, percent).lines[0]
        np.testing.assert_allclose(line.get_ydata(), expected)
