"""Factors of the subdomain matrices, and the Schwarz sweeps that apply them.

Subdomains go in batches of `LANES`. A lane may be empty (subdomain -1), and short subdomains are
padded with rows of the identity. Both point at one spare entry at the end of the vectors.
"""

from typing import NamedTuple

import numpy as np

from .base import Array, Lists, Sparse, kernel, routine
from .lanes import LANES, allocate, gather, load, splat, store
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
    link_ptr: Array  # row -> its couplings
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
    for k in range(len(batches)):
        start, stop = panel_ptr[k], panel_ptr[k + 1]
        for panel in range(stop - start):
            first[start + panel] = 4 * panel
        for subdomain in batches[k]:
            if subdomain < 0:
                continue
            _mark(sets, subdomain, local, True)
            for i in range(sets.ptr[subdomain + 1] - sets.ptr[subdomain]):
                p, outside, least = sets.item[sets.ptr[subdomain] + i], 1, i
                for e in range(A.ptr[p], A.ptr[p + 1]):
                    j = local[np.uint32(A.item[e])]
                    outside += j < 0
                    least = min(least, j if j >= 0 else i)
                first[start + (i >> 2)] = min(first[start + (i >> 2)], least)
                links[4 * start + i] = max(links[4 * start + i], outside)
            _mark(sets, subdomain, local, False)
        sizes[k] = lay_out(first[start:stop], base[start:stop])


@routine
def _fill(
    A: Sparse, sets: Lists, batch: Array, f: Factors, start: int, local: Array, diagonal: Array
) -> None:
    base, F, coupled = f.base[start:], f.F, len(f.link_dofs) > 0
    for lane in range(LANES):
        subdomain, rows = batch[lane], 0
        if subdomain >= 0:
            rows = sets.ptr[subdomain + 1] - sets.ptr[subdomain]
            _mark(sets, subdomain, local, True)
            for i in range(rows):
                p, link = sets.item[sets.ptr[subdomain] + i], f.link_ptr[4 * start + i]
                f.dofs[LANES * (4 * start + i) + lane] = p
                if coupled:
                    f.link_dofs[LANES * link + lane] = p
                for e in range(A.ptr[p], A.ptr[p + 1]):
                    j = local[np.uint32(A.item[e])]
                    if 0 <= j <= i:
                        F[LANES * position(base, i, j) + lane] += A.value[e]
                    elif j < 0 and coupled:
                        link += 1
                        f.link_dofs[LANES * link + lane] = A.item[e]
                        f.link_value[LANES * link + lane] = A.value[e]
            _mark(sets, subdomain, local, False)
        for i in range(len(diagonal) // LANES):
            at = LANES * position(base, i, i) + lane
            if F[at] == 0.0:
                F[at] = 1.0
            diagonal[LANES * i + lane] = abs(F[at])


@kernel
def factorise_all(
    A: Sparse,
    sets: Lists,
    batches: Array,
    f: Factors,
    least_shift: float,
    local: Array,
    shifts: Array,
) -> None:
    """Fill and factorise every batch. `shifts` gets the relative shift that each lane needed."""
    shift = allocate(1)
    for k in range(len(batches)):
        start, stop = f.panel_ptr[k], f.panel_ptr[k + 1]
        n = 4 * (stop - start)
        first, base = f.first[start:stop], f.base[start:stop]
        diagonal, work = allocate(n), allocate(4 * n)
        store(shift, 0, splat(least_shift))
        retry = True
        while retry:
            for at in range(base[0], base[-1] + 4 * n):
                store(f.F, at, splat(0.0))
            _fill(A, sets, batches[k], f, start, local, diagonal)
            retry = raise_shift(shift, factorise(f.F, first, base, diagonal, shift, work))
        store(shifts, k, load(shift, 0))
        if len(f.link_dofs) > 0:
            for i in range(n):
                link = f.link_ptr[4 * start + i]
                if f.link_ptr[4 * start + i + 1] > link:
                    store(f.link_value, link, 0.0 - load(shift, 0) * load(diagonal, i))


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
                    row = row - load(link_value, link) * gather(x, link_dofs, link)
            store(y, i, row)
        solve(F, first, base, panel_ptr[k], panels, y)
        for i in range(4 * panels * LANES):
            p = np.uint32(dofs[LANES * offset + i])
            x[p] = y[i] if coupled else x[p] + y[i]
