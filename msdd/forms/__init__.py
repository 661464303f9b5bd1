"""Variational forms, in plain UFL."""

from msdd.forms.diffusion import elliptic
from msdd.forms.stream import brinkman, darcy, stokes

__all__ = ["brinkman", "darcy", "elliptic", "stokes"]
