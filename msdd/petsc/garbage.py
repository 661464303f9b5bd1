"""Freeing the solvers that a program has dropped.

Destroying a PETSc object is collective, so on several ranks petsc4py only queues a dropped one on
its communicator. Every mesh and every index map has a communicator of its own, which nobody can
reach once the mesh is dropped too. MPICH has 2048 in all.
"""

import weakref
from dataclasses import dataclass

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np


@dataclass(frozen=True, eq=False)
class _Queue:
    comm: PETSc.Comm  # a counted reference
    holders: list[weakref.ref[object]]


_queues: list[_Queue] = []


def watch(comm: PETSc.Comm, *holders: object) -> None:
    """Have `collect` empty a communicator's queue until all the holders are gone. Collective."""
    if comm.size > 1:
        _queues.append(_Queue(comm.duplicate(), [weakref.ref(holder) for holder in holders]))


def collect(comm: PETSc.Comm) -> None:
    """Destroy what all ranks have dropped, on the watched communicators of these same ranks."""
    ranks = comm.tompi4py()
    ours = [q for q in _queues if q.comm.tompi4py().Compare(ranks) in (MPI.IDENT, MPI.CONGRUENT)]
    gone = np.array([all(holder() is None for holder in q.holders) for q in ours], bool)
    ranks.Allreduce(MPI.IN_PLACE, gone, op=MPI.LAND)
    for queue, last_time in zip(ours, gone, strict=True):
        PETSc.garbage_cleanup(queue.comm)
        if last_time:
            _queues.remove(queue)
            queue.comm.destroy()
