"""Colours for subdomains, such that those of one colour can be solved at the same time."""

import numpy as np
from scipy.sparse import csr_array

from msdd.kernels.base import Array
from msdd.kernels.graphs import colour_greedily
from msdd.parallel.layout import Halo, Layout
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import as_lists, padded


def colour(subdomains: Layout, classes: csr_array, sides: Array, priority: Array) -> Array:
    """Colour the owned subdomains, so that no element touches two of one colour.

    `classes` lists the subdomains of each class of cells, and `sides` the pairs of classes that an
    element joins. The result is that of a serial greedy colouring in the order of `priority`, on
    any number of ranks (Jones and Plassmann).
    """
    classes = padded(classes, classes.shape[0], subdomains.size)
    touched = classes[sides[:, 0]] + classes[sides[:, 1]]
    conflicts = Matrix.from_parts(subdomains, subdomains, (touched.T @ touched).tocsr())
    graph, order = as_lists(conflicts.local), np.argsort(priority)
    priority = subdomains.extended(priority)
    colours, halo = np.full(subdomains.size, -1), Halo(subdomains)
    while subdomains.comm.allreduce(colour_greedily(graph, order, priority, colours)):
        halo.update(colours)
    return colours[: subdomains.owned]
