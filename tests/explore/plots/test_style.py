import io
import warnings
from functools import partial

import matplotlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

from vinestore.explore.plots import style
from vinestore.pairs import FAMILY_NAMES


@style.styled
def plot_names(names, *, ax=None):
    ax = style.axes(ax, size=(5, 2))
    for row, name in enumerate(names):
        ax.barh(row, 1, label=style.plain(name))
    ax.set_yticks(range(len(names)), [style.plain(name) for name in names])
    style.side_legend(ax)
    return ax


def test_drawing_leaves_the_users_settings_alone():
    style.canvas()
    before = dict(matplotlib.rcParams)
    style.png(plot_names(["a"], ax=style.canvas()))
    assert dict(matplotlib.rcParams) == before


def test_a_canvas_takes_the_plots_size_and_a_users_figure_keeps_its_own():
    own = Figure(figsize=(3, 3)).add_subplot()
    assert plot_names(["a"], ax=own) is own
    assert list(own.figure.get_size_inches()) == [3, 3]
    assert plot_names(["a"], ax=style.canvas()).bbox.width == pytest.approx(4 * style.DPI)


def test_a_picture_is_trimmed_to_all_of_its_text():
    ax = plot_names(["W" * 200, "中" * 200], ax=style.canvas())
    image = Image.open(io.BytesIO(style.png(ax)))
    box = ax.get_tightbbox()
    # The border of 6 pixels on each side, less the blank around the letters.
    assert image.size == pytest.approx((box.width, box.height), abs=16)


def test_a_picture_ignores_a_dark_theme():
    plot = partial(plot_names, ["a"])
    light = style.picture(plot)
    with pyplot.style.context("dark_background"):
        assert style.picture(plot) == light


def test_only_a_plot_without_axes_opens_a_pyplot_figure():
    before = set(pyplot.get_fignums())
    plot_names(["a"], ax=style.canvas())
    assert set(pyplot.get_fignums()) == before
    figure = plot_names(["a"]).figure
    assert set(pyplot.get_fignums()) - before == {figure.number}
    pyplot.close(figure)


def test_odd_names_are_drawn_without_a_warning_and_all_reach_the_legend():
    names = ["$\\frac$", "a\\$b$", "_hidden", "トヨタ", "नमस्ते", "a\nb", "\x00", "\U0010fffd", "😀"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ax = plot_names(names, ax=style.canvas())
        assert style.png(ax).startswith(b"\x89PNG")
    assert len(ax.get_legend().get_texts()) == len(names)


@given(st.text(alphabet="$\\_^{}a %中", max_size=40))
def test_no_name_is_taken_for_a_formula(name):
    assert not matplotlib.cbook.is_math_text(style.plain(name))


@pytest.mark.parametrize("names", [("中国银行", "中国平安"), ("x" * 60 + "1", "x" * 60 + "2")])
def test_names_stay_distinct_when_spelt_out_or_shortened(names):
    assert style.plain(names[0]) != style.plain(names[1])


def test_each_family_has_a_colour_of_its_own():
    assert set(style.FAMILY_COLOURS) == set(FAMILY_NAMES)
    assert len(set(style.FAMILY_COLOURS.values())) == len(FAMILY_NAMES)
