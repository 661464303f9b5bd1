"""Energies cell by cell on the finest level, which stand in for the form's coefficient."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from msdd.decomposition.discretisation import Discretisation
from msdd.kernels.base import Array
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import chunks, pattern, spans, with_values


def energy_densities(problem: Discretisation, functions: Matrix) -> csr_array:
    """The mean of `kappa |grad xi|^2` on each own cell, for each function that touches the cell."""
    volumes = problem.measure().volumes
    values = problem.space.on_dofs(functions).with_ghost_rows()
    at_nodes = pattern(functions.with_ghost_rows())
    touching = problem.cells[: len(volumes)] @ at_nodes
    energies, places = np.zeros(touching.nnz), np.arange(touching.nnz)
    for cells, dofs, matrices in _cell_matrices(problem):
        ptr, at = spans(touching.indptr, cells)
        element = np.repeat(np.arange(len(cells)), np.diff(ptr))
        function = np.repeat(touching.indices[at], dofs.shape[1])
        v = values[dofs[element].ravel(), function].reshape(-1, dofs.shape[1])
        v -= v[:, :1]  # a constant has no gradient, but its energy has a rounding error
        energy = np.einsum("pi,pij,pj->p", v, matrices[element], v) / volumes[cells][element]
        np.add.at(energies, places[at], energy)
    return with_values(touching, np.maximum(energies, 0.0))


def conductivities(problem: Discretisation) -> Array:
    """The mean tensor `kappa` of each own cell, from the energies of the linear functions."""
    space, volumes = problem.space, problem.measure().volumes
    points = space.dofs.extended(space.points[space.node_of_dof])
    tensors = np.zeros((len(volumes), points.shape[1], points.shape[1]))
    for cells, dofs, matrices in _cell_matrices(problem):
        x = points[dofs] - points[dofs[:, :1]]
        np.add.at(tensors, cells, x.swapaxes(1, 2) @ matrices @ x)
    return tensors / volumes[:, None, None]


def _cell_matrices(problem: Discretisation) -> Iterator[tuple[Array, Array, Array]]:
    """Batches of cells, their dofs, and their matrices without the links between components."""
    space = problem.space
    assert space.component is not None
    component = space.dofs.extended(space.component)
    for block in problem.elements:
        if len(block.sides) == 0 or (block.sides[:, 0] != block.sides[:, 1]).any():
            continue
        table = block.dofs.item.reshape(len(block.sides), -1)
        n = table.shape[1]
        for chosen in chunks(np.full(len(table), n * n), 2**18):
            kind = component[table[chosen]]
            matrices = block.matrices(chosen).reshape(-1, n, n) * (
                kind[:, :, None] == kind[:, None]
            )
            yield block.sides[chosen, 0], table[chosen], matrices
