"""One level as the algebraic side sees it: unknowns, and element matrices that sum to `A`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from msdd.kernels.base import Array, Lists
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import padded, pattern
from msdd.parallel.space import Space


@dataclass(frozen=True)
class Elements:
    """Small dense matrices, made on demand.

    Each belongs to two cells, its `sides`. They differ only for an interior-facet term.
    """

    dofs: Lists
    sides: Array
    matrices: Callable[[Array], Array]  # of the chosen elements, flat, one after another


@dataclass(frozen=True)
class Geometry:
    """What the automatic choices need to know about the mesh and the element."""

    x: Array  # the mesh's points on this rank, with three coordinates each
    cell_vertices: Array  # of the owned cells, as rows of `x`
    axes: int  # of the space that the mesh lies in
    dimension: int  # of the cells
    degree: int
    lagrange: bool  # whether the dofs are values at points
    facet_terms: bool  # whether the form has integrals over interior facets
    fourth_order: bool

    @cached_property
    def vertices(self) -> Array:
        """The coordinates of the owned cells' vertices."""
        is_vertex = np.zeros(len(self.x), bool)
        is_vertex[self.cell_vertices] = True
        return self.x.compress(is_vertex, axis=0)[:, : self.axes]


@dataclass(frozen=True)
class Measure:
    """The size of the mesh's cells that this rank owns."""

    volumes: Array
    dimension: int
    simplices: bool
    mass: Array | None  # the element's mass matrix for a volume of one, if it has one


def _no_measure() -> Measure:
    raise NotImplementedError("only the finest level has a mesh")


@dataclass(frozen=True)
class Discretisation:
    """A space, this rank's cells as lists of nodes, and the element matrices."""

    space: Space
    cell_nodes: csr_array
    elements: tuple[Elements, ...]
    measure: Callable[[], Measure] = _no_measure
    #: Called on all ranks if an element matrix is not symmetric, before its symmetric part is used.
    on_asymmetry: Callable[[], None] = lambda: None

    @property
    def has_mesh(self) -> bool:
        """Whether this is the finest level."""
        return self.measure is not _no_measure

    @property
    def cells(self) -> csr_array:
        """True where a cell has a node, as wide as the nodes' layout is now."""
        return padded(self.cell_nodes, self.cell_nodes.shape[0], self.space.nodes.size)

    def facet_sides(self) -> Iterator[Array]:
        """The pairs of different cells that some element joins."""
        for block in self.elements:
            yield block.sides[block.sides[:, 0] != block.sides[:, 1]]

    def node_graph(self) -> Matrix:
        """True for two nodes of one cell. Cells that share no node are joined across facets."""
        cells = self.cells
        graph = cells.T @ cells
        for sides in self.facet_sides():
            left, right = cells[sides[:, 0]], cells[sides[:, 1]]
            apart = np.flatnonzero(np.diff((left * right).indptr) == 0)
            across = left[apart].T @ right[apart]
            graph = graph + across + across.T
        return Matrix.from_parts(self.space.nodes, self.space.nodes, pattern(graph.tocsr()))
