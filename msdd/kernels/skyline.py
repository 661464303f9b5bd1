"""L D L' factors in skyline storage, for `LANES` matrices at once.

Rows come in panels of four. Panel `I` keeps the columns from `first[I]`, a multiple of four, up
to its own last row, and entry `(i, k)` is lane vector `base[i // 4] + 4 k + i % 4`. So a column
of a panel is one quad, and every inner loop is a 4 x 4 block of fused multiply-adds. The
diagonal holds `1 / D`. There is no pivoting.
"""

import numpy as np

from .base import Array, inline, routine
from .lanes import (
    AHEAD,
    LANES,
    Vector,
    any_less,
    fabs,
    if_less,
    load,
    load4,
    prefetch,
    splat,
    splat4,
    store,
)

#: The search for a relative shift that makes a matrix positive definite ends past this.
MAX_SHIFT = 0.1

_GROUP = 4


@inline
def position(base: Array, i: int, k: int) -> int:
    """The lane vector that holds entry `(i, k)`."""
    return base[np.uint64(i >> 2)] + 4 * k + (i & 3)


@routine
def lay_out(first: Array, base: Array) -> int:
    """Round `first` down to whole panels, fill `base`, and return the lane vectors needed."""
    size = 0
    for panel in range(len(first)):
        first[panel] -= first[panel] & 3
        base[panel] = size - 4 * first[panel]
        size += 4 * (4 * panel + 4 - first[panel])
    return size


@inline
def products(X: Array, x: int, F: Array, f: int, start: int, stop: int) -> tuple[Vector, ...]:
    """For `c` in 0..3, the sum over `k` of quad `X[x + 4 k]` times lane vector `F[f + 4 k + c]`."""
    s0 = s1 = s2 = s3 = splat4(0.0)
    for k in range(start, stop):
        quad = load4(X, x + 4 * k)
        s0 = s0 + quad * load(F, f + 4 * k)
        s1 = s1 + quad * load(F, f + 4 * k + 1)
        s2 = s2 + quad * load(F, f + 4 * k + 2)
        s3 = s3 + quad * load(F, f + 4 * k + 3)
    return s0, s1, s2, s3


@inline
def _forward(X: Array, x: int, F: Array, f: int, start: int, j: int) -> None:
    """Forward substitution of quads `j` to `j + 3` of `X`, with the panel based at `f`."""
    s0, s1, s2, s3 = products(X, x, F, f, start, j)
    at, d = x + 4 * j, f + 4 * j
    y0 = load4(X, at) - s0
    y1 = load4(X, at + 4) - s1 - y0 * load(F, d + 1)
    y2 = load4(X, at + 8) - s2 - y0 * load(F, d + 2) - y1 * load(F, d + 6)
    y3 = load4(X, at + 12) - s3 - y0 * load(F, d + 3) - y1 * load(F, d + 7) - y2 * load(F, d + 11)
    store(X, at, y0)
    store(X, at + 4, y1)
    store(X, at + 8, y2)
    store(X, at + 12, y3)


@routine
def factorise(
    F: Array, first: Array, base: Array, diagonal: Array, shift: Array, work: Array
) -> Vector:
    """Factorise `F + shift * diagonal` in place, and count each lane's non-positive pivots.

    `diagonal` sets the scale of each row, and `work` has room for one quad a row.
    """
    failed, done = splat(0.0), 0
    for panel in range(len(first)):
        f, i = base[panel], 4 * panel
        if panel % _GROUP == 0:
            # A group of panels meets those above it together, so each is fetched once.
            done, stop, top = panel, min(panel + _GROUP, len(first)), first[panel]
            for own in range(panel, stop):
                top = min(top, first[own])
            for above in range(top >> 2, done):
                for own in range(panel, stop):
                    if first[own] <= 4 * above:
                        start = max(first[own], first[above])
                        _forward(F, base[own], F, base[above], start, 4 * above)
        for above in range(max(first[panel] >> 2, done), panel):
            _forward(F, f, F, base[above], max(first[panel], first[above]), 4 * above)
        for k in range(first[panel], i):
            unscaled = load4(F, f + 4 * k)
            store(work, 4 * k, unscaled)
            store(F, f + 4 * k, unscaled * load(F, position(base, k, k)))
        s0, s1, s2, s3 = products(work, 0, F, f, first[panel], i)
        d = f + 4 * i
        store(F, d, load4(F, d) - s0)
        store(F, d + 4, load4(F, d + 4) - s1)
        store(F, d + 8, load4(F, d + 8) - s2)
        store(F, d + 12, load4(F, d + 12) - s3)
        for c in range(4):
            added = load(shift, 0) * load(diagonal, i + c)
            pivot = load(F, d + 5 * c) + added
            failed = failed + if_less(0.25 * added, pivot, 0.0, 1.0)
            inverse = 1.0 / if_less(0.25 * added, fabs(pivot), pivot, added)
            store(F, d + 5 * c, inverse)
            for r in range(c + 1, 4):
                multiplier = load(F, d + 4 * c + r) * inverse
                for s in range(r, 4):
                    update = multiplier * load(F, d + 4 * c + s)
                    store(F, d + 4 * r + s, load(F, d + 4 * r + s) - update)
                store(F, d + 4 * c + r, multiplier)
    return failed


