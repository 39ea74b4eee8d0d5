"""Small tables keyed by variable: labels and portfolio weights."""
