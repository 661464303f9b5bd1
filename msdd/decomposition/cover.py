"""Overlapping sets of nodes, each owned by one rank."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from msdd.kernels.base import Array, Sparse
from msdd.parallel.exchange import by_rank, exchange
from msdd.parallel.layout import Layout
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import as_csr, with_values

type Profile = Callable[[Array], Array]

#: A level with fewer patches than this for each rank moves onto fewer ranks.
PATCHES_PER_RANK = 16


@dataclass(frozen=True)
class Cover:
    """Patches, each the support of one function of a partition of unity over the nodes."""

    weights: Matrix  # nodes x patches; each row sums to one
    centres: Array  # of the owned patches
    priority: Array  # of the owned patches: the order in which they choose their colours
    node_key: Array | None  # sorts the owned nodes into a narrow band, where that is known
    directions: Array | None = None  # or for each owned patch, along which to sort its nodes

    @classmethod
    def of_weights(
        cls,
        weights: Matrix,
        points: Array,
        priority: Array,
        node_key: Array | None,
        directions: Array | None = None,
    ) -> Self:
        """The cover whose centres are those of mass, given the owned nodes' points. Collective."""
        members = weights.transposed().local
        return cls(
            weights,
            normalised(members) @ weights.rows.extended(points),
            priority,
            node_key,
            directions,
        )

    @property
    def patches(self) -> Layout:
        """The numbering of the patches."""
        return self.weights.columns


def distribute(nodes: Layout, weights: csr_array, names: Array) -> tuple[Matrix, Array]:
    """Give each non-empty column of `weights` an owner, and number the columns by owner.

    `names` holds integers on which the ranks agree, one for each column. A column goes to the rank
    that has most of it. Returns the matrix, and the names of the columns that this rank owns.
    """
    comm = nodes.comm
    shares = np.bincount(weights.indices, weights.data, len(names))
    present = np.flatnonzero(shares)
    asked = by_rank(names[present] % comm.size)
    claims = exchange(
        comm, {rank: (names[present[at]], shares[present[at]]) for rank, at in asked.items()}
    )
    listed, owners = _settle(comm, claims)

    order = np.argsort(owners, kind="stable")
    counts = np.bincount(owners, minlength=comm.size)
    before, totals = np.zeros_like(counts), np.zeros_like(counts)
    MPI.Intracomm(comm).Scan(counts, before)
    comm.Allreduce(counts, totals)
    patches = Layout(comm, totals[comm.rank])
    numbers = np.empty(len(listed), np.int64)
    shift = patches.offsets[:-1] + before - np.cumsum(counts)
    numbers[order] = np.arange(len(listed)) + shift[owners[order]]

    replies = {rank: numbers[np.searchsorted(listed, claim[0])] for rank, claim in claims.items()}
    local = np.zeros(len(names), np.int32)
    for rank, reply in exchange(comm, replies).items():
        local[present[asked[rank]]] = patches.to_local(reply)
    own = np.empty(patches.owned, np.int64)
    news = {rank: (numbers[at], listed[at]) for rank, at in by_rank(owners).items()}
    for number, name in exchange(comm, news).values():
        own[number - patches.start] = name
    rows = Sparse(weights.indptr, local[weights.indices], weights.data)
    return Matrix(nodes, patches, as_csr(rows, patches.size)), own


def _settle(comm: MPI.Comm, claims: dict[int, tuple[Array, Array]]) -> tuple[Array, Array]:
    """The names that this rank keeps the register of, sorted, and the owner of each."""
    names = np.concatenate([np.zeros(0, np.int64), *(claim[0] for claim in claims.values())])
    shares = np.concatenate([np.zeros(0), *(claim[1] for claim in claims.values())])
    ranks = np.repeat(np.array(list(claims), int), [len(claim[0]) for claim in claims.values()])
    order = np.lexsort((-shares, names))
    listed, first = np.unique(names[order], return_index=True)
    active = min(comm.size, max(1, comm.allreduce(len(listed)) // PATCHES_PER_RANK))
    stride = -(-comm.size // active)
    return listed, ranks[order][first] // stride * stride


def colouring_priority(tier: Array, names: Array) -> Array:
    """An order by `tier` first, and within it scattered, so that few ranks wait on each other."""
    scattered = (names.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) % np.uint64(2**52)
    return (tier.astype(np.int64) << 52) + scattered.astype(np.int64)


def normalised(weights: csr_array) -> csr_array:
    """The matrix with each row scaled to a sum of one."""
    sums = weights @ np.ones(weights.shape[1])
    return with_values(weights, weights.data / np.repeat(sums, np.diff(weights.indptr)))
