"""The look of every plot: colours that the colour-blind can tell apart, and safe text.

Nothing here changes ``matplotlib.rcParams`` beyond the call that draws a plot.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from functools import cache, wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

P = ParamSpec("P")
R = TypeVar("R")

# Okabe and Ito's palette, then colours from Paul Tol's muted scheme.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK, YELLOW = "#56B4E9", "#CC79A7", "#F0E442"
INDIGO, WINE, OLIVE, TEAL, SAND = "#332288", "#882255", "#999933", "#44AA99", "#DDCC77"
INK, GREY, LIGHT = "#222222", "#767676", "#DDDDDD"
PALETTE = (BLUE, ORANGE, GREEN, RED, SKY, PINK, INDIGO, YELLOW, WINE, OLIVE, SAND, TEAL)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">", "p", "h", "*")
SEQUENTIAL = "viridis"

FAMILY_COLOURS = {
    "independence": LIGHT,
    "gaussian": SKY,
    "student": BLUE,
    "clayton": RED,
    "gumbel": ORANGE,
    "frank": GREEN,
    "joe": YELLOW,
    "bb1": PINK,
    "bb6": TEAL,
    "bb7": WINE,
    "bb8": SAND,
    "tawn1": INDIGO,
    "tawn2": OLIVE,
    "tawn": GREY,
    "scale": INK,
    "student_clayton": "#004488",
}
ORIGIN_COLOURS = {
    "factor": GREEN,
    "component": BLUE,
    "fill": ORANGE,
    "dissmann": INDIGO,
    "import": GREY,
}

SIZE = (7.5, 3.4)
DPI = 110
# Inches left of, right of, below and above a canvas's axes: room for the longest names.
_MARGINS = (5.0, 4.0, 2.5, 1.0)
# Pixels of white that are kept around a trimmed picture.
_BORDER = 6
# Inches of a plot's height that its title and lower labels take.
_FRAME = 0.8
# The most steps along an axis. Ticks take a third of the time that a plot needs.
_TICKS = 6

# Tried in this order for letters that matplotlib's own font lacks.
_FALLBACK_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
    "Hiragino Sans",
    "Arial Unicode MS",
    "Noto Sans Devanagari",
    "Noto Sans Thai",
    "Nirmala UI",
)


@cache
def _fonts() -> tuple[str, ...]:
    from matplotlib.font_manager import fontManager

    installed = {font.name for font in fontManager.ttflist}
    return ("DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed))


@cache
def _drawable(letter: str) -> bool:
    from matplotlib.font_manager import FontProperties, findfont, get_font

    return letter.isprintable() and any(
        get_font(findfont(FontProperties(family=[name]))).get_char_index(ord(letter))
        for name in _fonts()
    )


def plain(text: object, width: int | None = 28) -> str:
    """Return a user's text in a form that matplotlib draws as written.

    Dollar signs start no formula. A letter that no installed font has is spelt as its code
    point, ``<4E2D>``, so that two such names stay distinct and raise no warning.

    Parameters
    ----------
    text : object
        A name or a label.
    width : int or None
        Longer text loses its middle. None keeps all of it.
    """
    letters = " ".join(str(text).split())
    if not (letters.isascii() and letters.isprintable()):
        letters = "".join(c if _drawable(c) else f"<{ord(c):04X}>" for c in letters)
    if width is not None and len(letters) > width:
        tail = width // 3
        letters = f"{letters[: width - tail - 1]}…{letters[len(letters) - tail :]}"
    # A legend leaves out labels that begin with an underscore; a zero-width space keeps them.
    guard = "\u200b" if letters.startswith("_") else ""
    return guard + letters.replace("$", r"\$")


def _settings() -> dict[Any, Any]:
    from cycler import cycler

    return {
        "font.family": list(_fonts()),
        "font.size": 9,
        "text.usetex": False,
        "text.hinting": "no_hinting",
        "text.parse_math": True,
        "axes.titlesize": 10,
        "axes.titleweight": "bold",
        "axes.titlelocation": "left",
        # A fixed height spares matplotlib a pass over every tick label at each draw.
        "axes.titley": 1.0,
        "axes.labelsize": 9,
        "axes.prop_cycle": cycler(color=PALETTE),
        "image.cmap": SEQUENTIAL,
        "legend.frameon": False,
        "legend.fontsize": 8,
        "lines.linewidth": 1.6,
        "lines.markersize": 4,
    }


def styled(plot: Callable[P, R]) -> Callable[P, R]:
    """Decorate a plotting function so that it, and nothing after it, draws in this style."""

    @wraps(plot)
    def draw(*args: P.args, **kwargs: P.kwargs) -> R:
        from matplotlib import rc_context

        with rc_context(_settings()):
            return plot(*args, **kwargs)

    return draw


def axes(ax: Axes | None = None, *, size: tuple[float, float] = SIZE, grid: str = "y") -> Axes:
    """Apply the style to the given axes, or to those of a new pyplot figure.

    Parameters
    ----------
    ax : Axes or None
        Where to draw.
    size : (float, float)
        Width and height in inches of a new figure, or of one from `canvas`.
    grid : {"y", "x", "both", "none"}
        The axis whose ticks get grid lines.
    """
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, dpi=DPI, layout="constrained").add_subplot()
    elif ax.figure.get_gid() == "canvas":
        _resize(ax, size)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=8, labelfontfamily=list(_fonts()))
    ax.set_axisbelow(True)
    ax.grid(False)
    if grid != "none":
        ax.grid(True, axis=grid, color=LIGHT, linewidth=0.6)  # type: ignore[arg-type]
    return ax


def _resize(ax: Axes, size: tuple[float, float]) -> None:
    """Size the axes as in a figure of `size` inches, and put wide margins around them."""
    width, height = 0.8 * size[0], max(size[1] - _FRAME, 0.3)
    left, right, below, above = _MARGINS
    sheet = (left + width + right, below + height + above)
    ax.figure.figure.set_size_inches(sheet)
    ax.set_position((left / sheet[0], below / sheet[1], width / sheet[0], height / sheet[1]))


def narrow(ax: Axes, width: float) -> None:
    """Make a plot on a `canvas` as wide as `width` inches, and keep its height."""
    _resize(ax, (width, ax.bbox.height / DPI + _FRAME))
    ax.locator_params(axis="x", nbins=int(width) + 1)


@styled
def canvas() -> Axes:
    """Return axes that pyplot does not know, for `png`; the plot drawn on them sets their size.

    They are drawn once on a large sheet, which `png` trims. A layout engine would draw them
    twice and measure all their text two more times.
    """
    from matplotlib.figure import Figure

    figure = Figure(dpi=DPI, facecolor="white")
    figure.set_layout_engine("none")
    figure.set_gid("canvas")
    ax = figure.add_axes((0, 0, 1, 1), facecolor="white")
    _resize(ax, SIZE)
    ax.locator_params(nbins=_TICKS)
    return ax


@styled
def png(ax: Axes) -> bytes:
    """Return the figure that holds `ax`, without its blank margins, as a PNG file's content."""
    import numpy as np
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    sheet = FigureCanvasAgg(ax.figure.figure)
    sheet.draw()
    pixels = np.asarray(sheet.buffer_rgba())
    inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
    rows, columns = np.flatnonzero(inked.any(axis=1)), np.flatnonzero(inked.any(axis=0))
    if rows.size:
        top, left = max(rows[0] - _BORDER, 0), max(columns[0] - _BORDER, 0)
        pixels = pixels[top : rows[-1] + 1 + _BORDER, left : columns[-1] + 1 + _BORDER]
    buffer = io.BytesIO()
    Image.fromarray(pixels).convert("RGB").save(buffer, format="png", compress_level=3)
    return buffer.getvalue()


def picture(plot: Callable[..., Axes]) -> bytes:
    """Draw ``plot(ax=...)`` on a canvas, whatever theme the user has set, and return the PNG."""
    from matplotlib import style

    with style.context("default"):
        return png(plot(ax=canvas()))


def nothing(ax: Axes, reason: str) -> Axes:
    """Say on `ax` why there is nothing to draw; `reason` must be `plain` already."""
    ax.text(0.5, 0.5, reason, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def side_legend(ax: Axes, handles: Sequence[Any] | None = None) -> None:
    """Put the legend to the right of `ax`, where it covers nothing."""
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0)


def count_axis(axis: Axis, largest: float, *, log_above: float = 40) -> None:
    """Give `axis` whole-number ticks, on a log scale if the counts reach above `log_above`."""
    from matplotlib import ticker

    if largest > log_above:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if largest < 1500 else (1,)))
        axis.set_minor_locator(ticker.NullLocator())
    else:
        axis.set_major_locator(
            ticker.MaxNLocator(_TICKS, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
        )
    axis.set_major_formatter(lambda count, _: f"{count:,.0f}" if count % 1 == 0 else "")
