"""Variational forms, in plain UFL."""

from msdd.forms.diffusion import elliptic

__all__ = ["elliptic"]
