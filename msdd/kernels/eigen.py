"""The low end of the spectrum of many pencils `A v = lambda M v`, `LANES` pencils at a time.

`A` and `M` are positive semidefinite, and may share a kernel. The inertia of `A - threshold M`
counts the eigenvalues below a threshold. Subspace iteration with `(A + SIGMA M)^-1 M` finds them;
being a block method, it cannot miss a repeated one.
"""

import numpy as np

from .base import Array, Stack, kernel, routine, scramble
from .dense import combine, gram, ritz
from .lanes import LANES, allocate, load, load4, splat, splat4, sqrt, store
from .skyline import factorise, lay_out, position, raise_shift, solve_block

#: Small, so that three steps resolve the modes whose eigenvalues vanish with the contrast.
SIGMA = 1e-3


@routine
def _envelope(A: Stack, M: Stack, batch: Array) -> tuple[Array, Array, Array, int]:
    """The skyline that holds every pencil of a batch, and the diagonal of `A + M`."""
    n = 0
    for patch in batch:
        n = max(n, A.dof_ptr[patch + 1] - A.dof_ptr[patch])
    panels = max(1, (n + 3) // 4)
    first, base = np.empty(panels, np.int64), np.empty(panels, np.int64)
    for panel in range(panels):
        first[panel] = 4 * panel
    diagonal = allocate(4 * panels)
    for S in (A, M):
        row, col, value = S.row, S.col, S.value
        for lane in range(LANES):
            for e in range(np.uint64(S.ptr[batch[lane]]), np.uint64(S.ptr[batch[lane] + 1])):
                i, j = np.uint32(row[e]), np.uint32(col[e])
                if j < first[np.uint32(i >> 2)]:
                    first[np.uint32(i >> 2)] = j
                if i == j:
                    diagonal[np.uint64(LANES * i + lane)] += abs(value[e])
    for k in range(len(diagonal)):
        if diagonal[k] == 0.0:
            diagonal[k] = 1.0
    return first, base, diagonal, lay_out(first, base)


@routine
def _fill(F: Array, size: int, base: Array, A: Stack, M: Stack, batch: Array, beta: float) -> None:
    """`F = A + beta M`."""
    for k in range(0, size, 4):
        store(F, k, splat4(0.0))
    for S, factor in ((A, 1.0), (M, beta)):
        row, col, value = S.row, S.col, S.value
        for lane in range(LANES):
            for e in range(np.uint64(S.ptr[batch[lane]]), np.uint64(S.ptr[batch[lane] + 1])):
                at = position(base, np.uint32(row[e]), np.uint32(col[e]))
                F[np.uint64(LANES * at + lane)] += factor * value[e]


@kernel
def count_below(
    A: Stack, M: Stack, batches: Array, threshold: float, least_shift: float, counts: Array
) -> None:
    """Count the eigenvalues below `threshold` of the pencils listed in `batches`, by inertia."""
    F, shift = allocate(1), allocate(1)
    for k in range(len(batches)):
        batch = batches[k]
        first, base, diagonal, size = _envelope(A, M, batch)
        if len(F) < LANES * size:
            F = allocate(size)
        _fill(F, size, base, A, M, batch, -threshold)
        store(shift, 0, splat(least_shift))
        store(shift, 0, factorise(F, first, base, diagonal, shift, allocate(16 * len(first))))
        for lane in range(LANES):
            counts[batch[lane]] = int(shift[lane])


@routine
def _interleave(M: Stack, batch: Array, base: Array, size: int) -> tuple[Array, Array, Array]:
    """The entries of a batch of matrices on their common pattern, with the diagonal halved."""
    slot = np.zeros(size, np.int32)
    most = 0
    for patch in batch:
        most += M.ptr[patch + 1] - M.ptr[patch]
    row, col = np.empty(most, np.int32), np.empty(most, np.int32)
    used = 0
    for patch in batch:
        for e in range(M.ptr[patch], M.ptr[patch + 1]):
            at = position(base, M.row[e], M.col[e])
            if slot[at] == 0:
                row[used], col[used] = M.row[e], M.col[e]
                used += 1
                slot[at] = used
    value = allocate(used)
    for lane in range(LANES):
        for e in range(M.ptr[batch[lane]], M.ptr[batch[lane] + 1]):
            at = slot[position(base, M.row[e], M.col[e])] - 1
            value[LANES * at + lane] += M.value[e] * (0.5 if M.row[e] == M.col[e] else 1.0)
    return row[:used], col[:used], value


@routine
def _multiply(row: Array, col: Array, value: Array, X: Array, n: int, b: int, Y: Array) -> None:
    """`Y = M X` for an interleaved `M`."""
    for q in range(0, b * n, 4 * n):
        for i in range(n):
            store(Y, q + 4 * i, splat4(0.0))
        for e in range(len(row)):
            i, j, m = q + 4 * row[e], q + 4 * col[e], load(value, e)
            store(Y, i, load4(Y, i) + m * load4(X, j))
            store(Y, j, load4(Y, j) + m * load4(X, i))


@routine
def _randomise(X: Array, n: int, b: int, diagonal: Array) -> None:
    """Fill a block with noise that is the same in every batch, on the scale of each row."""
    for i in range(n):
        scale = 1.0 / sqrt(load(diagonal, i))
        for c in range(b):
            noise = np.float64(scramble(65537 * i + c) >> np.uint64(11)) / 2.0**52 - 1.0
            store(X, n * (c - c % 4) + 4 * i + c % 4, noise * scale)


@routine
def _sort_lane(G: Array, b: int, lane: int, order: Array) -> None:
    """Order the diagonal of one lane of `G` from the largest down."""
    for i in range(b):
        theta, k = G[LANES * (b + 1) * i + lane], i
        while k > 0 and G[LANES * (b + 1) * order[k - 1] + lane] < theta:
            order[k] = order[k - 1]
            k -= 1
        order[k] = i


@kernel
def lowest_modes(
    A: Stack,
    M: Stack,
    batches: Array,
    wanted: Array,
    limits: tuple[float, float, float, int],
    value_ptr: Array,
    values: Array,
    vector_ptr: Array,
    vectors: Array,
    steps: Array,
    shifts: Array,
    dsyevd: int,
) -> None:
    """The `wanted[k]` lowest eigenpairs of each pencil, and an estimate of the next one.

    `limits` holds the relative change in the eigenvalues at which to stop; a bound that the wanted
    ones are known to lie below; the least relative shift of the diagonal; and the cap on steps.
    Eigenvalues beyond the rank of `M` come back infinite. `steps` and `shifts` get what was used.
    """
    tolerance, bound, least_shift, max_steps = limits
    F, shift = allocate(1), allocate(1)
    for k in range(len(batches)):
        batch = batches[k]
        first, base, diagonal, size = _envelope(A, M, batch)
        n, b = 4 * len(first), 0
        for patch in batch:
            b = max(b, (wanted[patch] + wanted[patch] // 6 + 4) // 4 * 4)
        if len(F) < LANES * size:
            F = allocate(size)
        X, Z, W = allocate(n * b), allocate(n * b), allocate(n * b)
        store(shift, 0, splat(least_shift))
        retry = True
        while retry:
            _fill(F, size, base, A, M, batch, SIGMA)
            retry = raise_shift(shift, factorise(F, first, base, diagonal, shift, X))
        row, col, value = _interleave(M, batch, base, size)

        _randomise(X, n, b, diagonal)
        _multiply(row, col, value, X, n, b, Z)

        G, H, Q = allocate(b * b), allocate(b * b), allocate(b * (b + 4))
        previous, order = np.zeros(LANES * b), np.empty(b, np.int64)
        step = 0
        while True:
            step += 1
            for i in range(0, n * b, 4):
                store(X, i, load4(Z, i))
            solve_block(F, first, base, X, b)
            _multiply(row, col, value, X, n, b, W)
            gram(X, Z, n, b, H)
            gram(X, W, n, b, G)
            ritz(G, H, b, Q, dsyevd)
            done = step >= 3
            for lane in range(LANES):
                _sort_lane(G, b, lane, order)
                for c in range(wanted[batch[lane]]):
                    theta = G[LANES * (b + 1) * order[c] + lane]
                    allowed = tolerance if theta * bound > 1.0 else 0.05 * tolerance
                    if abs(theta - previous[b * lane + c]) > allowed * theta + 1e-9:
                        done = False
                        steps[batch[lane]] = step + 1
                    previous[b * lane + c] = theta
            if done or step == max_steps:
                break
            combine(W, Q, n, b, Z)

        combine(X, Q, n, b, Z)
        for lane in range(LANES):
            patch = batch[lane]
            shifts[patch] = shift[lane]
            rows = A.dof_ptr[patch + 1] - A.dof_ptr[patch]
            _sort_lane(G, b, lane, order)
            for c in range(wanted[patch] + 1):
                theta = G[LANES * (b + 1) * order[c] + lane]
                values[value_ptr[patch] + c] = 1.0 / theta - SIGMA if theta > 1e-9 else np.inf
                source = n * (order[c] - order[c] % 4) + order[c] % 4
                for i in range(rows):
                    vectors[vector_ptr[patch] + rows * c + i] = Z[LANES * (source + 4 * i) + lane]
