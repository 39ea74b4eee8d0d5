"""The ``vinestore`` command."""

from vinestore.cli.commands import build_parser, main

__all__ = ["build_parser", "main"]
