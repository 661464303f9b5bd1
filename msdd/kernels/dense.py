"""Rayleigh-Ritz on a block of vectors, for `LANES` patches at once.

A block has `b` columns, a multiple of four, of `n` rows. Entry `(i, c)` is lane vector
`4 * (n * (c // 4) + i) + c % 4`, so four columns of a row are a quad. Small `b x b` matrices are
stored by rows.
"""

import numpy as np

from .base import Array, inline, routine
from .foreign import eigh
from .lanes import (
    LANES,
    Vector,
    allocate,
    any_less,
    fabs,
    if_less,
    load,
    load4,
    splat,
    splat4,
    sqrt,
    store,
)
from .skyline import products

#: Up to this size Jacobi rotations across the lanes beat LAPACK on each lane.
_JACOBI_LIMIT = 24


@routine
def gram(X: Array, Y: Array, n: int, b: int, G: Array) -> None:
    """`G = X' Y`, which must be symmetric."""
    for p in range(0, b, 4):
        for q in range(0, p + 4, 4):
            s0, s1, s2, s3 = products(Y, n * q, X, n * p, 0, n)
            store(G, b * p + q, s0)
            store(G, b * (p + 1) + q, s1)
            store(G, b * (p + 2) + q, s2)
            store(G, b * (p + 3) + q, s3)
    for i in range(b):
        for j in range(i):
            store(G, b * j + i, load(G, b * i + j))


@routine
def combine(X: Array, Q: Array, n: int, b: int, Y: Array) -> None:
    """`Y = X Q'`."""
    for q in range(0, b, 4):
        for i in range(b):  # Q's rows q..q+3, transposed into quads behind Q itself
            for c in range(4):
                store(Q, b * b + 4 * i + c, load(Q, b * (q + c) + i))
        for i in range(n):
            even = odd = splat4(0.0)
            for p in range(0, b, 4):
                at, row = b * b + 4 * p, n * p + 4 * i
                even = even + load4(Q, at) * load(X, row) + load4(Q, at + 8) * load(X, row + 2)
                odd = odd + load4(Q, at + 4) * load(X, row + 1)
                odd = odd + load4(Q, at + 12) * load(X, row + 3)
            store(Y, n * q + 4 * i, even + odd)


@inline
def _mix_rows(G: Array, b: int, i: int, j: int, c: Vector, s: Vector) -> None:
    for k in range(0, b, 4):
        x, y = load4(G, b * i + k), load4(G, b * j + k)
        store(G, b * i + k, c * x - s * y)
        store(G, b * j + k, s * x + c * y)


@inline
def _add_row(G: Array, b: int, i: int, j: int, factor: Vector) -> None:
    for k in range(0, b, 4):
        store(G, b * i + k, load4(G, b * i + k) + factor * load4(G, b * j + k))


@routine
def _orthonormalise(H: Array, b: int, Q: Array) -> None:
    """Find `Q` with `Q H Q' = I`. A column that depends on earlier ones gets a zero row."""
    for i in range(b):
        for j in range(b):
            store(Q, b * i + j, splat(1.0 if i == j else 0.0))
        store(Q, b * b + i, 1e-13 * load(H, b * i + i))
    for j in range(b):
        pivot = load(H, b * j + j)
        inverse = if_less(fabs(load(Q, b * b + j)), pivot, 1.0 / pivot, 0.0)
        for i in range(j + 1, b):
            factor = 0.0 - load(H, b * i + j) * inverse
            _add_row(H, b, i, j, factor)
            _add_row(Q, b, i, j, factor)
        for k in range(0, b, 4):
            store(Q, b * j + k, sqrt(inverse) * load4(Q, b * j + k))


@routine
def _times_transposed(Q: Array, G: Array, b: int, out: Array) -> None:
    """`out = Q G'`."""
    for i in range(b):
        for j in range(b):
            total = splat4(0.0)
            for k in range(0, i + 1, 4):  # Q is lower triangular
                total = total + load4(Q, b * i + k) * load4(G, b * j + k)
            store(Q, b * b, total)
            halves = load(Q, b * b) + load(Q, b * b + 1), load(Q, b * b + 2) + load(Q, b * b + 3)
            store(out, b * i + j, halves[0] + halves[1])


@routine
def ritz(G: Array, H: Array, b: int, Q: Array, dsyevd: int) -> None:
    """Solve `G q = theta H q`.

    The eigenvalues, unsorted, end on the diagonal of `G`, and the `H`-orthonormal eigenvectors in
    the rows of `Q`, which has room for `b + 4` rows. `H` is overwritten.
    """
    _orthonormalise(H, b, Q)
    _times_transposed(Q, G, b, H)
    _times_transposed(Q, H, b, G)
    if b > _JACOBI_LIMIT:
        _diagonalise_by_lane(G, H, b, Q, dsyevd)
    else:
        _diagonalise_by_rotations(G, b, Q)


@routine
def _diagonalise_by_lane(G: Array, V: Array, b: int, Q: Array, dsyevd: int) -> None:
    matrix, values = np.empty(b * b), np.empty(b)
    for lane in range(LANES):
        for k in range(b * b):
            matrix[k] = G[LANES * k + lane]
        eigh(dsyevd, matrix, b, values)
        for k in range(b * b):
            V[LANES * k + lane] = matrix[k]
        for i in range(b):
            G[LANES * (b + 1) * i + lane] = values[i]
    turned = allocate(b * b)
    for i in range(b):
        for k in range(0, b, 4):
            total = splat4(0.0)
            for j in range(k, b):  # Q is lower triangular
                total = total + load(V, b * i + j) * load4(Q, b * j + k)
            store(turned, b * i + k, total)
    for k in range(0, b * b, 4):
        store(Q, k, load4(turned, k))


@routine
def _diagonalise_by_rotations(G: Array, b: int, Q: Array) -> None:
    for _ in range(30):
        settled = True
        for i in range(b - 1):
            for j in range(i + 1, b):
                gii, gjj, gij = load(G, b * i + i), load(G, b * j + j), load(G, b * i + j)
                if not any_less(1e-11 * (fabs(gii) + fabs(gjj)), fabs(gij)):
                    continue
                settled = False
                half = 0.5 * (gjj - gii)
                reach = fabs(half) + sqrt(half * half + gij * gij)
                t = if_less(0.0, reach, if_less(half, 0.0, 0.0 - gij, gij) / reach, 0.0)
                c = 1.0 / sqrt(1.0 + t * t)
                _mix_rows(G, b, i, j, c, t * c)
                _mix_rows(Q, b, i, j, c, t * c)
                store(G, b * i + i, gii - t * gij)
                store(G, b * j + j, gjj + t * gij)
                store(G, b * i + j, splat(0.0))
                store(G, b * j + i, splat(0.0))
                for k in range(b):
                    store(G, b * k + i, load(G, b * i + k))
                    store(G, b * k + j, load(G, b * j + k))
        if settled:
            return
