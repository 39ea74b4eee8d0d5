"""Checks of a model's fit, and comparisons between models."""
