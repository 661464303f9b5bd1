"""Loops over the basis functions of the patches. Those of one patch share a pattern."""

import numpy as np

from .base import Array, Lists, Sparse, kernel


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
def moments(rows: Sparse, counts: Array, ptr: Array, weight: Array) -> tuple[Array, Array]:
    """For each patch with rows `F`: `F W F'`, and the same with `W` times the place in the row."""
    zeroth, first = np.empty(ptr[-1]), np.empty(ptr[-1])
    row = 0
    for patch in range(len(counts)):
        k = counts[patch]
        for a in range(k):
            start, n = rows.ptr[row + a], rows.ptr[row + a + 1] - rows.ptr[row + a]
            for b in range(a + 1):
                other, plain, placed = rows.ptr[row + b], 0.0, 0.0
                for i in range(n):
                    p, q = np.uint64(start + i), np.uint64(other + i)
                    term = weight[np.uint32(rows.item[p])] * rows.value[p] * rows.value[q]
                    plain += term
                    placed += term * i
                zeroth[ptr[patch] + k * a + b] = zeroth[ptr[patch] + k * b + a] = plain
                first[ptr[patch] + k * a + b] = first[ptr[patch] + k * b + a] = placed
        row += k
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
