"""Cholesky's method under nested dissection, for a matrix that lies on one rank or a few.

Each rank eliminates its own interior. The Schur complement on the interface is summed over the
ranks, and all of them factorise it.
"""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from scipy.sparse import csr_array, tril

from msdd.kernels import supernodes
from msdd.kernels.base import Array, Lists, Sparse
from msdd.kernels.supernodes import Panels
from msdd.linalg.elimination import Elimination
from msdd.linalg.metis import dissection_order
from msdd.linalg.rounding import Rounding
from msdd.parallel.exchange import together
from msdd.parallel.layout import Layout
from msdd.parallel.matrix import Matrix
from msdd.parallel.memory import require_memory
from msdd.parallel.ragged import (
    as_csr,
    as_lists,
    as_sparse,
    offsets,
    pattern,
    row_of_entry,
    spans,
)
from msdd.parallel.space import Space
from msdd.parallel.threads import each, shares

#: The most columns in a panel, give or take a node.
_WIDTH = 192

MORE_LEVELS = "allow more levels (pc_msdd_levels), or lower pc_msdd_threshold"


def interface_of(A: Matrix) -> Array:
    """The owned dofs that have a neighbour on a higher rank. They separate the ranks."""
    higher = np.zeros(A.columns.size, bool)
    higher[A.columns.owned :] = A.columns.ghosts > A.columns.start - 1
    return pattern(A.local) @ higher if higher.any() else higher[: A.rows.owned]


class Dissection:
    """The factor of `scale A scale` on the dofs where `scale` is not zero. Methods are collective.

    It is shifted by no more than it takes to make the pivots positive.
    """

    capped = False

    def __init__(
        self, space: Space, A: Matrix, scale: Array, interface: Array, rounding: Rounding
    ) -> None:
        self._comm = comm = space.comm
        shared, inner = np.flatnonzero(interface), np.flatnonzero((scale != 0) & ~interface)
        layout, number = Layout(comm, len(shared)), np.full(len(scale), -1)
        number[shared] = layout.start + np.arange(len(shared))
        number, self._scale = space.dofs.extended(number), space.dofs.extended(scale)

        with together(comm):
            nodes, node = np.unique(space.node_of_dof[inner], return_inverse=True)
            vertex = np.where(number < 0, -1, len(nodes) + number)
            vertex[inner] = node
            weight = np.append(np.bincount(node), np.ones(layout.total, np.int64))
            graph = _quotient(A.local, inner, vertex, len(weight))
            place, self._L, self._inner = _analyse(graph, weight, len(nodes))
            self._place = np.where(vertex < 0, -1, np.append(place, 0)[vertex])
            by_node = np.argsort(node, kind="stable")
            self._place[inner[by_node]] += np.arange(len(node)) - offsets(weight)[node[by_node]]
        self._interior = Elimination(self._L, 0, self._inner)
        self._interface = Elimination(self._L, self._inner, len(self._L.start) - 1)
        self._own = np.flatnonzero(scale)
        row = np.full(self._L.start[-1], -1)
        row[self._place[self._own]] = self._own
        for shift in rounding.shifts():
            self._fill(as_sparse(A.stored), row, shift)
            if self._factorise():
                break
            self._L.values[:] = 0.0
        self.nbytes = sum(array.nbytes for array in self._L)

    def _fill(self, A: Sparse, row: Array, shift: float) -> None:
        L, place, scale = self._L, self._place, self._scale
        parts = shares(0, len(L.start) - 1, 16)
        each(lambda part: supernodes.fill(L, *part, A, row, place, scale, shift), parts)

    def _factorise(self) -> bool:
        if not self._comm.allreduce(self._interior.factorise(), op=MPI.LAND):
            return False
        self._comm.Allreduce(MPI.IN_PLACE, self._L.values[self._L.value_ptr[self._inner] :])
        return self._comm.allreduce(self._interface.factorise(), op=MPI.LAND)

    def solve(self, b: Array) -> Array:
        """`A^-1 b`."""
        L, own = self._L, self._own
        y, x = np.zeros(L.start[-1]), np.zeros(len(b))
        y[self._place[own]] = self._scale[own] * b[own]
        self._interior.forward(y)
        self._comm.Allreduce(MPI.IN_PLACE, y[L.start[self._inner] :])
        self._interface.forward(y)
        self._interface.backward(y)
        self._interior.backward(y)
        x[own] = self._scale[own] * y[self._place[own]]
        return x

    def view(self, viewer: PETSc.Viewer) -> None:
        """Say what this is."""
        viewer.printfASCII("Cholesky under nested dissection; any option for it selects MUMPS\n")

    def destroy(self) -> None:
        """It holds no PETSc object."""


def _quotient(A: csr_array, inner: Array, vertex: Array, count: int) -> csr_array:
    """The graph of the interior's rows, with the dofs of a vertex merged."""
    present = vertex >= 0
    members = as_csr(Lists(offsets(present), vertex[present]), count)
    rows = np.zeros(A.shape[0], bool)
    rows[inner] = True
    gather = as_csr(Lists(offsets(rows), vertex[inner]), count).T.tocsr()
    graph = gather @ pattern(A) @ members
    return graph + graph.T


def _analyse(graph: csr_array, weight: Array, free: int) -> tuple[Array, Panels, int]:
    """Each vertex's first column, the empty factor, and how many of its panels are interior.

    The vertices from `free` on keep their order, and get a dense block.
    """

    def lower(order: Array) -> Lists:
        return as_lists(tril(graph[order][:, order], -1, format="csr"))

    n = len(weight)
    order = np.append(dissection_order(graph[:free, :free], weight[:free]), np.arange(free, n))
    last = supernodes.supernodes(lower(order), weight[order], free)
    order, last = order[np.argsort(last, kind="stable")], np.sort(last)
    column = offsets(weight[order])
    piece = (column[:-1] - column[np.searchsorted(last, last)]) // _WIDTH
    opens = (np.diff(last, prepend=-1) != 0) | (np.diff(piece, prepend=-1) != 0)
    panel, first = np.cumsum(opens) - 1, np.append(np.flatnonzero(opens), n)

    edges = as_csr(lower(order), n)
    if n > free + 1:  # joining the interface's first vertex to all the rest makes it dense
        ptr = offsets(np.arange(n) > free)
        edges = edges + as_csr(Lists(ptr, np.full(ptr[-1], free)), n)
    sizes = np.diff(first)
    counts = sizes.copy()
    supernodes.structure(as_lists(edges), panel, counts, np.zeros(0, np.int64))
    ptr = offsets(counts)
    found = np.empty(ptr[-1], np.int64)
    found[np.repeat(ptr[:-1] - first[:-1], sizes) + np.arange(n)] = np.arange(n)
    supernodes.structure(as_lists(edges), panel, ptr[:-1] + sizes, found)

    packed, at = spans(column, found)
    start, row_ptr = column[first], packed[ptr]
    value_ptr = offsets(np.diff(start) * np.diff(row_ptr))
    require_memory(8 * value_ptr[-1], "the coarsest level's factors", MORE_LEVELS)
    rows = np.arange(column[-1], dtype=np.int32)[at]
    L = Panels(start, row_of_entry(start), row_ptr, rows, value_ptr, np.zeros(value_ptr[-1]))
    return column[np.argsort(order)], L, int(np.searchsorted(first, free))
