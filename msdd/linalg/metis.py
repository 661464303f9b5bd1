"""What METIS gives: the parts of a graph, and an order of elimination."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from msdd.kernels.base import Array
from msdd.loading import import_isolated
from msdd.parallel.ragged import row_of_entry, where


def dissection_order(graph: csr_array, weight: Array) -> Array:
    """The vertices in METIS's order of nested dissection."""
    metis, adjacency = _metis(graph)
    if len(adjacency.adjacent) == 0:
        return np.arange(len(weight))
    return np.array(metis.nested_dissection(adjacency, vweights=weight)[0], np.int64)


def graph_parts(graph: csr_array, size: int) -> Array:
    """For each vertex, the number of a part that has about `size` vertices."""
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
