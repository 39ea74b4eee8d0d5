"""From a table to a panel that a model can use, with a note for every change."""
