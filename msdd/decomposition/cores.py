"""Cores: sets of cells that do not overlap, and that share the dofs on their faces.

The matrices `A_T` of the cores sum to `A`, and `xi_T = diag(A_T) / diag(A)` is a partition of unity
that follows the coefficient. A core is its own patch. Each rank cuts up the cells that it owns.
"""

from dataclasses import dataclass, replace
from typing import Self

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from msdd.decomposition.agglomerates import Agglomerates
from msdd.decomposition.coupling import sample
from msdd.decomposition.cover import Cover, normalised
from msdd.decomposition.discretisation import Discretisation, Geometry
from msdd.decomposition.graph_cores import graph_cores
from msdd.kernels import stacks
from msdd.kernels.base import Array, Lists, Sparse
from msdd.kernels.bisection import LARGEST, bisect, low_corners
from msdd.parallel.layout import Layout
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import as_csr, offsets, one_hot, padded, where

#: By dimension: how many nodes a core of the finest level stands for.
_SIZE = {1: 64, 2: 100, 3: 125}

#: The same where a node has several dofs, which widen the band of a core's factor.
_VECTOR_SIZE = {1: 64, 2: 100, 3: 64}

#: The same for a fourth-order form, whose cores need modes for two layers of dofs on their faces.
_FOURTH_ORDER_SIZE = {1: 64, 2: 144, 3: 125}

#: By dimension: how many cores of one level make a core of the next.
_COARSE_SIZE = {1: 16, 2: 16, 3: 27}

#: By dimension: the bound on the eigenvalues of the modes to keep. A higher one saves iterations,
#: and pays for them with a larger coarse level, whose factor costs the more in 3D.
_THRESHOLD = {1: 0.35, 2: 0.35, 3: 0.25}


