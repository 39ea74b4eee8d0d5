"""Writing a vine for pyvinecopulib or for R's VineCopula."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from vinestore.data import write_csv
from vinestore.errors import InputError
from vinestore.vine import Vine
from vinestore.vine.convert import to_pyvinecopulib, vinecopula_matrices


def export(vine: Vine, names: Sequence[str], path: Path) -> None:
    """Write the format that the file's suffix names."""
    suffix = path.suffix.lower()
    try:
        if suffix == ".json":
            content = json.loads(to_pyvinecopulib(vine).to_json()) | {"variables": list(names)}
            path.write_text(json.dumps(content), encoding="utf-8")
        elif suffix == ".csv":
            write_csv(_cells(vine, names), path)
        else:
            raise InputError(
                "the file must end in .json (for pyvinecopulib) or .csv (for R's VineCopula); "
                f"got {path.name!r}"
            )
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _cells(vine: Vine, names: Sequence[str]) -> pd.DataFrame:
    """One row for each cell of the lower triangle; the diagonal's rows carry the names."""
    matrices = vinecopula_matrices(vine)
    row, col = np.tril_indices(len(names))
    cells = pd.DataFrame({"row": row + 1, "col": col + 1})
    for key, matrix in matrices.items():
        cells[key] = matrix[row, col]
    cells["name"] = np.where(row == col, np.array(names, dtype=object)[cells["Matrix"] - 1], "")
    return cells
