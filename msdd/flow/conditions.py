"""Boundary conditions and wells, as the user gives them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from msdd.kernels.base import Array

#: A side of the box ("xmin" to "zmax"), a group of a `Domain`'s mesh by name or tag, this rank's
#: facet indices, or a marker as `dolfinx.mesh.locate_entities_boundary` takes.
type Where = str | int | Array | Callable[[Array], Array]

#: A number or several, a UFL expression, or a function of points as DOLFINx interpolates.
type Value = Any


@dataclass(frozen=True, eq=False)
class Condition:
    """What holds on a part of the boundary. Where parts overlap, the later condition counts."""

    where: Where


@dataclass(frozen=True, eq=False)
class NoSlip(Condition):
    """A wall at rest, as is all the boundary that has no other condition."""


@dataclass(frozen=True, eq=False)
class Slip(Condition):
    """A wall with no flow through it and no shear stress, such as a line of symmetry."""


@dataclass(frozen=True, eq=False)
class Velocity(Condition):
    """A given velocity vector. Darcy flow takes only its normal component."""

    value: Value


@dataclass(frozen=True, eq=False)
class NormalFlux(Condition):
    """A given outward velocity, so negative for inflow, and no slip along the boundary."""

    value: Value


@dataclass(frozen=True, eq=False)
class Pressure(Condition):
    """An opening at a given pressure. For viscous flow, ``(p I - mu grad u) n = value n``."""

    value: Value


@dataclass(frozen=True)
class Well:
    """A source in the cell that holds a point.

    Attributes:
        point: Coordinates on the mesh.
        rate: Volume in unit time, in 2D for unit thickness. Positive injects, negative produces.
    """

    point: Sequence[float]
    rate: float