@dataclass(frozen=True)
class CorePlan:
    """The cores of one level on this rank. The cells of a coarse level are the cores above it."""

    core_of_cell: Array  # for the owned cells
    depths: Array  # in the tree of cuts, of the cut between each core and the one before
    directions: Array | None  # along which each core's dofs are sorted into a narrow band
    dimension: int
    size: int  # how many nodes a core stands for
    threshold: float

    #: The inertia has counted the modes, and a rough basis of their span serves as well as any.
    tolerance = np.inf

    @classmethod
    def cut(cls, problem: Discretisation, geometry: Geometry, size: int | None) -> Self:
        """Cores of the finest level, each with about `size` nodes' worth of cells. Collective."""
        nodes, cells = problem.space.nodes, geometry.cell_vertices
        dimension, fourth_order = geometry.dimension, geometry.fourth_order
        usual = _VECTOR_SIZE if problem.space.dofs.total > nodes.total else _SIZE
        size = size or (_FOURTH_ORDER_SIZE if fourth_order else usual)[dimension]
        threshold = _THRESHOLD[3 if fourth_order else dimension]
        if not geometry.placed:
            return cls(*graph_cores(problem, size), None, dimension, size, threshold)
        cells_per_core = size * nodes.comm.allreduce(len(cells)) / max(nodes.total, 1)
        low = low_corners(cells, geometry.x, geometry.axes)
        label, depths, widths, layers = bisect(low, sample(problem, geometry), cells_per_core)
        return cls(label, depths, _directions(widths, layers), dimension, size, threshold)

    def classes(self, problem: Discretisation) -> tuple[Array, csr_array]:
        """The class of each local cell, and the core of each class.

        Ghost cells make a last class, which lies in no core.
        """
        count, ghosts = len(self.depths), problem.cell_nodes.shape[0] - len(self.core_of_cell)
        kind = np.append(self.core_of_cell, np.full(ghosts, count, np.int32))
        ptr = np.minimum(np.arange(count + 2), count)
        return kind, as_csr(Lists(ptr, np.arange(count, dtype=np.int32)), count)

    def cover(self, problem: Discretisation, agglomerates: Agglomerates) -> Cover:
        """The cores as patches, with their partition of unity. Collective."""
        space, comm, count = problem.space, problem.space.comm, len(self.depths)
        cores = Layout(comm, count)
        if problem.has_mesh:
            weights = normalised(self._shares(problem, agglomerates, cores))
        else:
            # A node is a core of the level above, and belongs to one core here. A share for its
            # neighbours would cost them a mode for each of its functions that they barely see.
            weights = one_hot(self.core_of_cell, count)
        # Cores choose their colours in the order of the cuts, which takes few colours. The
        # ranks take their turns in a scattered order, so that few of them wait on each other.
        priority = (comm.rank * 648_391 % 2**20 << 32) + np.arange(count)
        xi = Matrix(space.nodes, cores, weights)
        return Cover.of_weights(xi, space.points, priority, None, self.directions)

    def closures(self, problem: Discretisation, agglomerates: Agglomerates, cover: Cover) -> Cover:
        """The cores with all the nodes that their elements touch, for the sweeps. Collective."""
        if problem.has_mesh:
            return cover
        shares = self._shares(problem, agglomerates, cover.patches)
        return replace(cover, weights=replace(cover.weights, stored=normalised(shares)))

    def _shares(
        self, problem: Discretisation, agglomerates: Agglomerates, cores: Layout
    ) -> csr_array:
        """For each owned node, the cores' parts of its diagonal entries."""
        S, sides, space = agglomerates.matrices, agglomerates.sides, problem.space
        inner = sides[:, 0] == sides[:, 1]
        sums = as_csr(Sparse(offsets(inner), sides[inner, 0], np.ones(inner.sum())), cores.owned)
        diagonals = as_csr(Sparse(S.dof_ptr, S.dofs, stacks.diagonals(S)), space.dofs.size)
        shares = Matrix(cores, space.dofs, sums.T.tocsr() @ diagonals).transposed().stored
        if not space.scalar:
            shares = one_hot(space.node_of_dof, space.nodes.owned).T.tocsr() @ shares
        if not space.comm.allreduce((unclaimed := np.diff(shares.indptr) == 0).any(), op=MPI.LOR):
            return shares
        # Such a node has energy only in terms that join two cores, and goes by its cells.
        unclaimed, cells = space.nodes.extended(unclaimed), problem.cells[: len(self.core_of_cell)]
        holders = where(cells, unclaimed[cells.indices]).T @ one_hot(self.core_of_cell, cores.owned)
        holders = Matrix.from_parts(space.nodes, cores, holders.tocsr()).local
        return padded(shares, *holders.shape) + holders

    def branches(self, size: int) -> Array:
        """For each core, its branch of the tree of cuts, where a branch has about `size` cores."""
        opens, waiting = np.zeros(len(self.depths), bool), [(0, len(self.depths))]
        while waiting:
            start, stop = waiting.pop()
            if stop - start > LARGEST * size:
                cut = start + 1 + int(self.depths[start + 1 : stop].argmin())
                opens[cut] = True
                waiting += [(cut, stop), (start, cut)]
        return np.cumsum(opens, dtype=np.int32)

    def node_key(self, points: Array) -> None:
        """The mesh's own order serves."""

    def coarser(self, modes: float) -> "CorePlan":
        """The plan for the next level, whose cores are branches of the tree of cuts."""
        size = _COARSE_SIZE[self.dimension]
        group = self.branches(size)
        first = np.flatnonzero(np.diff(group, prepend=-1))
        return CorePlan(
            group,
            self.depths[first],
            None if self.directions is None else self.directions[first],
            self.dimension,
            size,
            self.threshold,
        )

    def __str__(self) -> str:
        return f"cores, {self.size} nodes"


def _directions(widths: Array, layers: Array) -> Array:
    """For each core, its longest axis, tilted so that it sorts a grid's points line by line."""
    order = np.argsort(-layers.round(), axis=1, kind="stable")
    tilt = np.cumprod(0.4 / (np.take_along_axis(layers, order, axis=1) + 1), axis=1)
    directions = np.empty_like(widths)
    np.put_along_axis(directions, order, tilt, axis=1)
    return directions / widths
