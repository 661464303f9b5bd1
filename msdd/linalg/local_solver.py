"""Direct solves on many subdomains of one matrix."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from msdd.kernels import sweeps
from msdd.kernels.base import Array, Lists, Sparse
from msdd.kernels.lanes import LANES
from msdd.linalg.rounding import Rounding
from msdd.parallel.memory import require_memory
from msdd.parallel.ragged import as_sparse, offsets, row_of_entry, unmarked
from msdd.parallel.threads import each, shares

#: Subdomains with more dofs than this get a sparse factor in place of a skyline.
LARGE = 8000

SMALLER_PATCHES = "use smaller patches (more pc_msdd_coarse_cells), or more machines"

#: Factors are stored in single precision, where safe, once the subdomains hold so many entries.
SINGLE_FROM = 10**6


class LocalSolver:
    """Factors of `A` on each of some lists of dofs. Nothing here communicates.

    Vectors have one spare entry after the last column of `A`, which stays zero.

    Args:
        A: A matrix that has the rows of all listed dofs.
        sets: The subdomains, each in an order that keeps its band narrow.
        rounding: That of `A`.
        colours: Where given, `sweep` can solve on all subdomains of one colour.

    Attributes:
        noise: Times `sqrt(x' D x)`, about the most that the factors' rounding adds to the energy
            norm of a sweep over `x`. It is zero if all factors are in double precision.
    """

    def __init__(
        self, A: csr_array, sets: Lists, rounding: Rounding, colours: Array | None = None
    ) -> None:
        sizes, coupled = np.diff(sets.ptr), colours is not None
        if colours is None:
            colours = np.zeros(len(sizes), int)
        self._large = [
            _LargeSubdomain(A, sets, k, colours[k], rounding)
            for k in np.flatnonzero(sizes > LARGE).tolist()
        ]
        small = (sizes > 0) & (sizes <= LARGE)
        matrix, self._stores, self.noise = as_sparse(A), [], 0.0

        def factorise(chosen: Array, precision: type) -> _Store:
            batches = _batches(np.flatnonzero(chosen), sizes, colours)
            return _Store(matrix, A.shape[1], sets, *batches, rounding, precision, coupled)

        if coupled and _worth_halving(A, sizes[small]):
            single = factorise(small, np.float32)
            unsafe = single.unsafe_subdomains(len(sizes))
            if 2 * unsafe.sum() < small.sum():
                single.leave_out(unsafe)
                self.noise = 2.0**-24 / single.least_pivot(~unsafe) ** 0.5
                self._stores.append(single)
                small = unsafe
            del single
        if small.any():
            self._stores.append(factorise(small, np.float64))

    @property
    def nbytes(self) -> int:
        """The memory that the factors take."""
        arrays = [array for store in self._stores for array in store.factors]
        return sum(array.nbytes for array in arrays) + sum(large.nbytes for large in self._large)

    def sweep(self, colour: int, b: Array, x: Array) -> None:
        """Correct `x` so that `A x = b` holds on each subdomain of one colour."""
        for store in self._stores:
            if colour + 1 < len(store.colour_ptr):
                store.sweep(colour, b, x)
        for large in self._large:
            if large.colour == colour:
                x[large.dofs] += large.factor.solve(b[large.dofs] - large.rows @ x[: large.width])

    def add_solutions(self, b: Array, x: Array) -> None:
        """Add to `x` the solution on every subdomain, extended by zero."""
        for store in self._stores:
            sweeps.sweep(store.factors, store.factors.dofs, 0, len(store.batches), b, x, False)
        for large in self._large:
            x[large.dofs] += large.factor.solve(b[large.dofs])

    def solve_each(self, b: Array) -> Array:
        """Solve on each subdomain for its own right-hand side, laid out like the lists of dofs."""
        b, x = np.append(b, 0.0), np.zeros(len(b) + 1)
        for store in self._stores:
            sweeps.sweep(store.factors, store.places, 0, len(store.batches), b, x, False)
        for large in self._large:
            x[large.span] = large.factor.solve(b[large.span])
        return x[:-1]


def _batches(chosen: Array, sizes: Array, colours: Array) -> tuple[Array, Array]:
    """Batches of subdomains of one colour and like size, and where each colour's begin."""
    groups = []
    for c in range(colours.max(initial=0) + 1):
        members = chosen[colours[chosen] == c]
        members = members[np.argsort(-sizes[members], kind="stable")]
        members = np.pad(members, (0, -len(members) % LANES), constant_values=-1)
        groups.append(members.reshape(-1, LANES))
    return np.concatenate(groups), offsets(np.array([len(group) for group in groups]))


def _worth_halving(A: csr_array, sizes: Array) -> bool:
    """Whether the factors outgrow the caches, and their numbers fit single precision's range."""
    if sizes.sum() * A.nnz <= SINGLE_FROM * A.shape[0]:
        return False
    diagonal = np.abs(A.diagonal())
    return bool(diagonal[diagonal > 0].min() > 1e-26 and diagonal.max() < 1e26)


