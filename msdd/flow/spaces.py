"""Raviart-Thomas velocities and their pressures, with the curl and the divergence between them.

Under the Piola map both operators are the same small matrix in every cell. So the divergence of a
curl vanishes to round-off, whatever the shape of the cells.
"""

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from msdd.flow.fields import centre, own_cells, sample, summed
from msdd.kernels.base import Array


class MixedSpaces:
    """The pair of spaces, of any degree in 2D and of degree 1 in 3D.

    A cell's local values are the coefficients of the reference basis, mapped with ``J / |det J|``.

    Attributes:
        velocities: The Raviart-Thomas space.
        pressures: The discontinuous space of one degree less.
        divergence: ``(q, div v)`` for the basis functions of any cell.
        facet_dofs: The local dofs of each facet. Only the first of them carries a net flux.
        outward: The flux out of the cell for a unit value of each facet's first dof.
        inner_dofs: The local dofs that belong to no facet.
        inner_inverse: The pseudo-inverse of the divergence on those.
        shares: Each pressure basis function's part of the reference cell's volume.
    """

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.mesh, cell = mesh, mesh.basix_cell()
        # With Legendre moments a facet's direction changes only the signs of its dofs.
        variant = basix.LagrangeVariant.legendre
        element = basix.ufl.element("RT", cell, degree, lagrange_variant=variant)
        self.velocities = fem.functionspace(mesh, element)
        self.pressures = fem.functionspace(mesh, ("DG", degree - 1))
        self.element = element.basix_element
        self.facet_dofs = np.array(self.element.entity_dofs[-2])
        self.inner_dofs = np.array(self.element.entity_dofs[-1][0], np.intp)

        points, weights = basix.make_quadrature(cell, 2 * degree)
        q = self.pressures.element.basix_element.tabulate(0, points)[0, :, :, 0]
        div = np.einsum("dpid->pi", self.element.tabulate(1, points)[1:])
        self.divergence = _cleaned(np.einsum("p,pq,pi->qi", weights, q, div))
        self.inner_inverse = np.linalg.pinv(self.divergence[:, self.inner_dofs], rcond=1e-10)
        self.outward = self.divergence.sum(axis=0)[self.facet_dofs[:, 0]]
        self.shares = weights @ q / weights.sum()

        count = len(own_cells(mesh))
        self.dofs = self.velocities.dofmap.list[:count]
        self._orientation = np.sign(sample(mesh, ufl.JacobianDeterminant(mesh), centre(mesh)))
        signs = np.ones(self.dofs.size)
        mesh.topology.create_entity_permutations()
        if count:
            info = mesh.topology.get_cell_permutation_info()[:count]
            self.velocities.element.T_apply(signs, info, 1)
        self._signs = np.rint(signs).reshape(self.dofs.shape) * self._orientation
        self._cells_of_dof = summed(self.velocities, np.ones(self.dofs.shape))

    def local(self, vector: Array) -> Array:
        """The local values of each owned cell."""
        return vector[self.dofs] * self._signs

    def total(self, values: Array) -> Array:
        """The vector that is the sum of the cells' local values. Collective."""
        return summed(self.velocities, values * self._signs)

    def fluxes(self, vector: Array) -> Array:
        """The flux out of each owned cell through each of its facets."""
        return self.local(vector)[:, self.facet_dofs[:, 0]] * self.outward

    def with_fluxes(self, fluxes: Array) -> Array:
        """The vector that is the sum of fluxes out of the cells. Collective."""
        values = np.zeros(self.dofs.shape)
        values[:, self.facet_dofs[:, 0]] = fluxes / self.outward
        return self.total(values)

    def on_facets(self, cells: Array, local: Array) -> Array:
        """A mask of the dofs on some facets. Collective."""
        marks = np.zeros(self.dofs.shape)
        marks[cells[:, None], self.facet_dofs[local]] = 1
        return summed(self.velocities, marks) > 0

    def curl(self, psi: fem.Function) -> Array:
        """The vector of a stream function's velocity: EGLW Remark 4.1. Collective."""
        V = psi.function_space
        nodal = psi.x.array[V.dofmap.list[: len(self.dofs)]]
        values = (nodal - nodal[:, :1]) @ self._curl(V).T
        return self.total(values * self._orientation) / self._cells_of_dof

    def curl_transposed(self, V: fem.FunctionSpace, load: Array) -> Array:
        """A load on the velocities, as one on the stream functions of `V`. Collective."""
        values = self.local(load / self._cells_of_dof) * self._orientation
        return summed(V, values @ self._curl(V))

    def _curl(self, V: fem.FunctionSpace) -> Array:
        _, dx, dy = V.element.basix_element.tabulate(1, self.element.points)[..., 0]
        return _cleaned(self.element.interpolation_matrix @ np.concatenate([dy, -dx]))


def _cleaned(matrix: Array) -> Array:
    return np.where(np.abs(matrix) > 1e-12, matrix, 0.0)
