"""Reading users' files, cleaning a panel, and the simulated market."""

from vinestore.data.cleaning import clean, load_panel
from vinestore.data.describe import describe_file
from vinestore.data.downloading import download
from vinestore.data.keyed import read_labels, read_weights
from vinestore.data.limits import check_memory
from vinestore.data.options import CleanOptions, ReadOptions
from vinestore.data.panel import Note, Panel
from vinestore.data.reading import read_table
from vinestore.data.simulate import simulate_market
from vinestore.data.sources import fingerprint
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
