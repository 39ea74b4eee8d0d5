"""Baselines, comparison, checks of fit, tails and risk: arrays in, numbers out."""
