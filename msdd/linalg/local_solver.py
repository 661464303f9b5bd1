"""Direct solves on many subdomains of one matrix."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from msdd.kernels import sweeps
from msdd.kernels.base import Array, Lists, Sparse
from msdd.kernels.lanes import LANES
from msdd.linalg.rounding import Rounding
from msdd.parallel.memory import require_memory
from msdd.parallel.ragged import as_sparse, offsets, row_of_entry, take_lists, unmarked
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
        blocks: Subdomains of one colour are independent, unless they have the same number here.
        diagonal: The sizes of the diagonal's entries, where the caller has them already.

    Attributes:
        noise: Times `sqrt(x' D x)`, about the most that the factors' rounding adds to the energy
            norm of a sweep over `x`. It is zero if all factors are in double precision.
    """

    def __init__(
        self,
        A: csr_array,
        sets: Lists,
        rounding: Rounding,
        colours: Array | None = None,
        blocks: Array | None = None,
        diagonal: Array | None = None,
    ) -> None:
        sizes, coupled = np.diff(sets.ptr), colours is not None
        if colours is None:
            colours = np.zeros(len(sizes), int)
        if blocks is None:
            blocks = np.arange(len(sizes))
        self._large = [
            _LargeSubdomain(A, sets, k, colours[k], rounding)
            for k in np.flatnonzero(sizes > LARGE).tolist()
        ]
        small = (sizes > 0) & (sizes <= LARGE)
        matrix, self._stores, self.noise = as_sparse(A), [], 0.0

        def factorise(chosen: Array, precision: type) -> _Store:
            listed = np.flatnonzero(chosen)
            listed = listed[np.argsort(colours[listed], kind="stable")]
            store = _Store(matrix, A.shape[1], sets, listed, rounding, precision, coupled)
            store.arrange(np.arange(len(listed)), colours, blocks)
            return store

        if coupled and _worth_halving(A, sizes[small], diagonal):
            single = factorise(small, np.float32)
            unsafe = single.unsafe()
            if 2 * unsafe.sum() < small.sum():
                self.noise = 2.0**-24 / single.pivots[~unsafe].min() ** 0.5
                self._stores.append(single)
                single.arrange(np.flatnonzero(~unsafe), colours, blocks)
                small = np.isin(np.arange(len(sizes)), single.listed[unsafe])
            del single
        if small.any():
            self._stores.append(factorise(small, np.float64))

    @property
    def nbytes(self) -> int:
        """The memory that the factors take."""
        arrays = [array for store in self._stores for array in store.factors]
        return sum(array.nbytes for array in arrays) + sum(large.nbytes for large in self._large)

    def sweep(self, colour: int, b: Array, x: Array, backward: bool = False) -> None:
        """Correct `x` so that `A x = b` holds on each subdomain of one colour in turn."""
        parts: list[_Store | _LargeSubdomain] = [*self._stores, *self._large]
        for part in reversed(parts) if backward else parts:
            part.sweep(colour, b, x, backward)

    def add_solutions(self, b: Array, x: Array) -> None:
        """Add to `x` the solution on every subdomain, extended by zero."""
        for store in self._stores:
            sweeps.sweep(store.factors, store.factors.dofs, store.used, b, x, False)
        for large in self._large:
            x[large.dofs] += large.factor.solve(b[large.dofs])

    def solve_each(self, b: Array) -> Array:
        """Solve on each subdomain for its own right-hand side, laid out like the lists of dofs."""
        b, x = np.append(b, 0.0), np.zeros(len(b) + 1)
        for store in self._stores:
            sweeps.sweep(store.factors, store.places, store.used, b, x, False)
        for large in self._large:
            x[large.span] = large.factor.solve(b[large.span])
        return x[:-1]


def _worth_halving(A: csr_array, sizes: Array, diagonal: Array | None) -> bool:
    """Whether the factors outgrow the caches, and their numbers fit single precision's range."""
    if sizes.sum() * A.nnz <= SINGLE_FROM * A.shape[0]:
        return False
    diagonal = np.abs(A.diagonal()) if diagonal is None else diagonal
    return bool(diagonal[diagonal > 0].min() > 1e-26 and diagonal.max() < 1e26)


