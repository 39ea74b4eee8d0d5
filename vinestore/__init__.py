"""Vine copulas for thousands of variables, with every edge a row in DuckDB."""
