"""Scenarios, Value-at-Risk, stresses and backtests: arrays in, numbers out."""
