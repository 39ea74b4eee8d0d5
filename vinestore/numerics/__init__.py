"""Compiled building blocks: the kernel decorators and functions that vectorise."""
