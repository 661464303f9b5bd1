"""The graph of a matrix's nodes on one rank, and the interface that parts it from other ranks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from msdd.kernels import symbolic
from msdd.kernels.base import Array, Lists
from msdd.parallel.layout import Layout
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import as_lists, offsets
from msdd.parallel.space import Space


@dataclass(frozen=True)
class NodeGraph:
    """A vertex for each node inside this rank, and after them one for each dof of the interface.

    Only the former have lists of neighbours, members and points.
    """

    neighbours: Lists
    weight: Array  # how many dofs a vertex stands for
    members: Lists  # those dofs
    points: Array

    @property
    def free(self) -> int:
        """How many vertices lie inside this rank, and may be put in any order."""
        return len(self.points)

    @classmethod
    def of(cls, space: Space, A: Matrix, inner: Array, number: Array, shared: int) -> Self:
        """The graph of the dofs `inner`, given each dof's `number` among the `shared`, or -1."""
        node = space.node_of_dof[inner]
        if (np.diff(node) < 0).any():
            by_node = np.argsort(node, kind="stable")
            inner, node = inner[by_node], node[by_node]
        first = np.flatnonzero(np.diff(node, prepend=-1))
        members, free = Lists(np.append(first, len(node)), inner.astype(np.uint32)), len(first)
        weight = np.append(np.diff(members.ptr), np.ones(shared, np.int64))
        vertex = np.where(number < 0, len(weight), free + number).astype(np.uint32)
        vertex[inner] = np.repeat(np.arange(free), weight[:free])
        graph = Lists(np.zeros(free + 1, np.int64), np.empty(A.stored.nnz, np.uint32))
        seen = np.full(len(weight) + 1, -1, np.int32)
        symbolic.quotient(as_lists(A.stored), members, vertex, seen, graph)
        neighbours = Lists(graph.ptr, graph.item[: graph.ptr[-1]])
        return cls(neighbours, weight, members, space.points.take(node[first], axis=0))


def interface_of(A: Matrix) -> Array:
    """Owned dofs that include an end of every entry between two ranks. Collective.

    One such set has the end on the lower rank. Where ranks own a mesh's shared nodes in no pattern,
    that is a thick layer, and the end with more neighbours on other ranks gives a thinner one.
    """
    layout, owned = A.columns, A.rows.owned
    if layout.comm.size == 1:
        return np.zeros(owned, bool)
    crossing = np.flatnonzero(A.stored.indices >= owned)
    row = np.searchsorted(A.stored.indptr, crossing, side="right") - 1
    column = A.stored.indices[crossing]
    lower = layout.to_global(column) >= layout.start
    degree = layout.extended(np.bincount(row, minlength=owned))
    busier = (degree[row] > degree[column]) | ((degree[row] == degree[column]) & lower)

    def cover(mine: Array) -> Array:
        # Both ends are told, since rounding may have left an entry without its mirror image.
        return layout.summed(np.bincount(np.where(mine, row, column), minlength=layout.size)) > 0

    return min(cover(lower), cover(busier), key=lambda dofs: layout.comm.allreduce(int(dofs.sum())))


def interface_numbers(space: Space, interface: Array) -> tuple[Array, int]:
    """Each local dof's number on the interface of all ranks, or -1, and its size. Collective."""
    layout = Layout(space.comm, int(interface.sum()))
    number = np.where(interface, layout.start + offsets(interface)[:-1], -1)
    return space.dofs.extended(number), layout.total
