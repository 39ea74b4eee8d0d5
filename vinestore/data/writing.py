"""Writing CSV files that are safe to open in a spreadsheet."""

import os
import re
import secrets
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from vinestore.data.input_types import StrPath
from vinestore.errors import InputError

# A formula can also begin after a semicolon or a tab, where a spreadsheet splits lines at those.
FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[ \"]*[=+\-@＝＋－＠])|^(?=[\t\r])")
# A number or the bare name of a latent factor runs nothing, and programs look for it as it is.
HARMLESS = re.compile(r"[-+]\d+\.?\d*([eE][-+]?\d+)?|@market|@volatility|@group\d+")


def write_csv(frame: pd.DataFrame, target: StrPath | TextIO, *, index: bool = False) -> None:
    """Write a table as UTF-8 CSV in which no text can run as a spreadsheet formula.

    Text that starts with ``=``, ``+``, ``-`` or ``@`` gets a leading apostrophe, in headings too.
    Numbers keep all their digits. A file is replaced whole or not at all.

    Parameters
    ----------
    frame : DataFrame
        The table to write.
    target : path or text stream
        Where to write it.
    index : bool
        Whether to write the index as the first columns.

    Examples
    --------
    >>> import sys
    >>> write_csv(pd.DataFrame({"name": ["=A1"], "weight": [-0.5]}), sys.stdout)
    name,weight
    '=A1,-0.5
    """
    if index:
        frame = frame.reset_index(allow_duplicates=True)
    columns = {
        j: column if column.dtype.kind in "fiubMm" else column.astype(object).map(_inert)
        for j, (_, column) in enumerate(frame.reset_index(drop=True).items())
    }
    safe = pd.DataFrame(columns).set_axis([_inert(str(name)) for name in frame.columns], axis=1)
    if not isinstance(target, str | os.PathLike):
        safe.to_csv(target, index=False, lineterminator="\n")
        return
    path = Path(target)
    # The ending is kept, since pandas chooses the compression by it.
    partial = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        safe.to_csv(partial, index=False, lineterminator="\n")
        os.replace(partial, path)
    except OSError as error:
        raise InputError(f"{target} cannot be written ({error.strerror or error})") from None
    finally:
        if os.path.exists(partial):
            partial.unlink()


def _inert(value: object) -> object:
    if isinstance(value, np.ndarray | list | tuple | dict):
        # NumPy would print a long array with its middle left out.
        value = str(value.tolist() if isinstance(value, np.ndarray) else value)
    if not isinstance(value, str) or HARMLESS.fullmatch(value):
        return value
    return FORMULA_START.sub(r"\1'", value.replace("\r\n", "\n").replace("\r", "\n"))