class _Store:
    """The compiled factors of some batches of subdomains, in one precision."""

    def __init__(
        self,
        A: Sparse,
        spare: int,
        sets: Lists,
        batches: Array,
        colour_ptr: Array,
        rounding: Rounding,
        precision: type,
        coupled: bool,
    ) -> None:
        self.batches, self.colour_ptr, self._sets, self._spare = batches, colour_ptr, sets, spare
        panel_ptr = offsets((np.diff(sets.ptr)[batches[:, 0]] + 3) // 4)
        first, base = np.zeros((2, panel_ptr[-1]), np.int64)
        links, sizes = np.zeros(4 * panel_ptr[-1], np.int64), np.zeros(len(batches), np.int64)
        parts = [(a, b) for a, b in shares(0, len(batches), 8) if b > a]

        def plan(part: tuple[int, int]) -> None:
            own, ptr = slice(*part), panel_ptr[part[0] : part[1] + 1]
            sweeps.plan(A, sets, batches[own], ptr, unmarked(spare), first, base, links, sizes[own])

        each(plan, parts)
        base += np.repeat(offsets(sizes)[:-1], np.diff(panel_ptr))
        kept = int(links.sum()) * coupled
        needed = LANES * (np.dtype(precision).itemsize * (int(sizes.sum()) + kept) + 4 * kept)
        require_memory(needed, "the factors of the subdomains", SMALLER_PATCHES)
        self.factors = sweeps.Factors(
            panel_ptr,
            first,
            base,
            _aligned(int(sizes.sum()), precision),
            np.full(LANES * len(links), spare, np.int32),
            offsets(links),
            _aligned(kept, np.int32),
            _aligned(kept, precision),
        )
        shifts, self._pivots = np.zeros((2, batches.size))

        def factorise(part: tuple[int, int]) -> None:
            f = self.factors._replace(panel_ptr=panel_ptr[part[0] : part[1] + 1])
            found = shifts[LANES * part[0] :], self._pivots[LANES * part[0] :]
            own = batches[slice(*part)]
            sweeps.factorise_all(A, sets, own, f, rounding.least, unmarked(spare), *found)

        each(factorise, parts)
        rounding.check(shifts.max(initial=0))

    def sweep(self, colour: int, b: Array, x: Array) -> None:
        """Solve on the subdomains of one colour, which write to different entries of `x`."""
        f, (start, stop) = self.factors, self.colour_ptr[colour : colour + 2]
        least = 1 + 2**20 * len(self.batches) // max(f.F.nbytes, 1)  # a megabyte is worth a thread
        each(lambda part: sweeps.sweep(f, f.dofs, *part, b, x, True), shares(start, stop, least))

    def unsafe_subdomains(self, count: int) -> Array:
        """Where rounding the factors to single precision would spoil a sweep.

        A subdomain with least pivot `p` makes a correction that is large, by `p^-1/2`, beside its
        energy. It magnifies the rounding of its neighbours' corrections by as much again.
        """
        unsafe = np.zeros(count + 1, bool)
        unsafe[self.batches.ravel()] = self._pivots * self._pivots.min() < 1e-10
        return unsafe[:-1]

    def least_pivot(self, subdomains: Array) -> float:
        """Of some subdomains, relative to the diagonal."""
        return float(self._pivots[np.append(subdomains, False)[self.batches.ravel()]].min())

    def leave_out(self, subdomains: Array) -> None:
        """Send the solutions on some subdomains to the spare entry."""
        gone = np.repeat(subdomains[self.batches], 4 * np.diff(self.factors.panel_ptr), axis=0)
        self.factors.dofs[gone.ravel()] = self._spare

    @cached_property
    def places(self) -> Array:
        """For each row and lane of the factors, its place in the lists of dofs."""
        row_ptr, ptr = 4 * self.factors.panel_ptr, self._sets.ptr
        batch = row_of_entry(row_ptr)
        subdomain = self.batches[batch]
        place = ptr[subdomain] + (np.arange(row_ptr[-1]) - row_ptr[batch])[:, None]
        real = (subdomain >= 0) & (place < ptr[subdomain + 1])
        return np.where(real, place, ptr[-1]).astype(np.int32).ravel()


def _aligned(vectors: int, dtype: type) -> Array:
    room: Array = np.empty(LANES * vectors + 16, dtype)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + LANES * vectors]


class _LargeSubdomain:
    """A subdomain whose band would be too wide, factorised by SuperLU."""

    def __init__(self, A: csr_array, sets: Lists, k: int, colour: int, rounding: Rounding) -> None:
        self.colour, self.width = colour, A.shape[1]
        self.span = slice(sets.ptr[k], sets.ptr[k + 1])
        self.dofs = sets.item[self.span]
        self.rows = A[self.dofs]
        minor = self.rows[:, self.dofs]
        scale = diags_array(np.where(minor.diagonal() == 0, 1.0, np.abs(minor.diagonal())))
        for shift in rounding.shifts():
            self.factor = splu(
                (minor + shift * scale).tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
            if (self.factor.U.diagonal() > 0).all():
                self.nbytes = 12 * (self.factor.nnz + self.rows.nnz)
                return
