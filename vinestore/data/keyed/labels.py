"""Each variable's sector or other group, from a file or from memory."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from vinestore.data.input_types import Labels
from vinestore.data.keyed.table import KeyedTable, is_path, read_keyed
from vinestore.data.options import ReadOptions
from vinestore.data.panel import Note, counted, listing
from vinestore.data.reading import headings
from vinestore.data.reading.headings import loose_name
from vinestore.data.reading.table import read_options, warn
from vinestore.errors import InputError

GROUPING = 0.8  # a column of groups has at most this many distinct entries a row
# NA is not among these, as it may be North America.
NO_LABEL = ("", "-", "--", "–", "—", "?", "#N/A", "#N/A N/A", "N/A", "n/a", "NULL")


def read_labels(source: Labels, **options: Any) -> pd.DataFrame:
    """Read the sector, or other groups, of each variable.

    Parameters
    ----------
    source : path, DataFrame, Series or mapping
        A table of variable names and groups, with or without a header.
    **options
        ``sheet``, ``separator`` and ``encoding``, as for `read_table`.

    Returns
    -------
    DataFrame of shape (variables, groups)
        Text, indexed by ``variable``. The first column is the label that a model carries.

    Examples
    --------
    >>> read_labels({"JPM": "Banks", "XOM": "Energy"}).iloc[:, 0].to_dict()
    {'JPM': 'Banks', 'XOM': 'Energy'}
    """
    notes: list[Note] = []
    labels = labels_with_notes(source, read_options(options), (), notes)
    warn(source if is_path(source) else "labels", notes)
    return labels


def labels_with_notes(
    source: Any, options: ReadOptions, variables: Collection[str], notes: list[Note]
) -> pd.DataFrame:
    """As `read_labels`. The ``variables``, where known, help to find the column of names."""
    table = read_keyed(source, "labels", options, variables, notes)
    label = _label_column(table, notes)
    order = [label, *(j for j in table.others if j != label)]

    found: dict[str, list[str | None]] = {}
    for row, place in zip(table.rows, table.places, strict=True):
        name, values = row[table.key], [None if row[j] in NO_LABEL else row[j] for j in order]
        earlier = found.setdefault(name, values)
        if earlier[0] is None:
            found[name] = values
        elif values[0] not in (None, earlier[0]):
            raise InputError(
                f"labels must give each variable one label; got {earlier[0]!r} and, on {place}, "
                f"{values[0]!r} for {name!r}"
            )
    spelling = _one_spelling([values[0] for values in found.values()], notes)
    names = [table.header[j] or ("label" if j == order[0] else f"group{j}") for j in order]
    return pd.DataFrame(
        [[spelling.get(values[0], values[0]), *values[1:]] for values in found.values()],
        index=pd.Index(list(found), name="variable"),
        columns=names,
        dtype=object,
    )


def _label_column(table: KeyedTable, notes: list[Note]) -> int:
    """The column after the names, unless it groups nothing, as ISINs and prices do."""
    words = [headings.key(heading) for heading in table.header]
    others = table.others
    filled = sorted((j for j in others if any(table.column(j))), key=lambda j: j < table.key)
    filled = [j for j in filled if words[j] not in headings.COMPANY_NAMES] or filled or others
    named = [j for j in filled if words[j] in headings.GROUPS]
    grouping = [j for j in filled if 1 < len(set(table.column(j))) <= GROUPING * len(table.rows)]
    if table.key == 0 and 1 in named + grouping:
        return 1
    named.sort(key=lambda j: headings.GROUPS.index(words[j]))
    label = (named or grouping or filled)[0]
    if len(others) > 1:
        detail = f"the labels are those of {table.header[label] or f'column {label + 1}'!r}"
        notes.append(Note(None, "label_column", "assumed", detail))
    return label


def match_labels(
    labels: pd.DataFrame, names: Sequence[str], notes: list[Note]
) -> tuple[str | None, ...]:
    """Each variable's label. A name is matched loosely only where that leaves no doubt."""
    exact = dict(zip(labels.index, labels.iloc[:, 0], strict=True))
    taken = set(names)
    spare = [name for name in exact if name not in taken]
    offered = Counter(map(loose_name, spare))
    wanted = Counter(loose_name(name) for name in names if name not in exact)
    loose = {loose_name(name): name for name in spare if offered[loose_name(name)] == 1}
    for name in names:
        if name not in exact and loose_name(name) in loose and wanted[loose_name(name)] == 1:
            other = loose[loose_name(name)]
            exact[name] = exact[other]
            notes.append(Note(name, "labels", "assumed", f"takes the label of {other!r}"))
    if all(exact.get(name) is None for name in names):
        raise InputError(
            f"labels must have a row with a label for some of the variables ("
            f"{listing(names, 3)}); "
            f"got {listing(list(labels.index), 3)}"
        )
    if unlabelled := [name for name in names if exact.get(name) is None]:
        detail = f"{counted(len(unlabelled), 'variable')} without a label: {listing(unlabelled)}"
        notes.append(Note(None, "labels", "flagged", detail))
    return tuple(exact.get(name) for name in names)


def _one_spelling(labels: list[str | None], notes: list[Note]) -> dict[str | None, str]:
    """The usual spelling of labels that differ from it only in case, width or a final stop."""
    usual: dict[str, str] = {}
    spelling: dict[str | None, str] = {}
    for label, _ in Counter(filter(None, labels)).most_common():
        folded = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        # Short codes, such as the ratings AAA and Aaa, may differ on purpose.
        if len(folded) > 3 and usual.setdefault(folded, label) != label:
            spelling[label] = usual[folded]
            detail = f"the label {label!r} is read as {usual[folded]!r}"
            notes.append(Note(None, "labels", "changed", detail))
    return spelling
