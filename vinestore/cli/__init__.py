"""The ``vinestore`` command."""

from vinestore.cli.parser import build_parser, main

__all__ = ["build_parser", "main"]
