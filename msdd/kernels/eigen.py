"""The low end of the spectrum of many pencils `A v = lambda M v`.

`M` is positive semidefinite, and may share a kernel with `A`. The inertia of `A - threshold M`
counts the eigenvalues below a threshold. Subspace iteration with `(A + sigma M)^-1 M` finds them;
being a block method, it cannot miss a repeated one. `A` has negative eigenvalues where a free patch
of a sound body would buckle, and `sigma` must then exceed their size.
"""

from typing import NamedTuple

import numpy as np

from .base import Array, Stack, kernel, routine, scramble
from .dense import combine, gram, orthonormalise, ritz
from .lanes import LANES, allocate, entry, load, splat, store
from .skyline import MAX_SHIFT, SHIFT_STEP, factorise, lay_out, position, solve_block

#: Small, so that `_LEAST_STEPS` resolve the modes whose eigenvalues vanish with the contrast.
SIGMA = 1e-3
_LEAST_STEPS = 3

#: A pencil that needs a larger shift of its diagonal has negative eigenvalues, and not rounding.
_ROUNDING = 1e-9

#: The factor from one `sigma` to the next for such a pencil, and the largest that is tried.
_SIGMA_STEP, _MAX_SIGMA = 4.0, 100.0


class Limits(NamedTuple):
    """When the subspace iteration stops."""

    tolerance: float  # on the eigenvalues' relative change in a step; infinite to trust `bound`
    bound: float  # the wanted eigenvalues are known to lie below it
    least_shift: float  # of the diagonal, relative to it
    max_steps: int


