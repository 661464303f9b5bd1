"""Direct solves on many subdomains of one matrix."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from msdd.decomposition.ragged import as_sparse, offsets, row_of_entry, unmarked
from msdd.errors import InputError
from msdd.kernels import sweeps
from msdd.kernels.base import Array, Lists
from msdd.kernels.lanes import LANES
from msdd.kernels.skyline import MAX_SHIFT

#: Subdomains with more dofs than this get a sparse factor in place of a skyline.
LARGE = 8000


def not_positive_definite() -> InputError:
    """The error for a local matrix that turned out to be indefinite."""
    return InputError(
        "the form is not positive definite: a patch matrix has a negative eigenvalue. Look for a "
        "negative coefficient, too small a penalty, or a saddle-point form"
    )


class LocalSolver:
    """Factors of `A` on each of some lists of dofs. Nothing here communicates.

    Vectors have one spare entry after the last column of `A`, which stays zero.

    Args:
        A: A matrix that has the rows of all listed dofs.
        sets: The subdomains, each in an order that keeps its band narrow.
        least_shift: The rounding error of `A`, relative to its diagonal.
        colours: Where given, `sweep` can solve on all subdomains of one colour.
    """

    def __init__(
        self, A: csr_array, sets: Lists, least_shift: float, colours: Array | None = None
    ) -> None:
        self._sets = sets
        sizes, coupled = np.diff(sets.ptr), colours is not None
        if colours is None:
            colours = np.zeros(len(sizes), int)
        self._large = [
            _LargeSubdomain(A, sets, k, colours[k], least_shift)
            for k in np.flatnonzero(sizes > LARGE).tolist()
        ]
        groups = []
        for c in range(colours.max(initial=0) + 1):
            members = np.flatnonzero((colours == c) & (sizes > 0) & (sizes <= LARGE))
            members = members[np.argsort(-sizes[members], kind="stable")]
            members = np.pad(members, (0, -len(members) % LANES), constant_values=-1)
            groups.append(members.reshape(-1, LANES))
        self._colour_ptr = offsets(np.array([len(group) for group in groups]))
        self._batches = np.concatenate(groups)
        self._factors = _factorise(A, sets, self._batches, least_shift, coupled)

    @property
    def nbytes(self) -> int:
        """The memory that the factors take."""
        return sum(a.nbytes for a in self._factors) + sum(s.nbytes for s in self._large)

    def sweep(self, colour: int, b: Array, x: Array) -> None:
        """Correct `x` so that `A x = b` holds on each subdomain of one colour."""
        if colour + 1 < len(self._colour_ptr):
            start, stop = self._colour_ptr[colour : colour + 2]
            sweeps.sweep(self._factors, self._factors.dofs, start, stop, b, x, True)
        for large in self._large:
            if large.colour == colour:
                x[large.dofs] += large.factor.solve(b[large.dofs] - large.rows @ x[: large.width])

    def add_solutions(self, b: Array, x: Array) -> None:
        """Add to `x` the solution on every subdomain, extended by zero."""
        sweeps.sweep(self._factors, self._factors.dofs, 0, len(self._batches), b, x, False)
        for large in self._large:
            x[large.dofs] += large.factor.solve(b[large.dofs])

    def solve_each(self, b: Array) -> Array:
        """Solve on each subdomain for its own right-hand side, laid out like the lists of dofs."""
        b, x = np.append(b, 0.0), np.zeros(len(b) + 1)
        sweeps.sweep(self._factors, self._places, 0, len(self._batches), b, x, False)
        for large in self._large:
            x[large.span] = large.factor.solve(b[large.span])
        return x[:-1]

    @cached_property
    def _places(self) -> Array:
        """For each row and lane of the factors, its place in the lists of dofs."""
        row_ptr, ptr = 4 * self._factors.panel_ptr, self._sets.ptr
        batch = row_of_entry(row_ptr)
        subdomain = self._batches[batch]
        place = ptr[subdomain] + (np.arange(row_ptr[-1]) - row_ptr[batch])[:, None]
        real = (subdomain >= 0) & (place < ptr[subdomain + 1])
        return np.where(real, place, ptr[-1]).astype(np.int32).ravel()


def _factorise(
    matrix: csr_array, sets: Lists, batches: Array, least_shift: float, coupled: bool
) -> sweeps.Factors:
    A, spare = as_sparse(matrix), matrix.shape[1]
    panel_ptr = offsets((np.diff(sets.ptr)[batches[:, 0]] + 3) // 4)
    first, base = np.zeros((2, panel_ptr[-1]), np.int64)
    links, sizes = np.zeros(4 * panel_ptr[-1], np.int64), np.zeros(len(batches), np.int64)
    local = unmarked(spare)
    sweeps.plan(A, sets, batches, panel_ptr, local, first, base, links, sizes)
    base += np.repeat(offsets(sizes)[:-1], np.diff(panel_ptr))
    link_ptr = offsets(links * coupled)
    factors = sweeps.Factors(
        panel_ptr,
        first,
        base,
        _aligned(int(sizes.sum())),
        np.full(LANES * len(links), spare, np.int32),
        link_ptr,
        np.full(LANES * link_ptr[-1], spare, np.int32),
        _aligned(link_ptr[-1]),
    )
    shifts = np.zeros(batches.size)
    sweeps.factorise_all(A, sets, batches, factors, least_shift, local, shifts)
    if (shifts > MAX_SHIFT).any():
        raise not_positive_definite()
    return factors


def _aligned(vectors: int) -> Array:
    room = np.zeros(LANES * (vectors + 1))
    skip = (-room.ctypes.data // 8) % LANES
    return room[skip : skip + LANES * vectors]


class _LargeSubdomain:
    """A subdomain whose band would be too wide, factorised by SuperLU."""

    def __init__(self, A: csr_array, sets: Lists, k: int, colour: int, shift: float) -> None:
        self.colour, self.width = colour, A.shape[1]
        self.span = slice(sets.ptr[k], sets.ptr[k + 1])
        self.dofs = sets.item[self.span]
        self.rows = A[self.dofs]
        minor = self.rows[:, self.dofs]
        scale = diags_array(np.where(minor.diagonal() == 0, 1.0, np.abs(minor.diagonal())))
        while shift <= MAX_SHIFT:
            self.factor = splu(
                (minor + shift * scale).tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
            if (self.factor.U.diagonal() > 0).all():
                self.nbytes = 12 * (self.factor.nnz + self.rows.nnz)
                return
            shift *= 30
        raise not_positive_definite()
