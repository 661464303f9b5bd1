"""What the solvers of the mixed problem share: its parts, conservation and the pressure's level."""

from dataclasses import dataclass

import basix
import numpy as np
import ufl
from dolfinx import fem

from msdd.flow.boundary import Boundary
from msdd.flow.data import Data
from msdd.flow.fields import assembled, compiled, own_cells
from msdd.flow.spaces import MixedSpaces
from msdd.flow.tree import CellGraph, Tree
from msdd.forms.momentum import Expr, Momentum
from msdd.kernels.base import Array

#: Cells in one batch of values at quadrature points.
_BATCH = 2**14


@dataclass(frozen=True)
class MixedProblem:
    """A discrete problem for a velocity and a pressure.

    Attributes:
        closed: For each piece of the graph, whether no pressure is given on its boundary.
    """

    law: Momentum
    spaces: MixedSpaces
    boundary: Boundary
    graph: CellGraph
    data: Data
    closed: Array

    def tree(self, exits: Array) -> Tree:
        """The paths to the boundary facets that a mask marks."""
        cells, local = self.boundary.cells[exits], self.boundary.local[exits]
        return Tree(self.graph, cells, local, len(self.spaces.facet_dofs))

    def conservative(self, tree: Tree, velocity: Array, sources: Array | float) -> Array:
        """A velocity changed along the tree, and inside cells, until its divergence is right."""
        spaces = self.spaces

        def excess(u: Array) -> Array:
            return sources - spaces.local(u) @ spaces.divergence.T

        velocity = velocity + spaces.with_fluxes(tree.drain(excess(velocity).sum(axis=1)))
        if not len(spaces.inner_dofs):
            return velocity
        inside = np.zeros(spaces.dofs.shape)
        inside[:, spaces.inner_dofs] = excess(velocity) @ spaces.inner_inverse.T
        return velocity + spaces.total(inside)

    def pressure(self, values: Array) -> fem.Function:
        """The function with the owned cells' values, moved to a mean of zero in closed pieces."""
        Q, graph = self.spaces.pressures, self.graph
        dofs = Q.dofmap.list[: len(values)]
        if self.closed.any():
            weights = assembled(ufl.TestFunction(Q) * ufl.dx(degree=2 * self.law.degree))[dofs]
            volumes = graph.by_piece(weights.sum(axis=1))
            means = graph.by_piece((weights * values).sum(axis=1)) / volumes
            values = values - (means * self.closed)[graph.piece, None]
        p = fem.Function(Q, name="pressure")
        p.x.array[dofs] = values
        p.x.scatter_forward()
        return p


def flux_masses(spaces: MixedSpaces, resistance: Expr, degree: int) -> Array:
    """For each owned cell, ``(resistance u, v)`` for the unit fluxes out of its facets."""
    mesh = spaces.mesh
    points, weights = basix.make_quadrature(mesh.basix_cell(), degree)
    lowest = basix.create_element(
        basix.ElementFamily.RT, mesh.basix_cell(), 1, basix.LagrangeVariant.legendre
    )
    table = lowest.tabulate(1, points)
    basis = table[0] / np.einsum("p,dpid->i", weights, table[1:])[:, None]
    count = lowest.dim
    products = np.einsum("p,pia,pjb->pabij", weights, basis, basis).reshape(-1, count * count)

    J, volume = ufl.Jacobian(mesh), abs(ufl.JacobianDeterminant(mesh))
    metric = compiled(mesh, J.T * resistance * J / volume, points)
    cells = own_cells(mesh)
    masses = np.empty((len(cells), count * count))
    for start in range(0, len(cells), _BATCH):
        batch = cells[start : start + _BATCH]
        masses[batch] = metric.eval(mesh, batch).reshape(len(batch), -1) @ products
    return masses.reshape(-1, count, count)
