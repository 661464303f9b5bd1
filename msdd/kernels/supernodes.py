"""A sparse Cholesky factor in dense panels, for one large matrix.

A panel is some consecutive columns with one list of rows, which starts with those columns. It is
stored by rows.
"""

from typing import NamedTuple

import numpy as np

from .base import Array, Lists, Sparse, kernel, summing_kernel
from .foreign import cholesky_panel, rows_times_rows


class Panels(NamedTuple):
    """The factor `L`."""

    start: Array  # panel -> its columns
    of_column: Array
    row_ptr: Array
    rows: Array
    value_ptr: Array
    values: Array


@kernel
def supernodes(lower: Lists, weight: Array, free: int) -> Array:
    """For each vertex of an ordered graph, the last vertex of the supernode that it joins.

    A vertex stands for `weight` unknowns. It joins its parent in the elimination tree where that
    stores few zeros, or where the parent's whole subtree is small. The vertices from `free` on form
    one supernode.
    """
    n = len(weight)
    parent, seen, below = np.empty(n, np.int64), np.empty(n, np.int64), np.zeros(n, np.int64)
    for k in range(n):
        parent[k], seen[k] = -1, k
        for e in range(lower.ptr[k], lower.ptr[k + 1]):
            i = np.int64(lower.item[e])
            while i < free and seen[i] != k:
                if parent[i] < 0:
                    parent[i] = k
                below[i] += weight[k]
                seen[i] = k
                i = parent[i]
    subtree, heir = np.zeros(n, np.int64), np.empty(n, np.int64)
    width, zeros = np.zeros(n, np.int64), np.zeros(n, np.int64)
    for k in range(n):
        heir[k] = -1
    for k in range(free):
        subtree[k] += weight[k]
        width[k], child = weight[k], heir[k]
        if child >= 0:
            added = zeros[child] + width[child] * (below[k] + weight[k] - below[child])
            if 16 * added <= (width[child] + 32) * (below[k] + width[child]):
                width[k], zeros[k] = weight[k] + width[child], added
            else:
                heir[k] = -1
        p = parent[k]
        if p >= 0:
            subtree[p] += subtree[k]
            if heir[p] < 0 or below[k] > below[heir[p]]:
                heir[p] = k
    last = np.empty(n, np.int64)
    for k in range(n - 1, -1, -1):
        last[k] = k if k < free else n - 1
        p = parent[k]
        if p >= 0 and p < free and (heir[p] == k or subtree[p] <= 24):
            last[k] = last[p]
    return last


@kernel
def structure(lower: Lists, panel: Array, end: Array, found: Array) -> None:
    """Append each vertex, at `end`, to the list of every earlier panel that it has an entry in.

    With no room in `found`, this only counts.
    """
    parent, seen = np.empty(len(end), np.int64), np.empty(len(end), np.int64)
    for k in range(len(panel)):
        if k == 0 or panel[k] != panel[k - 1]:
            parent[panel[k]] = -1
        seen[panel[k]] = k
        for e in range(lower.ptr[k], lower.ptr[k + 1]):
            s = panel[lower.item[e]]
            while seen[s] != k:
                if parent[s] < 0:
                    parent[s] = panel[k]
                if len(found):
                    found[end[s]] = k
                end[s] += 1
                seen[s] = k
                s = parent[s]


@kernel
def fill(
    L: Panels,
    start: int,
    stop: int,
    A: Sparse,
    row: Array,
    place: Array,
    scale: Array,
    shift: float,
) -> None:
    """Add `scale A scale + shift I` to some panels.

    Column `j` is row `row[j]` of `A`, and `place` is the inverse of that.
    """
    local = np.empty(len(row), np.int64)
    for s in range(start, stop):
        width = L.start[s + 1] - L.start[s]
        for i in range(L.row_ptr[s + 1] - L.row_ptr[s]):
            local[L.rows[L.row_ptr[s] + i]] = L.value_ptr[s] + width * i - L.start[s]
        for j in range(L.start[s], L.start[s + 1]):
            p = row[j]
            if p >= 0:
                L.values[local[j] + j] += shift
                for e in range(A.ptr[p], A.ptr[p + 1]):
                    i = place[A.item[e]]
                    if i >= j:
                        L.values[local[i] + j] += scale[p] * A.value[e] * scale[A.item[e]]


@kernel
def eliminate(L: Panels, sources: Array, factorise: bool, targets: Array, blas: Array) -> bool:
    """Have some panels update the later ones for which `targets` holds.

    With `factorise`, each is factorised first. That fails on a bad pivot.
    """
    for s in sources:
        rows, width = L.rows[L.row_ptr[s] : L.row_ptr[s + 1]], L.start[s + 1] - L.start[s]
        own, m = L.values[L.value_ptr[s] :], len(rows)
        if factorise and not cholesky_panel(blas, own, m, width):
            return False
        place, product = np.empty(m, np.int64), np.empty(0)
        top = width
        while top < m:
            t = L.of_column[rows[top]]
            first, end = L.start[t], top
            while end < m and rows[end] < L.start[t + 1]:
                end += 1
            if targets[t]:
                k, at, stride = end - top, L.row_ptr[t], L.start[t + 1] - first
                for i in range(top, m):
                    while L.rows[at] != rows[i]:
                        at += 1
                    place[i] = L.value_ptr[t] + stride * (at - L.row_ptr[t]) - first
                block = min(m - top, 2**16 // k)  # rows whose product stays in the cache
                if len(product) < block * k:
                    product = np.empty(block * k)
                for low in range(top, m, block):
                    count = min(block, m - low)
                    X, Y = own[width * low :], own[width * top :]
                    rows_times_rows(blas[0], X, Y, count, k, width, product)
                    for i in range(count):
                        there, here = place[low + i], k * i - top
                        for j in range(top, end):
                            entry = product[np.uint64(here + j)]
                            L.values[np.uint64(there + rows[np.uint64(j)])] -= entry
            top = end
    return True


@summing_kernel
def substitute(L: Panels, panels: Array, x: Array, backward: bool) -> None:
    """Solve in place with some panels of `L`, or backwards with their transposes."""
    for step in range(len(panels)):
        s = panels[len(panels) - 1 - step if backward else step]
        rows, own = L.rows[L.row_ptr[s] : L.row_ptr[s + 1]], L.values[L.value_ptr[s] :]
        y = x[L.start[s] : L.start[s + 1]]
        width = len(y)
        if backward:
            for i in range(width, len(rows)):
                known = x[rows[i]]
                for j in range(width):
                    y[j] -= own[np.uint64(width * i + j)] * known
            for i in range(width - 1, -1, -1):
                known = y[i] = y[i] / own[width * i + i]
                for j in range(i):
                    y[j] -= own[np.uint64(width * i + j)] * known
        else:
            for i in range(len(rows)):
                total = 0.0
                for j in range(min(i, width)):
                    total += own[np.uint64(width * i + j)] * y[j]
                x[rows[i]] -= total
                if i < width:
                    y[i] /= own[width * i + i]
