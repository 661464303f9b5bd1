"""Variational forms, in plain UFL."""

from msdd.forms.diffusion import elliptic, rotated
from msdd.forms.stream import brinkman, darcy, stokes

__all__ = ["brinkman", "darcy", "elliptic", "rotated", "stokes"]
