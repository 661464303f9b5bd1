"""Colours for subdomains, such that those of one colour can be solved at the same time."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from msdd.decomposition.cover import colouring_priority
from msdd.kernels.base import Array, Lists
from msdd.kernels.graphs import colour_greedily
from msdd.parallel.layout import Halo, Layout
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import (
    as_csr,
    as_lists,
    offsets,
    padded,
    row_of_entry,
    where,
)


class Schedule(NamedTuple):
    """The order of a multiplicative sweep: colour after colour.

    The blocks of one colour are independent, and a block's subdomains take their turns in order.
    """

    colours: Array  # of each owned subdomain
    blocks: Array  # likewise
    exchanging: int  # how many colours, from the first, have to pass their results between ranks

    @classmethod
    def of_colours(cls, comm: MPI.Comm, colours: Array) -> "Schedule":
        """The schedule in which every subdomain is a block of its own. Collective."""
        count = comm.allreduce(colours.max(initial=0), op=MPI.MAX) + 1
        return cls(colours, np.arange(len(colours)), count)


def colour(subdomains: Layout, classes: csr_array, sides: Array, priority: Array) -> Array:
    """Colour the owned subdomains, so that no element touches two of one colour.

    `classes` lists the subdomains of each class of cells, and `sides` the pairs of classes that an
    element joins. The result is that of a serial greedy colouring in the order of `priority`, on
    any number of ranks (Jones and Plassmann).
    """
    classes = padded(classes, classes.shape[0], subdomains.size)
    touched = classes[sides[:, 0]] + classes[sides[:, 1]]
    graph = Matrix.from_parts(subdomains, subdomains, (touched.T @ touched).tocsr())
    return colour_graph(graph, priority)


def schedule(graph: Matrix, writes_ghosts: Array, block: Array) -> Schedule:
    """An order of the owned subdomains in which no two that conflict run at once. Collective.

    Those that meet another rank's come first, coloured one by one. The others need no messages, and
    are coloured by whole blocks of neighbours, whose part of the vectors stays in the cache.

    Args:
        graph: True for two subdomains if one reads or writes what the other writes.
        writes_ghosts: Whether each subdomain has a dof that another rank owns.
        block: That of each subdomain, in ascending order.
    """
    subdomains, joined, owned = graph.rows, graph.local, graph.rows.owned
    outer = joined @ (np.arange(subdomains.size) >= owned)
    outer |= writes_ghosts
    between = outer[row_of_entry(joined.indptr)] & subdomains.extended(outer)[joined.indices]
    # In a scattered order both sides of an interface get every colour, so neither waits long.
    priority = colouring_priority(np.zeros(owned), subdomains.start + np.arange(owned))
    colours = colour_graph(Matrix(subdomains, subdomains, where(joined, between)), priority)
    exchanging = subdomains.comm.allreduce(colours[outer].max(initial=-1), op=MPI.MAX) + 1

    count = block.max(initial=-1) + 1
    inner = padded(as_csr(Lists(offsets(~outer), block[~outer]), count), subdomains.size, count)
    blocks, order = inner[:owned].T.tocsr() @ joined @ inner, np.arange(count)
    colour_of_block = np.full(count, -1)
    colour_greedily(as_lists(blocks), order, order, colour_of_block)
    return Schedule(
        np.where(outer, colours, exchanging + colour_of_block[block]),
        np.where(outer, count + np.arange(owned), block),
        exchanging,
    )


def colour_graph(conflicts: Matrix, priority: Array) -> Array:
    """Colour the owned vertices of a graph, as `colour` does. Collective."""
    subdomains, graph, order = conflicts.rows, as_lists(conflicts.local), np.argsort(priority)
    priority = subdomains.extended(priority)
    colours, halo = np.full(subdomains.size, -1), Halo(subdomains)
    while subdomains.comm.allreduce(colour_greedily(graph, order, priority, colours)):
        halo.update(colours)
    return colours[: subdomains.owned]
