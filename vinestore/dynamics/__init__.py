"""Dependence that changes from day to day."""

from vinestore.dynamics.dependence import Dependence, FixedDependence

__all__ = ["Dependence", "FixedDependence"]
