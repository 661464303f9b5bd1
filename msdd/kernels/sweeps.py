"""Factors of the subdomain matrices, and the Schwarz sweeps that apply them.

Subdomains go in batches of `LANES`. A lane may be empty (subdomain -1), and short subdomains are
padded with rows of the identity. Both point at one spare entry at the end of the vectors. Factors
are computed in double precision, and may be stored in single.
"""

from typing import NamedTuple

import numpy as np

from .base import Array, Lists, Sparse, kernel, routine
from .lanes import (
    AHEAD,
    LANES,
    allocate,
    gather,
    if_less,
    load,
    load4,
    prefetch,
    splat,
    splat4,
    store,
)
from .skyline import factorise, lay_out, position, raise_shift, solve


class Factors(NamedTuple):
    """For each batch, the factors of `A_II + E` and the couplings `A_IB - E`.

    `E` is the diagonal shift that made the factorisation succeed. With it in both places,
    `x_I = (A_II + E)^-1 (b_I - (A_IB - E) x)` is an exact subspace correction.
    """

    panel_ptr: Array  # batch -> its panels of four rows
    first: Array
    base: Array
    F: Array
    dofs: Array  # one index for each row and lane
    link_ptr: Array  # row -> its couplings, the first of which is `-E`
    link_dofs: Array
    link_value: Array


@routine
def _mark(sets: Lists, subdomain: int, local: Array, on: bool) -> None:
    start = sets.ptr[subdomain]
    for k in range(start, sets.ptr[subdomain + 1]):
        local[sets.item[k]] = k - start if on else -1


@kernel
def plan(
    A: Sparse,
    sets: Lists,
    batches: Array,
    panel_ptr: Array,
    local: Array,
    first: Array,
    base: Array,
    links: Array,
    sizes: Array,
) -> None:
    """Find each batch's skyline and its size, and the number of couplings of each row."""
    ptr, item, _ = A
    for k in range(len(batches)):
        start, stop = panel_ptr[k], panel_ptr[k + 1]
        for panel in range(stop - start):
            first[start + panel] = 4 * panel
        for subdomain in batches[k]:
            if subdomain < 0:
                continue
            _mark(sets, subdomain, local, True)
            for i in range(sets.ptr[subdomain + 1] - sets.ptr[subdomain]):
                p, outside, least = sets.item[sets.ptr[subdomain] + i], 1, np.uint32(i)
                for e in range(np.uint64(ptr[p]), np.uint64(ptr[p + 1])):
                    j = local[np.uint32(item[e])]
                    outside += j < 0
                    least = min(least, np.uint32(j))  # -1 becomes the largest
                first[start + (i >> 2)] = min(first[start + (i >> 2)], np.int64(least))
                links[4 * start + i] = max(links[4 * start + i], outside)
            _mark(sets, subdomain, local, False)
        sizes[k] = lay_out(first[start:stop], base[start:stop])


@routine
def _fill(
    A: Sparse,
    sets: Lists,
    batch: Array,
    local: Array,
    base: Array,
    F: Array,
    dofs: Array,
    link_ptr: Array,
    link_dofs: Array,
    link_value: Array,
) -> None:
    """Copy one batch's rows into its skyline and its couplings.

    An entry goes to both, with no branch, and lands in a spare place where it does not belong: at
    the end of `F`, or on the row's next coupling.
    """
    ptr, item, value = A
    nowhere = np.uint64(len(F) - 1)
    for lane in range(LANES):
        subdomain = batch[lane]
        if subdomain < 0:
            continue
        _mark(sets, subdomain, local, True)
        for i in range(sets.ptr[subdomain + 1] - sets.ptr[subdomain]):
            p = sets.item[sets.ptr[subdomain] + i]
            row = np.uint64(LANES * position(base, i, 0) + lane)
            link = np.uint64(LANES * (link_ptr[i] - link_ptr[0]) + lane)
            dofs[LANES * i + lane] = link_dofs[link] = p
            link_value[link] = 0.0
            link += np.uint64(LANES)
            for e in range(np.uint64(ptr[p]), np.uint64(ptr[p + 1])):
                j = local[np.uint32(item[e])]
                below = np.uint32(j) <= np.uint32(i)
                F[row + np.uint64(4 * LANES) * np.uint64(j) if below else nowhere] = value[e]
                link_dofs[link], link_value[link] = item[e], value[e]
                link += np.uint64(LANES * (j < 0))
            link_value[link] = 0.0
        _mark(sets, subdomain, local, False)


