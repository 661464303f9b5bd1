"""Willems' construction on coarse levels, where the partition is made of finest-level functions.

A product `xi_j v` does not lie in the coarse level's space. It is formed on the finest level and
brought back by the local a-orthogonal projection.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from msdd.coarse.partition.harmonic import inside_cells, rows_where, summing_to_one, values_on
from msdd.decomposition.decomposed import Decomposed, Finest, factorised
from msdd.errors import InputError
from msdd.kernels.base import Array, Sparse
from msdd.parallel.layout import Layout
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import as_csr, offsets, row_of_entry, spans, take_lists, with_values


def hats_on_finest(level: Decomposed, finest: Finest) -> Matrix:
    """The level's hats, as combinations of the partition of the level above."""
    return finest.xi @ level.cover.weights


def harmonic_on_finest(level: Decomposed, finest: Finest) -> Matrix:
    """The hats, made a-orthogonal to the level's functions inside each cell: Willems (5.20)."""
    fine, hats = finest.level.space, hats_on_finest(level, finest)
    if fine.dofs.total != fine.nodes.total:
        raise InputError(
            "on more than two levels, the weighted m-form takes a multiscale partition only for a "
            "scalar space; use the linear partition, or another m-form"
        )
    inside, weights = inside_cells(level, level.problem.node_graph()), level.cover.weights
    bubbles = replace(weights, stored=rows_where(weights.stored, inside))
    functions = fine.on_dofs(hats).transposed()
    counts = np.ones(weights.columns.owned, np.int64)
    projected = replace(_project(level, finest, functions, counts, bubbles), rows=hats.columns)
    change = (projected @ finest.R).transposed()
    return summing_to_one(replace(hats, stored=hats.local - change.local), hats)


def cut_on_finest(
    level: Decomposed, finest: Finest, xi: Matrix, modes: Matrix, counts: Array
) -> Matrix:
    """The products `xi_j v` on the finest level, for modes that are given on the level's dofs."""
    cuts = finest.level.space.on_dofs(xi).transposed()
    values = modes @ finest.R
    products = values.local * cuts.local[row_of_entry(offsets(counts))]
    return replace(values, stored=products)


def project(level: Decomposed, finest: Finest, functions: Matrix, counts: Array) -> csr_array:
    """Willems' projections `P^a` of (3.9), scaled to a largest coefficient of one."""
    rows = _project(level, finest, functions, counts, level.cover.weights).local
    row, peak = row_of_entry(rows.indptr), np.full(rows.shape[0], np.finfo(float).tiny)
    np.maximum.at(peak, row, np.abs(rows.data))
    return with_values(rows, rows.data / peak[row])


def _project(
    level: Decomposed, finest: Finest, functions: Matrix, counts: Array, supports: Matrix
) -> Matrix:
    """Project finest-level functions onto the level's dofs at the nodes that `supports` lists.

    `functions` has `counts[j]` rows for patch `j`.
    """
    space, key = level.space, level.cover.node_key
    sets = space.on_dofs(supports).transposed().local
    key = None if key is None else key[space.node_of_dof]
    solver, lists = factorised(level.A, sets, key, level.rounding)
    start = offsets(counts)
    where = take_lists(lists, row_of_entry(start))
    values = values_on(functions @ finest.level.A @ finest.R.transposed(), where)
    for k in range(counts.max(initial=0)):
        patches = np.flatnonzero(counts > k)
        own, among_all = spans(lists.ptr, patches)[1], spans(where.ptr, start[patches] + k)[1]
        b = np.zeros(len(lists.item))
        b[own] = values[among_all]
        values[among_all] = solver.solve_each(b)[own]
    rows = Layout(space.comm, counts.sum())
    return Matrix(rows, space.dofs, as_csr(Sparse(*where, values), space.dofs.size))