@routine
def _envelope(A: Stack, M: Stack, k: int) -> tuple[Array, Array, Array, int]:
    """The skyline that holds a pencil, the diagonal of `A + M`, and the skyline's size."""
    panels = max(1, (A.dof_ptr[k + 1] - A.dof_ptr[k] + LANES - 1) // LANES)
    first, base = np.empty(panels, np.int64), np.empty(panels, np.int64)
    for panel in range(panels):
        first[panel] = LANES * panel
    diagonal = allocate(panels)
    for S in (A, M):
        row, col, value = S.row, S.col, S.value
        for e in range(np.uint64(S.ptr[k]), np.uint64(S.ptr[k + 1])):
            i, j = np.uint32(row[e]), np.uint32(col[e])
            if j < first[np.uint32(i >> 3)]:
                first[np.uint32(i >> 3)] = j
            if i == j:
                diagonal[i] += abs(value[e])
    for r in range(len(diagonal)):
        if diagonal[r] == 0.0:
            diagonal[r] = 1.0
    return first, base, diagonal, lay_out(first, base)


@routine
def _fill(F: Array, size: int, base: Array, A: Stack, M: Stack, k: int, beta: float) -> None:
    """`F = A + beta M`."""
    for at in range(size):
        store(F, at, splat(0.0))
    for S, factor in ((A, 1.0), (M, beta)):
        row, col, value = S.row, S.col, S.value
        for e in range(np.uint64(S.ptr[k]), np.uint64(S.ptr[k + 1])):
            F[position(base, row[e], col[e])] += factor * value[e]


@routine
def _make_definite(
    F: Array,
    skyline: tuple[Array, Array, Array, int],
    A: Stack,
    M: Stack,
    k: int,
    shift: float,
    work: Array,
) -> tuple[float, float]:
    """Factorise `A + sigma M` with a shifted diagonal. Returns the `sigma` and the shift."""
    first, base, diagonal, size = skyline
    sigma, tried = SIGMA, False
    while True:
        _fill(F, size, base, A, M, k, sigma)
        if factorise(F, first, base, diagonal, shift, work) == 0 or shift > MAX_SHIFT:
            return sigma, shift
        if shift < _ROUNDING or tried:
            shift *= SHIFT_STEP
        elif sigma < _MAX_SIGMA:
            sigma *= _SIGMA_STEP
        else:
            sigma, tried = SIGMA, True


@kernel
def count_below(A: Stack, M: Stack, threshold: float, least_shift: float) -> Array:
    """How many eigenvalues of each pencil lie below `threshold`, by inertia."""
    F, work, counts = allocate(1), allocate(1), np.empty(len(A.ptr) - 1, np.int64)
    for k in range(len(counts)):
        first, base, diagonal, size = _envelope(A, M, k)
        if len(F) < LANES * size:
            F, work = allocate(size), allocate(size)
        _fill(F, size, base, A, M, k, -threshold)
        counts[k] = factorise(F, first, base, diagonal, least_shift, work)
    return counts


@routine
def _by_rows(M: Stack, k: int, n: int) -> tuple[Array, Array, Array]:
    """A matrix in compressed rows, with both triangles and the diagonal in two halves."""
    row, col, entries = M.row, M.col, 2 * (M.ptr[k + 1] - M.ptr[k])
    ptr, item, value = np.zeros(n + 2, np.uint32), np.empty(entries, np.int32), np.empty(entries)
    for e in range(np.uint64(M.ptr[k]), np.uint64(M.ptr[k + 1])):
        ptr[np.uint32(row[e] + 2)] += 1
        ptr[np.uint32(col[e] + 2)] += 1
    for i in range(n):
        ptr[i + 2] += ptr[i + 1]
    for e in range(np.uint64(M.ptr[k]), np.uint64(M.ptr[k + 1])):
        term = M.value[e] * (0.5 if row[e] == col[e] else 1.0)
        for i, j in ((row[e], col[e]), (col[e], row[e])):
            at = ptr[np.uint32(i + 1)]
            item[at], value[at], ptr[np.uint32(i + 1)] = j, term, at + 1
    return ptr, item, value


@routine
def _multiply(ptr: Array, item: Array, value: Array, X: Array, n: int, b: int, Y: Array) -> None:
    """`Y = M X`, for a matrix from `_by_rows`."""
    for x in range(0, n * b // LANES, n):
        for i in range(n):
            e, end = np.int64(entry(ptr, i)), np.int64(entry(ptr, i + 1))
            s0 = s1 = s2 = s3 = splat(0.0)
            while e + 3 < end:
                s0 = s0 + entry(value, e) * load(X, x + entry(item, e))
                s1 = s1 + entry(value, e + 1) * load(X, x + entry(item, e + 1))
                s2 = s2 + entry(value, e + 2) * load(X, x + entry(item, e + 2))
                s3 = s3 + entry(value, e + 3) * load(X, x + entry(item, e + 3))
                e += 4
            for rest in range(e, end):
                s0 = s0 + entry(value, rest) * load(X, x + entry(item, rest))
            store(Y, x + i, (s0 + s1) + (s2 + s3))


@routine
def _noise(vectors: int) -> Array:
    """So many vectors of numbers from -1 to 1, which are the same in every run."""
    numbers = allocate(vectors)
    for k in range(len(numbers)):
        numbers[k] = np.float64(scramble(k) >> np.uint64(11)) / 2.0**52 - 1.0
    return numbers


@routine
def _descending(theta: Array, order: Array) -> None:
    for i in range(len(order)):
        k = i
        while k > 0 and theta[order[k - 1]] < theta[i]:
            order[k] = order[k - 1]
            k -= 1
        order[k] = i


@routine
def _settled(theta: Array, order: Array, previous: Array, wanted: int, limits: Limits) -> bool:
    """Whether the wanted Ritz values have stopped moving. `previous` gets them."""
    settled = True
    for c in range(wanted):
        value = theta[order[c]]
        # One that has yet to come below the bound must have all but stopped.
        allowed = (
            limits.tolerance if value * limits.bound > 1.0 else 0.05 * min(limits.tolerance, 1)
        )
        settled &= not abs(value - previous[c]) > allowed * value + 1e-9
        previous[c] = value
    return settled


@kernel
def lowest_modes(
    A: Stack,
    M: Stack,
    chosen: Array,
    wanted: Array,
    limits: Limits,
    value_ptr: Array,
    values: Array,
    vector_ptr: Array,
    vectors: Array,
    capped: Array,
    dsyevd: int,
) -> float:
    """The `wanted[k]` lowest eigenpairs of the chosen pencils, and an estimate of the next one.

    Eigenvalues beyond the rank of `M` come back infinite. `capped` tells where the steps ran out.
    Returns the largest shift of a diagonal that it took to make `A + sigma M` definite.
    """
    F = X = Z = W = start = allocate(1)
    largest = 0.0
    for k in chosen:
        first, base, diagonal, size = _envelope(A, M, k)
        n, w = LANES * len(first), (wanted[k] + wanted[k] // 6) // LANES + 1
        b = LANES * w
        if len(F) < LANES * size:
            F = allocate(size)
        if len(X) < n * b:
            X, Z, W, start = allocate(n * w), allocate(n * w), allocate(n * w), _noise(n * w)
        sigma, shift = _make_definite(
            F, (first, base, diagonal, size), A, M, k, limits.least_shift, X
        )
        largest = max(largest, shift)
        ptr, item, value = _by_rows(M, k, n)
        for i in range(n):
            for g in range(w):
                store(X, n * g + i, load(start, n * g + i) * (1.0 / np.sqrt(diagonal[i])))
        _multiply(ptr, item, value, X, n, b, Z)

        G, Q, work = allocate(b * w), allocate(b * w), allocate(b * w)
        theta, previous, order = np.zeros(b), np.zeros(b), np.empty(b, np.int64)
        compared = _LEAST_STEPS - np.isfinite(limits.tolerance)
        for step in range(1, limits.max_steps + 1):
            for g in range(w):
                solve_block(F, first, base, Z, X, n * g)
            _multiply(ptr, item, value, X, n, b, W)
            gram(X, Z, n, b, G)
            orthonormalise(G, b, Q, work)
            if step >= min(compared, limits.max_steps):
                gram(X, W, n, b, G)
                ritz(G, b, Q, theta, work, dsyevd)
                _descending(theta, order)
                settled = _settled(theta, order, previous, wanted[k], limits)
                capped[k] = not settled or step < _LEAST_STEPS
                if not capped[k]:
                    break
            combine(W, Q, n, b, Z, work)

        combine(X, Q, n, b, Z, work)
        rows = A.dof_ptr[k + 1] - A.dof_ptr[k]
        for c in range(wanted[k] + 1):
            own, out = theta[order[c]], vectors[vector_ptr[k] + rows * c :]
            values[value_ptr[k] + c] = 1.0 / own - sigma if own > 1e-9 else np.inf
            column = n * (order[c] - (order[c] & 7)) + (order[c] & 7)
            for i in range(rows):
                out[i] = entry(Z, column + LANES * i)
    return largest
