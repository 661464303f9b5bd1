"""One level of the finished hierarchy: its matrix, its Schwarz smoother and its transfers."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from msdd.decomposition.decomposed import factorised, free_part
from msdd.kernels.base import Array, Sparse
from msdd.kernels.products import like_rows, multiply, transfer
from msdd.linalg.rounding import Rounding
from msdd.parallel.layout import Halo
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import as_lists, as_sparse, row_of_entry
from msdd.parallel.space import Space
from msdd.parallel.threads import each, shares

_ZERO = np.zeros(0)

#: The relative error in a cycle's result, in the energy norm, that CG does not notice.
_TOLERATED = 3e-3


@dataclass(frozen=True)
class Subdomains:
    """Where a level's local solves take place."""

    nodes: Matrix  # nodes x subdomains
    colours: Array | None  # only a multiplicative smoother needs them
    node_key: Array | None


class Level:
    """A level that has a smoother. Every method is collective.

    Methods take and return the owned part of vectors, except those whose arguments are named
    `b_all` and `x_all`, which come from `spread`. Solutions are zero at the Dirichlet dofs, and
    right-hand sides are ignored there.
    """

    def __init__(
        self, space: Space, A: Matrix, R: Matrix | None, subdomains: Subdomains, rounding: Rounding
    ) -> None:
        self.space, self.owned = space, space.dofs.owned
        sets = free_part(space, space.on_dofs(subdomains.nodes).transposed().local)
        key, colours = subdomains.node_key, subdomains.colours
        key = None if key is None else key[space.node_of_dof]
        self.solver, lists = factorised(A, sets, key, rounding, colours)
        self.largest_subdomain = space.comm.allreduce(np.diff(lists.ptr).max(initial=0), op=MPI.MAX)
        self._noise = space.comm.allreduce(self.solver.noise, op=MPI.MAX)
        self._size, self._halo = space.dofs.size, Halo(space.dofs)
        self.A: csr_array = A.local
        self.diagonal = A.diagonal
        self.R: csr_array | None = None if R is None else R.local
        self._A, self._R = as_sparse(self.A), None if R is None else as_sparse(self.R)
        self._runs = _ZERO if self.R is None else like_rows(as_lists(self.R))
        self._written: list[Halo] = []
        if colours is not None:
            ghosts = np.flatnonzero(lists.item >= self.owned)
            colour = colours[row_of_entry(lists.ptr)[ghosts]]
            count = space.comm.allreduce(colours.max(initial=0), op=MPI.MAX) + 1
            dofs = lists.item[ghosts]
            self._written = [Halo(space.dofs, dofs[colour == c]) for c in range(count)]

    @property
    def colours(self) -> int:
        """The number of colours, or zero where the subdomains have none."""
        return len(self._written)

    @property
    def nbytes(self) -> int:
        """The memory that this rank holds for the level."""
        matrices = [M for M in (self.A, self.R) if M is not None]
        return self.solver.nbytes + sum(M.data.nbytes + M.indices.nbytes for M in matrices)

    def zeros(self) -> Array:
        """A vector with room for the ghosts."""
        return np.zeros(self._size + 1)

    def spread(self, x: Array) -> Array:
        """A vector with its ghosts filled in."""
        x_all = self.zeros()
        x_all[: self.owned] = x
        self._halo.update(x_all)
        return x_all

    def times(self, x_all: Array) -> Array:
        """`A x`."""
        return _product(self._A, x_all, 1.0, _ZERO, np.empty(self.owned))

    def residual(self, b: Array, x_all: Array) -> Array:
        """`b - A x`."""
        return _product(
            self._A, x_all, -1.0, np.require(b, requirements=("C", "W")), np.empty(self.owned)
        )

    def dot(self, x: Array, y: Array) -> float:
        """The scalar product over all ranks."""
        return self.space.comm.allreduce(float(x @ y))

    def restrict(self, r: Array) -> Array:
        """`P' r`."""
        assert self._R is not None
        R, runs, r_all = self._R, self._runs, self.spread(r)
        coarse, parts = np.empty(runs[-1]), shares(0, len(runs) - 1, 256)
        each(lambda part: transfer(R, runs[part[0] : part[1] + 1], r_all, coarse, False), parts)
        return coarse

    def prolong(self, coarse: Array) -> Array:
        """`P x`."""
        x_all = self.zeros()
        transfer(self._R, self._runs, x_all, np.require(coarse, requirements=("C", "W")), True)
        self._halo.accumulate(x_all)
        return x_all[: self.owned]

    def additive(self, b: Array) -> Array:
        """The sum of the solutions on all subdomains."""
        x_all = self.zeros()
        self.solver.add_solutions(self.spread(b), x_all)
        self._halo.accumulate(x_all)
        return x_all[: self.owned]

    def sweep(self, b_all: Array, x_all: Array, *, backward: bool) -> None:
        """Solve on the subdomains one colour after another. Going forward, `x` starts at zero."""
        if backward and self._drowns(b_all, x_all):
            correction = self.zeros()
            residual = _product(self._A, x_all, -1.0, b_all, self.zeros())
            self._halo.update(residual)
            self._sweep(residual, correction, range(self.colours)[::-1])
            x_all += correction
        else:
            self._sweep(b_all, x_all, range(self.colours)[:: -1 if backward else 1])

    def _drowns(self, b_all: Array, x_all: Array) -> bool:
        """Whether rounding would spoil a sweep over `x`, which must then make only a correction."""
        if not self._noise:
            return False
        x = x_all[: self.owned]
        sums = np.array([x @ (self.diagonal * x), x @ b_all[: self.owned]])
        self.space.comm.Allreduce(MPI.IN_PLACE, sums)
        return not self._noise**2 * sums[0] <= _TOLERATED**2 * sums[1]

    def _sweep(self, b_all: Array, x_all: Array, colours: range) -> None:
        for colour in colours:
            self.solver.sweep(colour, b_all, x_all)
            self._written[colour].push(x_all)
            self._halo.update(x_all)


def _product(A: Sparse, x: Array, sign: float, b: Array, y: Array) -> Array:
    rows = len(A.ptr) - 1
    least = 1 + 200_000 * rows // max(len(A.item), 1)
    each(lambda part: multiply(A, *part, x, sign, b, y), shares(0, rows, least))
    return y
