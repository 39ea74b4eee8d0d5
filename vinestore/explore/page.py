"""Sentences, tables and pictures that show alike in a notebook, in the report and as text.

Whatever comes from a user passes through `escape` here, and nowhere becomes Markdown.
"""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vinestore.explore.plots import style
from vinestore.explore.text import counted, listing, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_ROWS = 15


def escape(text: object) -> str:
    """`text` as HTML that shows it as written, also where MathJax looks for formulas."""
    # MathJax only matches delimiters within one text node, so each is put in its own span.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(str(text)))


def _cell(value: Any, form: str | None) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return listing([_cell(item, form) for item in value], most=3, last=", ")
    if pd.isna(value):
        return ""
    if form is not None:
        return format(value, form)
    return number(value) if isinstance(value, float | int | np.number) else str(value)


def _cells(frame: pd.DataFrame, formats: Mapping[str, str]) -> list[list[str]]:
    forms = [formats.get(column) for column in frame.columns]
    rows = frame.astype(object).itertuples(index=False, name=None)
    return [[_cell(*pair) for pair in zip(row, forms, strict=True)] for row in rows]


def table_html(
    frame: pd.DataFrame,
    *,
    formats: Mapping[str, str] | None = None,
    max_rows: int = MAX_ROWS,
    right: Collection[str] = (),
) -> str:
    """The first rows of `frame`, without its index, as an HTML table that holds only text.

    Parameters
    ----------
    formats : mapping, optional
        A format specification, such as ``".1%"``, for some columns.
    max_rows : int
        A last line counts the rows beyond these.
    right : collection of str
        Columns of text that are aligned like numbers.
    """
    sides = [
        "right" if column in right or pd.api.types.is_numeric_dtype(kind) else "left"
        for column, kind in frame.dtypes.items()
    ]

    def row(tag: str, cells: list[Any]) -> str:
        inner = "".join(
            f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{inner}</tr>"

    body = "".join(row("td", cells) for cells in _cells(frame.head(max_rows), formats or {}))
    if len(frame) > max_rows:
        rest = counted(len(frame) - max_rows, "more row")
        body += f'<tr><td colspan="{len(sides)}" style="text-align:left">and {rest}</td></tr>'
    return f"<table><thead>{row('th', list(frame.columns))}</thead><tbody>{body}</tbody></table>"


@dataclass(frozen=True)
class Paragraph:
    """Sentences on what was found."""

    text: str

    def html(self) -> str:
        return f"<p>{escape(self.text)}</p>"


@dataclass(frozen=True)
class Alert:
    """A finding that the reader must not miss. A run repeats it in the terminal."""

    text: str

    def html(self) -> str:
        box = f"border-left:4px solid {style.RED};padding:0.4em 0.8em"
        return f'<p role="alert" style="{box}"><b>Warning.</b> {escape(self.text)}</p>'


@dataclass(frozen=True, eq=False)
class Table:
    """The first rows of `frame` under a caption; a `folded` table opens on a click."""

    caption: str
    frame: pd.DataFrame
    formats: Mapping[str, str] | None = None
    max_rows: int = MAX_ROWS
    folded: bool = False
    right: Collection[str] = ()

    @property
    def text(self) -> str:
        cells = _cells(self.frame.head(self.max_rows), self.formats or {})
        rows = [[str(column) for column in self.frame.columns], *cells]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join([self.caption, *lines])

    def html(self) -> str:
        table = table_html(
            self.frame, formats=self.formats, max_rows=self.max_rows, right=self.right
        )
        caption, table = (
            f"<i>{escape(self.caption)}</i>",
            f'<div style="overflow-x:auto">{table}</div>',
        )
        if self.folded:
            return f"<details><summary>{caption}</summary>{table}</details>"
        return f"<p>{caption}</p>{table}"


@dataclass(frozen=True, eq=False)
class Picture:
    """A plot, drawn when it is first shown; `text` describes it to those who cannot see it."""

    text: str
    plot: Callable[..., Axes]

    @cached_property
    def encoded(self) -> str:
        """The PNG file in base 64."""
        return base64.b64encode(style.picture(self.plot)).decode()

    def html(self) -> str:
        return f'<img alt="{html.escape(self.text)}" src="data:image/png;base64,{self.encoded}">'


Block = Paragraph | Alert | Table | Picture


class Section:
    """Findings in reading order. Text becomes a paragraph; None and empty tables are left out."""

    def __init__(self, *parts: Block | Section | str | None) -> None:
        self.blocks: tuple[Block, ...] = tuple(block for part in parts for block in _blocks(part))

    def html(self) -> str:
        return "\n".join(block.html() for block in self.blocks)

    def draw(self) -> None:
        """Draw the pictures now, and not when they are first shown."""
        for block in self.blocks:
            if isinstance(block, Picture):
                _ = block.encoded

    def __str__(self) -> str:
        return "\n\n".join(b.text for b in self.blocks if not isinstance(b, Picture))

    __repr__ = __str__

    def _ipython_display_(self) -> None:
        from IPython.display import display

        for block in self.blocks:
            # Pictures go as images, which JupyterLab shows in a notebook that it does not trust.
            picture = isinstance(block, Picture)
            rich = {"image/png": block.encoded} if picture else {"text/html": block.html()}  # type: ignore[union-attr]
            metadata = {"vinestore": {"warning": block.text}} if isinstance(block, Alert) else {}
            display({"text/plain": block.text, **rich}, raw=True, metadata=metadata)


def _blocks(part: Block | Section | str | None) -> Iterator[Block]:
    if isinstance(part, Section):
        yield from part.blocks
    elif isinstance(part, str):
        if part.strip():
            yield Paragraph(part.strip())
    elif part is not None and not (isinstance(part, Table) and part.frame.empty):
        yield part