@kernel
def factorise_all(
    A: Sparse,
    sets: Lists,
    batches: Array,
    f: Factors,
    least_shift: float,
    local: Array,
    shifts: Array,
    pivots: Array,
) -> None:
    """Fill and factorise every batch.

    For each lane, `shifts` gets the shift that it needed, and `pivots` its least pivot, both
    relative to the diagonal. `f.link_ptr` must count the couplings even where there is no room
    for them, in which case they are dropped.
    """
    size = rows = links = 0
    for k in range(len(batches)):
        start, stop = f.panel_ptr[k], f.panel_ptr[k + 1]
        size = max(size, f.base[stop - 1] + 16 * (stop - start) - f.base[start])
        rows = max(rows, 4 * (stop - start))
        links = max(links, f.link_ptr[4 * stop] - f.link_ptr[4 * start])
    F, shift, diagonal, work = allocate(size + 1), allocate(1), allocate(rows), allocate(4 * rows)
    link_dofs, link_value = np.zeros(LANES * (links + 1), np.int32), allocate(links + 1)
    base = np.empty(rows // 4, np.int64)
    for k in range(len(batches)):
        start, stop = f.panel_ptr[k], f.panel_ptr[k + 1]
        n, link_ptr, dofs = 4 * (stop - start), f.link_ptr[4 * start :], f.dofs[LANES * 4 * start :]
        for panel in range(stop - start):
            base[panel] = f.base[start + panel] - f.base[start]
        size, links = base[stop - start - 1] + 4 * n, link_ptr[n] - link_ptr[0]
        store(shift, 0, splat(least_shift))
        retry = True
        while retry:
            for at in range(0, size, 4):
                store(F, at, splat4(0.0))
            for at in range(links):
                store(link_value, at, splat(0.0))
            _fill(A, sets, batches[k], local, base, F, dofs, link_ptr, link_dofs, link_value)
            for i in range(n):
                entry = load(F, position(base, i, i))
                entry = if_less(0.0, entry, entry, if_less(entry, 0.0, entry, 1.0))
                store(F, position(base, i, i), entry)
                store(diagonal, i, if_less(0.0, entry, entry, 0.0 - entry))
            failed = factorise(F, f.first[start:stop], base, diagonal, shift, work)
            retry = raise_shift(shift, failed)

        least = splat(1.0)
        for i in range(n):
            pivot = 1.0 / (load(F, position(base, i, i)) * load(diagonal, i))
            least = if_less(pivot, least, pivot, least)
            if link_ptr[i + 1] > link_ptr[i]:
                store(
                    link_value, link_ptr[i] - link_ptr[0], 0.0 - load(shift, 0) * load(diagonal, i)
                )
        store(shifts, k, load(shift, 0))
        store(pivots, k, least)
        for at in range(0, size, 4):
            store(f.F, f.base[start] + at, load4(F, at))
        if len(f.link_dofs) > 0:
            for at in range(links):
                store(f.link_value, link_ptr[0] + at, load(link_value, at))
            kept = f.link_dofs[LANES * link_ptr[0] :]
            for at in range(LANES * links):
                kept[at] = link_dofs[at]


@kernel
def sweep(
    f: Factors, dofs: Array, start: int, stop: int, b: Array, x: Array, coupled: bool
) -> None:
    """Solve on the batches `start:stop`, whose rows are the entries `dofs` of the vectors.

    Coupled, each solve takes its boundary values from `x` and replaces its own part of `x`.
    Otherwise each solves with `b` alone and adds its solution to `x`.
    """
    panel_ptr, first, base, F, _, link_ptr, link_dofs, link_value = f
    most = 0
    for k in range(start, stop):
        most = max(most, panel_ptr[k + 1] - panel_ptr[k])
    y = allocate(4 * most)
    for k in range(start, stop):
        panels, offset = panel_ptr[k + 1] - panel_ptr[k], 4 * panel_ptr[k]
        for i in range(4 * panels):
            row = gather(b, dofs, offset + i)
            if coupled:
                for link in range(link_ptr[offset + i], link_ptr[offset + i + 1]):
                    prefetch(link_value, link + AHEAD)
                    prefetch(link_dofs, link + AHEAD)
                    row = row - load(link_value, link) * gather(x, link_dofs, link)
            store(y, i, row)
        solve(F, first, base, panel_ptr[k], panels, y)
        own = dofs[LANES * offset :]
        for i in range(4 * panels * LANES):
            p = np.uint32(own[i])
            x[p] = y[i] if coupled else x[p] + y[i]
        x[-1] = 0.0
