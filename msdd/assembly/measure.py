"""Volumes and mass matrices of the cells, which a few methods need beside the form."""

from typing import Any

import basix
import numpy as np

from msdd.assembly.space import coordinate_element, is_mixed
from msdd.decomposition.discretisation import Measure


def measure_of(V: Any) -> Measure:
    """The measure of this rank's own cells."""
    mesh, cmap = V.mesh, coordinate_element(V.mesh)
    dimension = mesh.topology.dim
    corners = mesh.geometry.x[
        mesh.geometry.dofmaps[0][: mesh.topology.index_map(dimension).size_local]
    ]
    points, weights = basix.make_quadrature(cmap.cell_type, 2)
    volumes = np.zeros(len(corners))
    for slopes, weight in zip(
        cmap.tabulate(1, points)[1:, :, :, 0].swapaxes(0, 1), weights, strict=True
    ):
        J = slopes @ corners
        volumes += weight * np.sqrt(np.linalg.det(J @ J.swapaxes(1, 2)))
    return Measure(
        volumes, dimension, len(basix.geometry(cmap.cell_type)) == dimension + 1, _mass(V)
    )


def _mass(V: Any) -> np.ndarray | None:
    """The mass matrix of an affine cell of volume one, where it is the same for all cells."""
    if is_mixed(V.element) or V.element.needs_dof_transformations:
        return None
    element = V.element.basix_element
    if element.map_type.name != "identity":
        return None
    points, weights = basix.make_quadrature(element.cell_type, 2 * element.embedded_superdegree)
    values = element.tabulate(0, points)[0]
    mass = np.einsum("q,qic,qjc->ij", weights / weights.sum(), values, values)
    return np.kron(mass, np.eye(V.dofmap.bs))
