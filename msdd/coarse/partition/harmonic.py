"""Harmonic extension of a partition of unity into the parts of a coarse grid."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from msdd.decomposition.decomposed import Decomposed, factorised
from msdd.kernels.base import Array, Lists, Sparse
from msdd.kernels.graphs import pick, row_products
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import (
    as_csr,
    as_lists,
    as_sparse,
    chunks,
    offsets,
    pattern,
    row_of_entry,
    where,
    with_values,
)


def harmonic_in_cells(level: Decomposed, xi: Matrix) -> Matrix:
    """Solve `a_T(xi_j, v) = 0` inside each coarse cell, with `xi` as the data on its boundary."""
    L = node_operator(level)
    return extend(level, L, inside_cells(level, L) & ~fixed_nodes(level), xi)


def node_operator(level: Decomposed) -> Matrix:
    """A scalar operator on the nodes: the sum of the blocks of `A` that keep to one component."""
    space, A = level.space, level.A.local
    if space.component is None:
        return _upscaled(level)
    node = space.dofs.extended(space.node_of_dof + space.nodes.start)
    component = space.dofs.extended(space.component)
    same = where(A, component[A.indices] == component[row_of_entry(A.indptr)])
    rows = space.node_of_dof[row_of_entry(same.indptr)]
    columns = space.nodes.to_local(node)[same.indices]
    shape = (space.nodes.owned, space.nodes.size)
    return Matrix(space.nodes, space.nodes, csr_array((same.data, (rows, columns)), shape=shape))


def _upscaled(level: Decomposed) -> Matrix:
    """For a spectral level, a diffusion whose coefficient is the basis's energy: AMGe (4.13)."""
    nodes, cells = level.space.nodes, level.problem.cells
    energy = np.zeros(cells.shape[0])
    for block in level.problem.elements:
        sizes = np.diff(block.dofs.ptr)
        for chosen in chunks(sizes**2, 2**19):
            n = sizes[chosen]
            element = row_of_entry(offsets(n))
            place = np.arange(n.sum()) - offsets(n)[element]
            diagonal = block.matrices(chosen)[offsets(n * n)[element] + (n[element] + 1) * place]
            np.add.at(energy, block.sides[chosen, 0][element], np.abs(diagonal))
    links = (cells.T @ (diags_array(energy) @ cells)).tocsr()
    return laplacian(Matrix.from_parts(nodes, nodes, links))


def laplacian(links: Matrix) -> Matrix:
    """The matrix of a network with the given conductances."""
    W = links.local
    own = np.arange(W.shape[0])
    degree = csr_array((W @ np.ones(W.shape[1]), (own, own)), shape=W.shape)
    return Matrix(links.rows, links.columns, degree - W)


def fixed_nodes(level: Decomposed) -> Array:
    """Whether each owned node has a dof with Dirichlet data."""
    space = level.space
    return np.bincount(space.node_of_dof, space.fixed, space.nodes.owned) > 0


def nested_links(level: Decomposed, L: Matrix) -> Array:
    """For each entry `(p, q)` of `L`, whether `p` lies in every patch that `q` lies in."""
    members = pattern(level.cover.weights.with_ghost_rows(L.stored.indices))
    shared = row_products(as_sparse(members), as_lists(L.stored), members.shape[1])
    return shared == np.diff(members.indptr)[L.stored.indices]


def inside_cells(level: Decomposed, L: Matrix) -> Array:
    """Whether each owned node lies in all the patches of all its neighbours."""
    outside = ~nested_links(level, L)
    return np.bincount(row_of_entry(L.stored.indptr), outside, L.rows.owned) == 0


def extend(level: Decomposed, L: Matrix, free: Array, xi: Matrix) -> Matrix:
    """Change each `xi_j` at the free nodes of its patch, so that `L xi_j` vanishes there."""
    hats = level.cover.weights
    sets = Matrix(hats.rows, hats.columns, rows_where(hats.stored, free)).transposed().local
    solver, lists = factorised(L, sets, level.cover.node_key, level.rounding)
    defect = values_on((L @ xi).transposed(), lists)
    change = from_patches(hats, lists, -solver.solve_each(defect))
    return summing_to_one(Matrix(xi.rows, xi.columns, xi.local + change.local), hats)


def values_on(by_patch: Matrix, lists: Lists) -> Array:
    """The values that each patch's row has on that patch's list."""
    return pick(as_sparse(by_patch.local), lists, by_patch.columns.size)


def from_patches(like: Matrix, lists: Lists, values: Array) -> Matrix:
    """The nodes-by-patches matrix that has the given values on each patch's list."""
    rows = as_csr(Sparse(*lists, values), like.rows.size)
    return Matrix(like.columns, like.rows, rows).transposed()


def summing_to_one(xi: Matrix, hats: Matrix) -> Matrix:
    """Share out by the hats what the functions lack of one, as they do under a reaction term."""
    lack = 1 - xi.stored.sum(axis=1)
    shares = with_values(hats.local, hats.stored.data * lack[row_of_entry(hats.stored.indptr)])
    return Matrix(xi.rows, xi.columns, xi.local + shares)


def rows_where(matrix: csr_array, keep: Array) -> csr_array:
    """The matrix with its other rows emptied."""
    return where(matrix, keep[row_of_entry(matrix.indptr)])
