"""Integrating the latent factors out: on a lattice for one or two, and by sampling for more."""

from vinestore.vine.latent.posterior import Posterior

__all__ = ["Posterior"]
