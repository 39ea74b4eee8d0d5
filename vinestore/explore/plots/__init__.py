"""Matplotlib plots, one file for each subject."""
