"""Colours for subdomains, such that those of one colour can be solved at the same time."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from msdd.kernels.base import Array, Lists
from msdd.kernels.graphs import colour_greedily, touching
from msdd.parallel.layout import Halo, Layout
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import (
    as_csr,
    as_lists,
    joined_offsets,
    offsets,
    padded,
    row_of_entry,
    where,
)
from msdd.parallel.threads import each, shares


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
    return _greedy(subdomains, as_lists(graph.local), priority)


def schedule(A: Matrix, members: Matrix, sets: Lists, priority: Array, block: Array) -> Schedule:
    """An order of the owned subdomains in which no entry of `A` joins two that run at once.

    Those that meet another rank's come first, coloured one by one. The others need no messages, and
    are coloured by whole blocks of neighbours, whose part of the vectors stays in the cache.

    Args:
        A: The matrix.
        members: The subdomains of each dof.
        sets: The dofs of each owned subdomain.
        priority: The order in which the subdomains choose their colours.
        block: That of each subdomain, in ascending order.
    """
    subdomains, graph = members.columns, conflicts(A, members, sets)
    owned, joined = subdomains.owned, as_csr(graph, subdomains.size)
    outer = joined @ (np.arange(subdomains.size) >= owned)
    outer |= as_csr(sets, A.rows.size) @ (np.arange(A.rows.size) >= A.rows.owned)
    between = outer[row_of_entry(graph.ptr)] & subdomains.extended(outer)[graph.item]
    colours = _greedy(subdomains, as_lists(where(joined, between)), priority)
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


def colour_by_matrix(A: Matrix, members: Matrix, sets: Lists, priority: Array) -> Array:
    """Colour the owned subdomains one by one. The arguments are those of `schedule`."""
    return _greedy(members.columns, conflicts(A, members, sets), priority)


def conflicts(A: Matrix, members: Matrix, sets: Lists) -> Lists:
    """For each owned subdomain, those that an entry of `A` joins it to."""
    rows = as_lists(A.with_ghost_rows(sets.item))
    holders, count = as_lists(members.with_ghost_rows()), members.columns.size
    parts = each(
        lambda part: touching(sets, *part, rows, holders, count), shares(0, len(sets.ptr) - 1, 64)
    )
    return Lists(joined_offsets([p.ptr for p in parts]), np.concatenate([p.item for p in parts]))


def _greedy(subdomains: Layout, graph: Lists, priority: Array) -> Array:
    order = np.argsort(priority)
    priority = subdomains.extended(priority)
    colours, halo = np.full(subdomains.size, -1), Halo(subdomains)
    while subdomains.comm.allreduce(colour_greedily(graph, order, priority, colours)):
        halo.update(colours)
    return colours[: subdomains.owned]
