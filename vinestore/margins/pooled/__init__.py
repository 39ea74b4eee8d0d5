"""Pooled margins: one volatility model for a whole pool of similar series."""
