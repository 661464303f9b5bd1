"""What METIS gives: patches for meshes that no grid fits, and an order of elimination."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from msdd.decomposition.cover import Cover, Profile, colouring_priority, distribute, normalised
from msdd.decomposition.discretisation import Discretisation
from msdd.decomposition.matrix import Matrix
from msdd.decomposition.ragged import one_hot, row_of_entry, where, with_values
from msdd.kernels.base import Array
from msdd.loading import import_isolated


def graph_cover(problem: Discretisation, size: int, overlap: int, profile: Profile) -> Cover:
    """Agglomerates of about `size` nodes, whose indicators are averaged `overlap` times.

    Each averaging over neighbours widens a patch by one layer and keeps the sum at one. A rank
    partitions the nodes that it owns, so the patches depend on the number of ranks.
    """
    nodes, graph = problem.space.nodes, problem.node_graph()
    part = _partition(graph.local[:, : nodes.owned], size)
    names = nodes.start + np.arange(part.max(initial=-1) + 1)
    weights, own = distribute(nodes, one_hot(part, len(names)), names)
    itself = eye_array(nodes.owned, nodes.size, dtype=bool, format="csr")
    average = Matrix(nodes, nodes, normalised(graph.local + itself))
    for _ in range(overlap):
        weights = average @ weights
    shaped = normalised(with_values(weights.stored, profile(weights.stored.data)))
    weights = Matrix(nodes, weights.columns, shaped)
    priority = colouring_priority(np.zeros_like(own), own)
    return Cover.of_weights(weights, problem.space.points, priority, None)


def dissection_order(graph: csr_array, weight: Array) -> Array:
    """The vertices in METIS's order of nested dissection."""
    metis, adjacency = _metis(graph)
    if len(adjacency.adjacent) == 0:
        return np.arange(len(weight))
    return np.array(metis.nested_dissection(adjacency, vweights=weight)[0], np.int64)


def _partition(graph: csr_array, size: int) -> Array:
    parts = round(graph.shape[0] / size)
    if parts < 2:
        return np.zeros(graph.shape[0], np.int32)
    metis, adjacency = _metis(graph)
    return np.array(metis.part_graph(parts, adjacency, recursive=True).vertex_part, np.int32)


def _metis(graph: csr_array) -> tuple[ModuleType, Any]:
    """The library, and a graph as it takes it."""
    edges = where(graph, graph.indices != row_of_entry(graph.indptr))
    import_isolated("pymetis._internal")
    import pymetis

    return pymetis, pymetis.CSRAdjacency(edges.indptr, edges.indices)
