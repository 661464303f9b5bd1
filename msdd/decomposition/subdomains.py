"""Where the finest level's local solves take place, when that is not on the patches."""

import math
from dataclasses import dataclass, replace

import numpy as np

from msdd.decomposition.cover import Cover, colouring_priority, distribute, normalised
from msdd.decomposition.decomposed import Decomposed
from msdd.decomposition.grid import Grid
from msdd.decomposition.patches import GridPlan
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import one_hot, pattern, with_values
from msdd.validation import require_counts


@dataclass(frozen=True)
class PatchInteriors:
    """Solve inside each patch: the generous overlap that the spectral theory assumes."""

    def cover(self, level: Decomposed) -> Cover:
        """The subdomains, as the supports of some functions."""
        return level.cover

    def partition(self, level: Decomposed, xi: Matrix) -> Matrix:
        """A partition of unity subordinate to the subdomains, given that of the patches."""
        return xi

    def overlap(self, level: Decomposed) -> float:
        """The width `delta` of the overlap."""
        if isinstance(level.plan, GridPlan):
            return min(float(np.diff(line).min()) for line in level.plan.grid.lines)
        return 3 * _mesh_width(level)


@dataclass(frozen=True)
class GrownCells(PatchInteriors):
    """Solve on each coarse cell, grown by some layers of cells: the small overlap of GLS 5.1.

    Args:
        layers: GLS's `beta`. The overlap is `2 beta h`.
    """

    layers: int = 1

    def __post_init__(self) -> None:
        require_counts("layers", self.layers)

    def cover(self, level: Decomposed) -> Cover:
        """The subdomains, as the supports of functions that fall off by one step in each layer."""
        nodes, cells = level.space.nodes, level.problem.cells
        centroids = normalised(cells) @ nodes.extended(level.space.points)
        names, name_of_cell = np.unique(_grid(level).cell_of(centroids), return_inverse=True)
        closures = pattern((cells.T @ one_hot(name_of_cell, len(names))).tocsr())
        parts, own = distribute(nodes, closures, names)
        reached = Matrix.from_parts(nodes, parts.columns, parts.stored)
        height = _ones(reached)
        if self.layers > 1:
            graph = level.problem.node_graph()
            for _ in range(self.layers - 1):
                reached = graph @ reached
                height = replace(height, stored=height.local + _ones(reached).local)
        return _cover(level, replace(height, stored=normalised(height.stored)), own)

    def partition(self, level: Decomposed, xi: Matrix) -> Matrix:
        """A partition of unity subordinate to the subdomains."""
        return self.cover(level).weights

    def overlap(self, level: Decomposed) -> float:
        """The width `delta` of the overlap."""
        return 2 * self.layers * _mesh_width(level)


@dataclass(frozen=True)
class Boxes(PatchInteriors):
    """Solve on boxes of coarse cells that overlap by one coarse cell: GLS 5.2.

    Args:
        width: The side of a box, in coarse cells. With 2 there is one round each coarse vertex.
    """

    width: int = 2

    def __post_init__(self) -> None:
        require_counts("the width of a box", self.width, least=2)

    def cover(self, level: Decomposed) -> Cover:
        """The subdomains, as the supports of sums of multilinear hats."""
        hats = Grid(_grid(level).lines).cover(level.space, lambda t: t)
        return _cover(level, *self._summed(level, hats.weights, hats))

    def partition(self, level: Decomposed, xi: Matrix) -> Matrix:
        """For each box, the sum of the functions `xi_j` of the vertices inside it."""
        return self._summed(level, xi, level.cover)[0]

    def _summed(self, level: Decomposed, xi: Matrix, cover: Cover) -> tuple[Matrix, np.ndarray]:
        grid = _grid(level)
        vertex = np.round(sum(grid.locate(cover.centres))).astype(np.int64)
        box = np.ravel_multi_index(tuple((vertex + self.width - 2) // (self.width - 1)), grid.shape)
        names, name_of_patch = np.unique(box, return_inverse=True)
        grouping, own = distribute(cover.patches, one_hot(name_of_patch, len(names)), names)
        return xi @ grouping, own


def _grid(level: Decomposed) -> Grid:
    assert isinstance(level.plan, GridPlan)
    return level.plan.grid


def _ones(matrix: Matrix) -> Matrix:
    return replace(matrix, stored=with_values(matrix.stored, np.ones(matrix.stored.nnz)))


def _cover(level: Decomposed, weights: Matrix, names: np.ndarray) -> Cover:
    priority = colouring_priority(np.zeros_like(names), names)
    return Cover.of_weights(weights, level.space.points, priority, level.cover.node_key)


def _mesh_width(level: Decomposed) -> float:
    """The side of the mean cell, or for a simplex of the cube that it is cut from."""
    measure, comm = level.problem.measure(), level.space.comm
    mean = comm.allreduce(float(measure.volumes.sum())) / comm.allreduce(len(measure.volumes))
    return (mean * (math.factorial(measure.dimension) if measure.simplices else 1)) ** (
        1 / measure.dimension
    )