@routine
def raise_shift(shift: Array, failed: Vector) -> bool:
    """Raise the shift in the lanes that failed. Returns whether to factorise again.

    A semidefinite matrix, such as that of a linearly dependent generating set, succeeds once the
    shift passes its rounding errors. An indefinite one ends with a shift above `MAX_SHIFT`.
    """
    if not any_less(splat(0.0), failed):
        return False
    store(shift, 0, load(shift, 0) * if_less(0.0, failed, 30.0, 1.0))
    for lane in range(LANES):  # noqa: SIM110
        if shift[lane] > MAX_SHIFT:
            return False
    return True


@routine
def solve_block(F: Array, first: Array, base: Array, X: Array, b: int) -> None:
    """Solve in place for a block of `b` right-hand sides, laid out as in `dense`."""
    n = 4 * len(first)
    for panel in range(len(first)):
        for x in range(0, n * b, 4 * n):
            _forward(X, x, F, base[panel], first[panel], 4 * panel)
    for i in range(n):
        inverse = load(F, position(base, i, i))
        for x in range(4 * i, n * b, 4 * n):
            store(X, x, load4(X, x) * inverse)
    for panel in range(len(first) - 1, -1, -1):
        f = base[panel]
        for x in range(0, n * b, 4 * n):
            at, d = x + 16 * panel, f + 16 * panel
            y3 = load4(X, at + 12)
            y2 = load4(X, at + 8) - y3 * load(F, d + 11)
            y1 = load4(X, at + 4) - y3 * load(F, d + 7) - y2 * load(F, d + 6)
            y0 = load4(X, at) - y3 * load(F, d + 3) - y2 * load(F, d + 2) - y1 * load(F, d + 1)
            store(X, at, y0)
            store(X, at + 4, y1)
            store(X, at + 8, y2)
            for k in range(first[panel], 4 * panel):
                at = f + 4 * k
                quad = load4(X, x + 4 * k) - y0 * load(F, at) - y1 * load(F, at + 1)
                store(X, x + 4 * k, quad - y2 * load(F, at + 2) - y3 * load(F, at + 3))


@inline
def solve(F: Array, first: Array, base: Array, start: int, panels: int, x: Array) -> None:
    """Solve in place for one right-hand side, with panels `start:start + panels` of the arrays."""
    for panel in range(panels):
        f, i = base[start + panel], 4 * panel
        rows = load4(x, i)
        for k in range(first[start + panel], i):
            for r in range(4):
                prefetch(F, f + 4 * k + r + 2 * AHEAD)
            rows = rows - load4(F, f + 4 * k) * load(x, k)
        store(x, i, rows)
        for c in range(3):
            for r in range(c + 1, 4):
                store(x, i + r, load(x, i + r) - load(F, f + 4 * (i + c) + r) * load(x, i + c))
    for i in range(4 * panels):
        store(x, i, load(x, i) * load(F, base[start + (i >> 2)] + 4 * i + (i & 3)))
    for panel in range(panels - 1, -1, -1):
        f, i = base[start + panel], 4 * panel
        for r in range(3, 0, -1):
            for c in range(r):
                store(x, i + c, load(x, i + c) - load(F, f + 4 * (i + c) + r) * load(x, i + r))
        y0, y1, y2, y3 = load(x, i), load(x, i + 1), load(x, i + 2), load(x, i + 3)
        for k in range(first[start + panel], i):
            row = load(x, k) - y0 * load(F, f + 4 * k) - y1 * load(F, f + 4 * k + 1)
            store(x, k, row - y2 * load(F, f + 4 * k + 2) - y3 * load(F, f + 4 * k + 3))
