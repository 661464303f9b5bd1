"""The choice of patches on every level."""

from dataclasses import dataclass, replace
from typing import Protocol

from mpi4py import MPI

from msdd.decomposition.cover import Cover, Profile
from msdd.decomposition.discretisation import Discretisation, Geometry
from msdd.decomposition.graph import graph_cover
from msdd.decomposition.grid import Grid, mesh_grid, uniform_grid
from msdd.decomposition.validation import require_counts
from msdd.errors import InputError

#: By dimension: how many steps between dofs a coarse cell spans along each axis.
_STEPS = {1: 16, 2: 6, 3: 3}


def _coarsening(dimension: int, modes: float) -> int:
    """How many coarse cells of one level a coarse cell of the next spans."""
    return (
        (4 if modes < 8 else 3 if modes < 16 else 2) if dimension < 3 else 3 if modes < 1.5 else 2
    )


class Plan(Protocol):
    """How to cover one level with patches, and how to go on from there."""

    def cover(self, problem: Discretisation, profile: Profile) -> Cover:
        """The patches of this level."""

    def coarser(self, modes: float) -> "Plan":
        """The plan for the next level, whose nodes have `modes` dofs on average."""


@dataclass(frozen=True)
class GridPlan:
    """Patches round the vertices of a grid."""

    grid: Grid
    dimension: int
    coarsening: int | None

    def cover(self, problem: Discretisation, profile: Profile) -> Cover:
        """The patches of this level."""
        return self.grid.cover(problem.space, profile)

    def coarser(self, modes: float) -> "GridPlan":
        """The plan for the next level, whose nodes have `modes` dofs on average."""
        factor = self.coarsening or _coarsening(self.dimension, modes)
        return replace(self, grid=self.grid.coarsened(factor))

    def __str__(self) -> str:
        cells = " x ".join(str(n - 1) for n in self.grid.shape)
        return f"grid {cells}" + (", simplices" if self.grid.simplices else "")


@dataclass(frozen=True)
class GraphPlan:
    """Patches round graph agglomerates."""

    size: int
    overlap: int
    dimension: int

    def cover(self, problem: Discretisation, profile: Profile) -> Cover:
        """The patches of this level."""
        return graph_cover(problem, self.size, self.overlap, profile)

    def coarser(self, modes: float) -> "GraphPlan":
        """The plan for the next level, whose nodes have `modes` dofs on average."""
        return GraphPlan(_coarsening(self.dimension, modes) ** self.dimension, 1, self.dimension)

    def __str__(self) -> str:
        return f"graph, {self.size} nodes"


@dataclass(frozen=True)
class CoarseGrid:
    """Patches round the vertices of a coarse grid, which is laid over the mesh's bounding box.

    Args:
        cells: Coarse cells along each axis. By default the grid follows the lines of a tensor mesh,
            a few cells apart, and has cells of a like size on any other mesh.
        simplices: Cut each box into triangles or tetrahedra along its main diagonal.
        coarsening: How many cells of one level's grid a cell of the next spans along each axis.
    """

    cells: tuple[int, ...] | None = None
    simplices: bool = False
    coarsening: int | None = None

    def __post_init__(self) -> None:
        if self.cells is not None:
            object.__setattr__(self, "cells", tuple(self.cells))
            require_counts("the number of coarse cells along an axis", *self.cells)
        require_counts("coarsening", self.coarsening, least=2)

    def plan(self, comm: MPI.Comm, geometry: Geometry) -> GridPlan:
        """The plan for the finest level."""
        vertices, axes = geometry.vertices, geometry.vertices.shape[1]
        span = max(1, round(_STEPS[geometry.dimension] / max(geometry.degree, 1)))
        if self.cells is not None:
            if len(self.cells) != axes:
                raise InputError(
                    f"the coarse grid {self.cells} needs one number for each of the mesh's "
                    f"{axes} axes"
                )
            grid = uniform_grid(comm, vertices, self.cells, self.simplices)
        elif lines := mesh_grid(comm, vertices):
            grid = Grid(lines.coarsened(span).lines, self.simplices)
        else:
            cells = _like_cells(comm, geometry, span)
            grid = uniform_grid(comm, vertices, cells, self.simplices)
        return GridPlan(grid, geometry.dimension, self.coarsening)


def _like_cells(comm: MPI.Comm, geometry: Geometry, span: int) -> tuple[int, ...]:
    """Counts of coarse cubes that are `span` mean vertex spacings wide."""
    box = uniform_grid(comm, geometry.vertices, (1,) * geometry.vertices.shape[1], False)
    sides = [float(high - low) for low, high in box.lines]
    volume = 1.0
    for side in sorted(sides)[-geometry.dimension :]:
        volume *= side
    spacing = (volume / comm.allreduce(len(geometry.vertices))) ** (1 / geometry.dimension)
    return tuple(max(1, round(side / (span * spacing))) for side in sides)


@dataclass(frozen=True)
class GraphAgglomerates:
    """Patches round the parts into which METIS cuts the graph of the nodes.

    Args:
        size: Nodes in an agglomerate of the finest level, before it is widened.
        overlap: Layers of cells by which each agglomerate is widened.
    """

    size: int | None = None
    overlap: int = 1

    def __post_init__(self) -> None:
        require_counts("the size of an agglomerate", self.size)
        require_counts("overlap", self.overlap)

    def plan(self, comm: MPI.Comm, geometry: Geometry) -> GraphPlan:
        """The plan for the finest level."""
        size = self.size or 64 * max(geometry.degree, 1)
        return GraphPlan(size, self.overlap, geometry.dimension)


@dataclass(frozen=True)
class AutomaticPatches:
    """A coarse grid on a tensor mesh, however graded, and graph agglomerates on any other."""

    def plan(self, comm: MPI.Comm, geometry: Geometry) -> Plan:
        """The plan for the finest level."""
        fits = mesh_grid(comm, geometry.vertices) is not None
        return (CoarseGrid() if fits else GraphAgglomerates()).plan(comm, geometry)


type Patches = AutomaticPatches | CoarseGrid | GraphAgglomerates
