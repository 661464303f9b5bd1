"""The choice of patches on every level."""

from dataclasses import KW_ONLY, dataclass, replace

from mpi4py import MPI

from msdd.decomposition.cores import CorePlan
from msdd.decomposition.cover import Cover, Profile
from msdd.decomposition.discretisation import Discretisation, Geometry
from msdd.decomposition.graph import graph_cover
from msdd.decomposition.grid import Grid, mesh_grid, uniform_grid
from msdd.errors import InputError
from msdd.kernels.base import Array
from msdd.validation import require_counts, require_positive

#: By dimension: how many steps between dofs a coarse cell spans along each axis.
_STEPS = {1: 16, 2: 6, 3: 3}

#: The same where the hats overlap by half a cell or less.
_WIDE_STEPS = {1: 16, 2: 8, 3: 4}


def _coarsening(dimension: int, modes: float) -> int:
    """How many coarse cells of one level a coarse cell of the next spans."""
    return (
        (4 if modes < 8 else 3 if modes < 16 else 2) if dimension < 3 else 3 if modes < 1.5 else 2
    )


@dataclass(frozen=True)
class GridPlan:
    """Patches round the vertices of a grid."""

    grid: Grid
    dimension: int
    coarsening: int | None
    overlap: float = 1.0
    fitted: bool = False  # whether the mesh is a tensor mesh

    @property
    def threshold(self) -> float:
        """Lower in 3D for hats that fall over half a coarse cell, which lower all eigenvalues."""
        return 0.3 if self.overlap <= 0.5 and len(self.grid.lines) == 3 else 0.5

    @property
    def tolerance(self) -> float | None:
        """Rough for such hats."""
        return 0.3 if self.overlap <= 0.5 else None

    def cover(self, problem: Discretisation, profile: Profile) -> Cover:
        """The patches of this level."""
        return self.grid.cover(problem.space, profile, self.overlap)

    def node_key(self, points: Array) -> Array | None:
        """The order of the grid's lines, if the mesh has such lines."""
        return self.grid.key(points) if self.fitted else None

    def coarser(self, modes: float) -> "GridPlan":
        """The plan for the next level, whose nodes have `modes` dofs on average."""
        factor = self.coarsening or _coarsening(self.dimension, modes)
        return replace(self, grid=self.grid.coarsened(factor), overlap=1.0)

    def __str__(self) -> str:
        cells = " x ".join(str(n - 1) for n in self.grid.shape)
        overlap = f", overlap {self.overlap:g}" if self.overlap < 1 else ""
        return f"grid {cells}" + (", simplices" if self.grid.simplices else "") + overlap


@dataclass(frozen=True)
class GraphPlan:
    """Patches round graph agglomerates."""

    size: int
    overlap: int
    dimension: int
    threshold = 0.5
    tolerance = None

    def cover(self, problem: Discretisation, profile: Profile) -> Cover:
        """The patches of this level."""
        return graph_cover(problem, self.size, self.overlap, profile)

    def node_key(self, points: Array) -> None:
        """The mesh's own order serves."""

    def coarser(self, modes: float) -> "GraphPlan":
        """The plan for the next level, whose nodes have `modes` dofs on average."""
        return GraphPlan(_coarsening(self.dimension, modes) ** self.dimension, 1, self.dimension)

    def __str__(self) -> str:
        return f"graph, {self.size} nodes"


#: How to cover one level with patches, and how to go on from there.
type Plan = CorePlan | GridPlan | GraphPlan


@dataclass(frozen=True)
class CoarseGrid:
    """Patches round the vertices of a coarse grid, which is laid over the mesh's bounding box.

    Args:
        cells: Coarse cells along each axis. By default the grid follows the lines of a tensor mesh,
            a few cells apart, and has cells of a like size on any other mesh.
        simplices: Cut each box into triangles or tetrahedra along its main diagonal.
        coarsening: How many cells of one level's grid a cell of the next spans along each axis.
        overlap: The share of a box's side over which a hat falls from one to zero, on the finest
            level. Less makes smaller patches, which need more modes.
    """

    cells: tuple[int, ...] | None = None
    _: KW_ONLY
    simplices: bool = False
    coarsening: int | None = None
    overlap: float = 1.0

    def __post_init__(self) -> None:
        if self.cells is not None:
            object.__setattr__(self, "cells", tuple(self.cells))
            require_counts("the number of coarse cells along an axis", *self.cells)
        require_counts("coarsening", self.coarsening, least=2)
        require_positive("a grid's overlap", self.overlap)
        if self.overlap > 1 or (self.simplices and self.overlap < 1):
            raise InputError("a grid's overlap is at most 1, and exactly 1 on simplices")

    def plan(self, comm: MPI.Comm, geometry: Geometry) -> GridPlan:
        """The plan for the finest level."""
        return self._plan(comm, geometry, mesh_grid(comm, geometry.vertices))

    def _plan(self, comm: MPI.Comm, geometry: Geometry, lines: Grid | None) -> GridPlan:
        vertices, axes = geometry.vertices, geometry.vertices.shape[1]
        steps = _WIDE_STEPS if self.overlap <= 0.5 else _STEPS
        span = max(1, round(steps[geometry.dimension] / max(geometry.degree, 1)))
        if self.cells is not None:
            if len(self.cells) != axes:
                raise InputError(
                    f"the coarse grid {self.cells} needs one number for each of the mesh's "
                    f"{axes} axes"
                )
            grid = uniform_grid(comm, vertices, self.cells, self.simplices)
        elif lines:
            grid = Grid(lines.coarsened(span).lines, self.simplices)
        else:
            cells = _like_cells(comm, geometry, span)
            grid = uniform_grid(comm, vertices, cells, self.simplices)
        return GridPlan(grid, geometry.dimension, self.coarsening, self.overlap, lines is not None)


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
    _: KW_ONLY
    overlap: int = 1

    def __post_init__(self) -> None:
        require_counts("the size of an agglomerate", self.size)
        require_counts("overlap", self.overlap)

    def plan(self, comm: MPI.Comm, geometry: Geometry) -> GraphPlan:
        """The plan for the finest level."""
        size = self.size or 64 * max(geometry.degree, 1)
        return GraphPlan(size, self.overlap, geometry.dimension)


@dataclass(frozen=True)
class Cores:
    """Boxes of cells that do not overlap, shaped by the strength of the form's coupling.

    They bring their own partition of unity, `diag(A_T) / diag(A)`.

    Args:
        size: How many nodes a core of the finest level stands for; a slender one has up to twice as
            many. By default it is 100 in 2D, and in 3D 125, or 64 for a vector.
    """

    size: int | None = None

    def __post_init__(self) -> None:
        require_counts("the size of a core", self.size)

    def plan(self, problem: Discretisation, geometry: Geometry) -> CorePlan:
        """The plan for the finest level."""
        return CorePlan.cut(problem, geometry, self.size)


@dataclass(frozen=True)
class AutomaticPatches:
    """Cores, unless the method has a part that needs hats.

    The hats are then those of a coarse grid on a tensor mesh, however graded, and those of graph
    agglomerates on any other.
    """

    def plan(self, comm: MPI.Comm, geometry: Geometry, overlap: float = 1.0) -> Plan:
        """The hats of the finest level, with the given overlap if they are a grid's."""
        if lines := mesh_grid(comm, geometry.vertices):
            return CoarseGrid(overlap=overlap)._plan(comm, geometry, lines)
        return GraphAgglomerates().plan(comm, geometry)


type Patches = AutomaticPatches | Cores | CoarseGrid | GraphAgglomerates
