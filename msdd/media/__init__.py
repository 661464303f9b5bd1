"""Permeability fields on a grid: generated, or read from a file."""

from msdd.media.generated import channels_and_inclusions
from msdd.media.medium import Medium
from msdd.media.reading import read

__all__ = ["Medium", "channels_and_inclusions", "read"]
