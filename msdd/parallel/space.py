"""The unknowns of a level, spread over the ranks."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from msdd.kernels.base import Array
from msdd.parallel.layout import Layout
from msdd.parallel.matrix import Matrix


@dataclass(frozen=True)
class Space:
    """The unknowns of a level, gathered in nodes. Arrays cover what this rank owns.

    On the finest level a node is a point with one dof for each component. On a coarser level it is
    a patch of the level above, with one dof for each of its basis functions.
    """

    dofs: Layout
    nodes: Layout
    node_of_dof: Array
    points: Array  # the place of each node
    fixed: Array  # whether a dof carries Dirichlet data
    component: Array | None  # of each dof; None once dofs are no longer values at nodes

    @property
    def comm(self) -> MPI.Comm:
        """The ranks that share the level."""
        return self.dofs.comm

    @cached_property
    def scalar(self) -> bool:
        """Whether each node on this rank has one dof."""
        return len(self.node_of_dof) == self.nodes.owned and (np.diff(self.node_of_dof) == 1).all()

    @property
    def dof_points(self) -> Array:
        """The place of every local dof, ghosts included. Collective."""
        return self.dofs.extended(self.points if self.scalar else self.points[self.node_of_dof])

    def local_nodes(self) -> Array:
        """The node of every local dof, ghosts included. Collective."""
        return self.nodes.to_local(self.dofs.extended(self.nodes.start + self.node_of_dof))

    def free_dofs(self) -> int:
        """How many dofs are unknown, on all ranks together."""
        return self.comm.allreduce(int(np.count_nonzero(~self.fixed)))

    def on_dofs(self, matrix: Matrix) -> Matrix:
        """A matrix with a row for each node, with that row repeated for each of its dofs."""
        if matrix.rows is self.dofs:
            return matrix
        if self.scalar:
            return Matrix(self.dofs, matrix.columns, matrix.stored)
        return Matrix(self.dofs, matrix.columns, matrix.stored[self.node_of_dof])
