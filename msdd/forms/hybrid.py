"""Hybridised Raviart-Thomas elements: a form on one pressure for each facet of the mesh."""

import basix
import basix.ufl
import numpy as np
import ufl


def facet_element(cell: basix.CellType) -> ufl.AbstractFiniteElement:
    """One dof on each facet. Its value anywhere in a cell is the vector of that cell's dofs."""
    topology, corners = basix.topology(cell), basix.geometry(cell)
    dim, count = len(topology) - 1, len(topology[-2])
    points = [[np.zeros((0, dim)) for _ in entities] for entities in topology]
    weights = [[np.zeros((0, count, 0, 1)) for _ in entities] for entities in topology]
    points[-2] = [corners[facet].mean(axis=0, keepdims=True) for facet in topology[-2]]
    weights[-2] = [row.reshape(1, count, 1, 1) for row in np.eye(count)]
    return basix.ufl.custom_element(
        cell,
        [count],
        np.eye(count),
        points,
        weights,
        0,
        basix.MapType.identity,
        basix.SobolevSpace.L2,
        False,
        0,
        0,
    )


def condensed(V: ufl.FunctionSpace, matrices: ufl.core.expr.Expr) -> ufl.Form:
    """The form on a space of `facet_element` whose cell matrices are a cellwise constant."""
    mesh = V.ufl_domain()
    volume = abs(ufl.JacobianDeterminant(mesh)) * basix.cell.volume(V.ufl_element().cell_type)
    dx = ufl.Measure("dx", mesh, metadata={"quadrature_degree": 1})
    return ufl.inner(matrices * ufl.TrialFunction(V), ufl.TestFunction(V)) / volume * dx
