"""The graph of the cells, and its paths of least resistance.

Sending each cell's excess along a spanning tree gives a velocity of any divergence, and summing the
drops along it gives the pressure. Both are exact, and need no linear solve. The graph, a few
numbers for each cell, is gathered on rank 0.
"""

from collections.abc import Callable

import numpy as np
from dolfinx.mesh import Mesh
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve_triangular

from msdd.flow.boundary import facets_by_cell
from msdd.kernels.base import Array
from msdd.parallel.ragged import as_csr, as_sparse


class CellGraph:
    """Cells that share a facet are neighbours. Collective.

    Args:
        mesh: The mesh.
        resistance: Between the middle of each owned cell and each of its facets, roughly.

    Attributes:
        pieces: The number of parts that no facet links to each other.
        piece: That of each owned cell.
    """

    def __init__(self, mesh: Mesh, resistance: Array) -> None:
        self.comm = mesh.comm
        self._ends = np.cumsum(self.comm.allgather(len(resistance)))
        own = facets_by_cell(mesh)[: len(resistance)]
        index_map = mesh.topology.index_map(mesh.topology.dim - 1)
        facets = self.gather(index_map.local_to_global(own.ravel()).reshape(own.shape))
        self.resistance = self.gather(resistance)
        count, labels = 0, None
        if self.comm.rank == 0:
            self.neighbours, self.links = _links(facets, self.resistance)
            count, labels = csgraph.connected_components(self.links, directed=False)
        self.labels = labels
        self.pieces, self.piece = self.comm.bcast(count), self.scatter(labels)

    def gather(self, values: Array) -> Array:
        """On rank 0, the values of all cells. Elsewhere, none."""
        return np.concatenate(self.comm.gather(values) or [values[:0]])

    def scatter(self, values: Array | None) -> Array:
        """From values of all cells on rank 0, those of the owned ones."""
        return self.comm.scatter(None if values is None else np.split(values, self._ends[:-1]))

    def by_piece(self, values: Array, cells: Array | slice = slice(None)) -> Array:
        """For each piece, the sum of values that belong to the owned cells, or to some of them."""
        return self.comm.allreduce(np.bincount(self.piece[cells], values, self.pieces))


def _links(facets: Array, resistance: Array) -> tuple[Array, sparse.csr_array]:
    """The cell across each facet of each cell, or -1, and the resistances between the cells."""
    flat, (count, width) = facets.ravel(), facets.shape
    order = np.argsort(flat, kind="stable")
    twice = np.flatnonzero(np.diff(flat[order]) == 0)
    left, right = order[twice], order[twice + 1]
    neighbours = np.full(flat.size, -1)
    neighbours[left], neighbours[right] = right // width, left // width
    lengths = resistance.ravel()[left] + resistance.ravel()[right]
    links = sparse.csr_array((lengths, (left // width, right // width)), shape=(count, count))
    return neighbours.reshape(facets.shape), links


class Tree:
    """The path of least resistance from each cell to an exit. Collective.

    In a piece with no exit the paths end in a root, its most conductive cell.

    Args:
        graph: The cells.
        cells: The owned cell of each exit.
        local: The exit's number among that cell's facets.

    Attributes:
        onward: For each facet of each owned cell, whether the path leaves by it. A root has none.
    """

    def __init__(self, graph: CellGraph, cells: Array, local: Array, width: int) -> None:
        self._graph = graph
        marks = np.zeros((len(graph.piece), width), bool)
        marks[cells, local] = True
        exits = graph.gather(marks)
        self.onward = graph.scatter(self._grow(exits) if graph.comm.rank == 0 else None)

    def _grow(self, exits: Array) -> Array:
        graph, count = self._graph, len(exits)
        assert graph.labels is not None
        to_exit = np.where(exits, graph.resistance, np.inf)
        start, least = to_exit.min(axis=1), graph.resistance.min(axis=1)
        order = np.lexsort((least, graph.labels))
        roots = order[np.unique(graph.labels[order], return_index=True)[1]]
        roots = roots[np.bincount(graph.labels, exits.any(axis=1)) == 0]
        start[roots] = least[roots]

        # The outside is one more node, from which all paths start.
        outside = sparse.csr_array(np.where(start < np.inf, start, 0.0)[None])
        whole = sparse.vstack([graph.links, outside], format="csr")
        whole.resize((count + 1, count + 1))
        parent = csgraph.dijkstra(whole, False, count, return_predecessors=True)[1][:count]
        steps = sparse.csr_array((np.ones(count), (parent, np.arange(count))), whole.shape)
        self._order = csgraph.breadth_first_order(steps, count, return_predecessors=False)[1:]
        descent = sparse.eye_array(count) - steps[self._order][:, self._order].T
        self._descent = as_csr(as_sparse(descent.tocsr()), count)  # older SciPy needs 32 bits

        onward = graph.neighbours == parent[:, None]
        leaving = np.flatnonzero((parent == count) & exits.any(axis=1))
        onward[leaving, to_exit[leaving].argmin(axis=1)] = True
        return onward & (onward.cumsum(axis=1) == 1)

    def drain(self, excess: Array) -> Array:
        """The fluxes, each given to the cell that it leaves, that carry off every cell's excess."""
        passing = self._sweep(excess, lambda b: spsolve_triangular(self._descent.T, b, lower=False))
        return self.onward * passing[:, None]

    def potential(self, drops: Array) -> Array:
        """The sum of the drops across the facets on each cell's path."""
        steps = (drops * self.onward).sum(axis=1)
        return self._sweep(steps, lambda b: spsolve_triangular(self._descent, b, lower=True))

    def _sweep(self, values: Array, solve: Callable[[Array], Array]) -> Array:
        graph = self._graph
        whole = graph.gather(values)
        if graph.comm.rank == 0:
            whole[self._order] = solve(whole[self._order])
        return graph.scatter(whole if graph.comm.rank == 0 else None)
