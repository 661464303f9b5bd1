"""Flow through a medium: its mesh, the boundary data and the effective permeability."""

from msdd.flow.domain import Domain
from msdd.flow.pressure import PressureDrop

__all__ = ["Domain", "PressureDrop"]