class _Store:
    """The compiled factors of some subdomains, in one precision and in the order of their colours.

    Attributes:
        listed: The numbers of its subdomains among all.
        used: The places, in that order, of the subdomains that are solved on.
        pivots: The least pivot of each, relative to the diagonal.
    """

    def __init__(
        self,
        A: Sparse,
        spare: int,
        sets: Lists,
        listed: Array,
        rounding: Rounding,
        precision: type,
        coupled: bool,
    ) -> None:
        self.listed, self._ptr = listed, sets.ptr
        own, count = take_lists(sets, listed), len(listed)
        panel_ptr = offsets(-(-np.diff(own.ptr) // LANES))
        first, base = np.zeros((2, panel_ptr[-1]), np.int64)
        rows, sizes = LANES * panel_ptr[-1], np.zeros(count, np.int64)
        none: Array = np.zeros(0, precision)
        dofs, links = np.full(rows, spare, np.int32), np.zeros(rows, np.int32)
        link_ptr, parts = np.zeros(count + 1, np.int64), shares(0, count, 16)
        f = sweeps.Factors(panel_ptr, first, base, none, dofs, link_ptr, links, dofs[:0], none)
        plan = f._replace(F=np.zeros(0), link_value=np.zeros(0))  # compiles for one precision only
        each(lambda part: sweeps.plan(A, own, *part, plan, unmarked(spare), sizes), parts)

        base += np.repeat(offsets(sizes)[:-1], np.diff(panel_ptr))
        np.cumsum(link_ptr, out=link_ptr)
        kept, vectors = int(link_ptr[-1]) * coupled, int(sizes.sum())
        needed = none.itemsize * (LANES * vectors + kept) + 4 * kept
        require_memory(needed, "the factors of the subdomains", SMALLER_PATCHES)
        self.factors = f = f._replace(
            F=_aligned(vectors, precision),
            link_dofs=np.empty(kept, np.int32),
            link_value=np.empty(kept, precision),
        )
        self.pivots = np.zeros(count)

        def factorise(part: tuple[int, int]) -> float:
            local = unmarked(spare)
            return sweeps.factorise_all(A, own, *part, f, rounding.least, local, self.pivots)

        rounding.check(max(each(factorise, parts)))

    def arrange(self, used: Array, colours: Array, blocks: Array) -> None:
        """Solve on the subdomains in the places `used`, and share them out among the threads."""
        self.used, self._shares = used, dict[int, list[Array]]()
        colour, block = colours[self.listed[used]], blocks[self.listed[used]]
        opens = np.append(np.flatnonzero(np.diff(block, prepend=-1)), len(used))
        # A megabyte of factors is worth a thread.
        least = 1 + 2**20 * len(self.listed) // max(self.factors.F.nbytes, 1)
        for c in np.unique(colour).tolist():
            parts = shares(*colour.searchsorted((c, c + 1)), least)
            ends = np.unique(opens[opens.searchsorted(np.ravel(parts))])
            self._shares[c] = [used[start:stop] for start, stop in pairwise(ends)]

    def sweep(self, colour: int, b: Array, x: Array, backward: bool) -> None:
        """Solve on the subdomains of one colour."""
        f, parts = self.factors, self._shares.get(colour, [])
        parts = [part[::-1].copy() for part in reversed(parts)] if backward else parts
        each(lambda chosen: sweeps.sweep(f, f.dofs, chosen, b, x, True), parts)

    def unsafe(self) -> Array:
        """Where rounding the factors to single precision would spoil a sweep.

        A subdomain with least pivot `p` makes a correction that is large, by `p^-1/2`, beside its
        energy. It magnifies the rounding of its neighbours' corrections by as much again.
        """
        return self.pivots * self.pivots.min() < 1e-10

    @cached_property
    def places(self) -> Array:
        """For each row of the factors, its place in the lists of dofs."""
        row_ptr, ptr = LANES * self.factors.panel_ptr, self._ptr
        own = row_of_entry(row_ptr)
        subdomain = self.listed[own]
        place = ptr[subdomain] + np.arange(row_ptr[-1]) - row_ptr[own]
        return np.where(place < ptr[subdomain + 1], place, ptr[-1]).astype(np.int32)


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

    def sweep(self, colour: int, b: Array, x: Array, backward: bool) -> None:
        """Solve on the subdomain, if it has the colour."""
        if colour == self.colour:
            x[self.dofs] += self.factor.solve(b[self.dofs] - self.rows @ x[: self.width])
