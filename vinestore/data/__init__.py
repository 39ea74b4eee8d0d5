"""Reading users' files, cleaning a panel, and the simulated market."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vinestore.data.cleaning.steps import clean, load_panel
    from vinestore.data.describe import describe_file
    from vinestore.data.downloading import download
    from vinestore.data.keyed.labels import read_labels
    from vinestore.data.keyed.weights import read_weights
    from vinestore.data.limits import check_memory
    from vinestore.data.options import CleanOptions, ReadOptions
    from vinestore.data.panel import Note, Panel
    from vinestore.data.reading.files import fingerprint
    from vinestore.data.reading.table import read_table
    from vinestore.data.simulate import simulate_market
    from vinestore.data.writing import write_csv

__all__ = [
    "CleanOptions",
    "Note",
    "Panel",
    "ReadOptions",
    "check_memory",
    "clean",
    "describe_file",
    "download",
    "fingerprint",
    "load_panel",
    "read_labels",
    "read_table",
    "read_weights",
    "simulate_market",
    "write_csv",
]

# Loaded on first use: settings and workers need a few small classes, and not pandas.
_HOMES = {
    "CleanOptions": "options",
    "Note": "panel",
    "Panel": "panel",
    "ReadOptions": "options",
    "check_memory": "limits",
    "clean": "cleaning.steps",
    "describe_file": "describe",
    "download": "downloading",
    "fingerprint": "reading.files",
    "load_panel": "cleaning.steps",
    "read_labels": "keyed.labels",
    "read_table": "reading.table",
    "read_weights": "keyed.weights",
    "simulate_market": "simulate",
    "write_csv": "writing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
