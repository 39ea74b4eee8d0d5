"""Reading users' files, cleaning a panel, and the simulated market."""

from vinestore.data.options import CleanOptions, ReadOptions
from vinestore.data.panel import Note, Panel
from vinestore.data.reading import clean, fingerprint, load_panel, read_labels, read_table
from vinestore.data.simulate import simulate_market

__all__ = [
    "CleanOptions",
    "Note",
    "Panel",
    "ReadOptions",
    "clean",
    "fingerprint",
    "load_panel",
    "read_labels",
    "read_table",
    "simulate_market",
]
