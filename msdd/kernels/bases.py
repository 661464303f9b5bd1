"""Loops over the basis functions of the patches. Those of one patch share a pattern."""

import numpy as np

from .base import Array, Lists, Sparse, kernel
from .lanes import LANES, allocate, load, splat, store


@kernel
def cut_modes(sets: Lists, weight: Array, vector_ptr: Array, vectors: Array, kept: Array) -> Sparse:
    """One row `weight * v` for each kept vector of each set."""
    rows = entries = 0
    for k in range(len(kept)):
        rows += kept[k]
        for i in range(sets.ptr[k], sets.ptr[k + 1]):
            entries += kept[k] * (weight[i] != 0.0)
    ptr, item, value = np.zeros(rows + 1, np.int64), np.empty(entries, np.int32), np.empty(entries)
    row = used = 0
    for k in range(len(kept)):
        start, n = sets.ptr[k], sets.ptr[k + 1] - sets.ptr[k]
        for c in range(kept[k]):
            for i in range(n):
                if weight[start + i] != 0.0:
                    item[used] = sets.item[start + i]
                    value[used] = weight[start + i] * vectors[vector_ptr[k] + n * c + i]
                    used += 1
            row += 1
            ptr[row] = used
    return Sparse(ptr, item, value)


@kernel
def moments(
    rows: Sparse, counts: Array, ptr: Array, A: Sparse, local: Array
) -> tuple[Array, Array]:
    """For each patch with several rows `F`: `F A F'`, and `F X A F'` for the place `X` in a row.

    A patch with one row gets ones.
    """
    zeroth, first = np.ones(ptr[-1]), np.ones(ptr[-1])
    row = 0
    for patch in range(len(counts)):
        k, start = counts[patch], rows.ptr[row]
        row += k
        if k < 2:
            continue
        n, width = (rows.ptr[row] - start) // k, (k + LANES - 1) // LANES
        # F', padded to whole vectors, with a row of zeros in front for the dofs outside.
        F = allocate((n + 1) * width)
        plain, placed = allocate(k * width), allocate(k * width)
        for i in range(n):
            local[rows.item[start + i]] = i
            for a in range(k):
                F[LANES * width * (i + 1) + a] = rows.value[start + n * a + i]
        for i in range(n):
            p = rows.item[start + i]
            for c in range(width):
                total = splat(0.0)
                for e in range(np.uint64(A.ptr[p]), np.uint64(A.ptr[p + 1])):
                    total = total + A.value[e] * load(
                        F, width * (local[np.uint32(A.item[e])] + 1) + c
                    )
                for a in range(k):
                    term, at = F[LANES * width * (i + 1) + a] * total, width * a + c
                    store(plain, at, load(plain, at) + term)
                    store(placed, at, load(placed, at) + float(i) * term)
        for i in range(n):
            local[rows.item[start + i]] = -1
        for a in range(k):
            for b in range(k):
                zeroth[ptr[patch] + k * a + b] = plain[LANES * width * a + b]
                first[ptr[patch] + k * a + b] = placed[LANES * width * a + b]
    return zeroth, first


@kernel
def recombine(rows: Sparse, counts: Array, ptr: Array, Q: Array) -> None:
    """Replace each patch's rows `F` by `Q' F`, each scaled so that its largest entry is one."""
    row = 0
    for patch in range(len(counts)):
        k, start = counts[patch], rows.ptr[row]
        if k == 0:
            continue
        n = rows.ptr[row + 1] - start
        F, out = rows.value[start : start + k * n], np.zeros(k * n)
        for a in range(k):
            for b in range(k):
                factor = Q[ptr[patch] + k * b + a]
                for i in range(n):
                    out[np.uint64(n * a + i)] += factor * F[np.uint64(n * b + i)]
        for a in range(k):
            peak = 1e-300
            for i in range(n * a, n * a + n):
                if abs(out[i]) > abs(peak):
                    peak = out[i]
            for i in range(n * a, n * a + n):
                F[i] = out[i] / peak
        row += k
