"""From a file, in any of the ways that people save one, to a table of numbers."""
