"""From a graph to the shape of its Cholesky factor: the order, the supernodes and the panels."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from msdd.kernels import symbolic
from msdd.kernels.base import Array, Lists
from msdd.kernels.supernodes import WIDTH, Panels, Updates
from msdd.kernels.tiles import GROUP
from msdd.linalg.bisection import plane_order
from msdd.linalg.metis import dissection_order
from msdd.linalg.node_graph import NodeGraph
from msdd.parallel.ragged import as_csr, offsets, row_of_entry

#: METIS takes as long as so many of the factor's multiply-adds, for each vertex and for each edge.
_METIS_VERTEX, _METIS_EDGE = 1.5e5, 6e3

#: METIS is tried too if the factor would take so many times as long as that. Planes do as well on
#: most meshes, but METIS halves the work on a grid that is bent or turned away from the axes.
_METIS_PAYS = 12.0


class Shape(NamedTuple):
    """A factor with no values yet. The interface's panels come last, and are dense."""

    L: Panels
    updates: Updates
    column: Array  # vertex -> its first column
    lowest: Array  # inner panel -> the first panel of its subtree, which ends with itself


class Tree:
    """The elimination tree for an order of the inner vertices. Its arrays follow that order."""

    def __init__(self, graph: NodeGraph, inner: Array) -> None:
        n, edges = len(graph.weight), graph.neighbours
        self.order = order = np.append(inner, np.arange(graph.free, n)).astype(np.uint32)
        place, self.weight = _inverse(order), graph.weight[order]
        self.lower = Lists(np.zeros(n + 2, np.int64), np.empty(len(edges.item), np.uint32))
        symbolic.earlier_neighbours(edges, order, place, self.lower)
        self.parent, self.post, self.below = np.zeros((3, n), np.int64)
        self.size, work = np.ones((2, n + 1), np.int64)
        symbolic.tree(self.lower, graph.free, self.parent, self.size, self.post, work)
        postorder = _inverse(self.post)
        symbolic.column_counts(edges, order, place, self.weight, self.parent, postorder, self.below)
        self.multiply_adds = dense_cost(self.weight, self.below)[0, : graph.free].sum()


def dense_cost(width: Array, below: Array) -> Array:
    """The multiply-adds and the entries of dense blocks of columns with `below` more rows."""
    w, b = np.asarray(width, float), np.asarray(below, float)
    return np.array([w * (w * w / 3 + w * b + b * b) / 2, w * ((w + 1) / 2 + b)])


def analyse(graph: NodeGraph) -> Shape:
    """Choose an order of elimination, and lay out the factor."""
    if not graph.points.any():
        return _shape(metis_tree(graph), graph.free)
    tree = Tree(graph, plane_order(graph))
    metis = _METIS_VERTEX * graph.free + _METIS_EDGE * len(graph.neighbours.item)
    if tree.multiply_adds > _METIS_PAYS * metis:
        tree = min(tree, metis_tree(graph), key=lambda candidate: candidate.multiply_adds)
    return _shape(tree, graph.free)


def metis_tree(graph: NodeGraph) -> Tree:
    """The tree for METIS's order, which needs no coordinates."""
    return Tree(graph, dissection_order(_symmetric(graph), graph.weight[: graph.free]))


def _symmetric(graph: NodeGraph) -> csr_array:
    inner = as_csr(graph.neighbours, len(graph.weight))[:, : graph.free]
    return inner + inner.T


def _inverse(permutation: Array) -> Array:
    inverse = np.empty(len(permutation), np.uint32)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


def _supernodes(tree: Tree, free: int) -> tuple[Array, Array, Array]:
    """Each vertex's supernode, each supernode's last vertex, and the vertices in their final order.

    Supernodes are in postorder. Within one, vertices are sorted by their first neighbour, so that
    those which an earlier supernode updates tend to lie side by side.
    """
    n, lower = len(tree.order), tree.lower
    last = np.arange(n)
    symbolic.amalgamate(tree.parent, tree.below, free, tree.weight.copy(), last)
    last[free:] = n - 1
    ends = np.flatnonzero(last == np.arange(n))
    ends = ends[np.argsort(tree.post[ends], kind="stable")]
    number = np.empty(n, np.uint32)
    number[ends] = np.arange(len(ends))
    supernode, first = number[last], np.arange(n)
    linked = np.flatnonzero(np.diff(lower.ptr[: free + 1]))
    first[linked] = lower.item[lower.ptr[linked]]
    return supernode, ends, np.argsort(supernode * np.int64(n) + first, kind="stable")


def _shape(tree: Tree, free: int) -> Shape:
    supernode, ends, order = _supernodes(tree, free)
    column = offsets(tree.weight[order])
    first = column[offsets(np.bincount(supernode))]
    width = np.diff(first)
    row_ptr = offsets(width + np.where(ends < free, tree.below[ends], 0))
    rows = Lists(row_ptr.copy(), np.empty(row_ptr[-1], np.uint32))
    parent = supernode.take(tree.parent[ends], mode="clip")
    symbolic.structure(tree.lower, order, column, supernode, parent, rows)

    # A wide supernode is cut into panels, each of which takes a tail of its list of rows.
    panel_ptr = offsets(-(-width // WIDTH))
    owner = row_of_entry(panel_ptr)
    skipped = WIDTH * (np.arange(len(owner)) - panel_ptr[owner])
    start, row_start = np.append(first[owner] + skipped, first[-1]), row_ptr[owner] + skipped
    height = row_ptr[owner + 1] - row_start
    value_ptr = offsets(-(-np.diff(start) * height // GROUP) * GROUP)
    L = Panels(start, row_start, height, rows.item, value_ptr, np.zeros(0))

    lowest = panel_ptr[np.searchsorted(tree.post[ends], tree.post[ends] - tree.size[ends] + 1)]
    of_vertex = column[_inverse(tree.order[order])]
    return Shape(L, _updates(L), of_vertex, lowest[owner[ends[owner] < free]])


def _updates(L: Panels) -> Updates:
    pattern, counts = (L.start, L.row_start, L.height, L.rows), np.zeros(len(L.height), np.int64)
    symbolic.list_updates(*pattern, counts, np.zeros((2, 0), np.int32))
    ptr = offsets(counts)
    found = np.empty((2, ptr[-1]), np.int32)
    symbolic.list_updates(*pattern, ptr[:-1].copy(), found)
    return Updates(ptr, *found)
