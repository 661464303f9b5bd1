"""The agglomerate matrices sum to the matrix that DOLFINx assembles."""

import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from gallery import COMM, Case, box, coefficient, dense, elasticity, fibres, plate, whole

import msdd
from msdd import parts

pytestmark = pytest.mark.ranks(2, 3)


def arguments(domain, element):
    V = fem.functionspace(domain, element)
    return ufl.TrialFunction(V), ufl.TestFunction(V)


def varying(domain):
    kappa = fem.Function(fem.functionspace(domain, ("Lagrange", 2)))
    kappa.interpolate(lambda x: 1 + x[0] + 3 * x[1] ** 2)
    return kappa


def high_order(cell, degree, n):
    domain = box(n, cell)
    u, v = arguments(domain, ("Lagrange", degree))
    kappa = varying(domain)
    return kappa * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + kappa * u * v * ufl.ds


def discontinuous(cell, n):
    domain = box(n, cell)
    u, v = arguments(domain, ("DG", 1))
    normal, kappa = ufl.FacetNormal(domain), varying(domain)
    jumps = 30 * n * ufl.jump(u) * ufl.jump(v)
    jumps -= ufl.dot(ufl.avg(ufl.grad(u)), ufl.jump(v, normal))
    jumps -= ufl.dot(ufl.avg(ufl.grad(v)), ufl.jump(u, normal))
    cells = ufl.inner(ufl.grad(u), ufl.grad(v)) + u * v
    return kappa * cells * ufl.dx + ufl.avg(kappa) * jumps * ufl.dS


def two_point_fluxes():
    u, v = arguments(box(9), ("DG", 0))
    return ufl.jump(u) * ufl.jump(v) * ufl.dS + u * v * ufl.ds


def raviart_thomas():
    u, v = arguments(box(2, "tetrahedron"), ("RT", 2))
    return (ufl.inner(u, v) + ufl.div(u) * ufl.div(v)) * ufl.dx


def mixed():
    vector = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    element = basix.ufl.mixed_element([vector, basix.ufl.element("N1curl", "triangle", 2)])
    u, v = arguments(box(4, "triangle"), element)
    return (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v)) * ufl.dx


def tagged():
    domain = box(8, "triangle", mesh.GhostMode.none)
    u, v = arguments(domain, ("Lagrange", 1))
    cells = np.arange(domain.topology.index_map(2).size_local, dtype=np.int32)
    x = mesh.compute_midpoints(domain, 2, cells)[:, 0]
    tags = mesh.meshtags(domain, 2, cells, (3 * x).astype(np.int32))
    dx, stiffness = ufl.dx(subdomain_data=tags), ufl.inner(ufl.grad(u), ufl.grad(v))
    extra = u * v * dx(0, metadata={"quadrature_degree": 1}) + u * v * dx(7)
    return fem.Constant(domain, 5.0) * stiffness * dx((0, 2)) + stiffness * dx + u * v * dx + extra


def interval():
    u, v = arguments(mesh.create_unit_interval(COMM, 40), ("Lagrange", 2))
    return (u.dx(0) * v.dx(0) + u * v) * ufl.dx


def vector():
    domain = box(3, "hexahedron")
    a = elasticity(domain, varying(domain)).a
    return a + ufl.inner(*a.arguments()[::-1]) * ufl.ds


def fourth_order():
    domain = box(6)
    a = plate(domain, coefficient(domain, fibres(6, 2), 100.0), 6).a
    return a + ufl.inner(*a.arguments()[::-1]) * ufl.ds


FORMS = {
    "P4 triangles": lambda: high_order("triangle", 4, 4),
    "P3 tetrahedra": lambda: high_order("tetrahedron", 3, 2),
    "DG quadrilaterals": lambda: discontinuous("quadrilateral", 8),
    "DG tetrahedra": lambda: discontinuous("tetrahedron", 3),
    "two-point fluxes": two_point_fluxes,
    "Raviart-Thomas": raviart_thomas,
    "mixed": mixed,
    "tagged": tagged,
    "interval": interval,
    "vector": vector,
    "fourth order": fourth_order,
}


@pytest.mark.parametrize("name", FORMS)
def test_agglomerates_sum_to_the_matrix_and_solve_it(name):
    a = FORMS[name]()
    v = a.arguments()[0]
    A = dolfinx.fem.petsc.assemble_matrix(fem.form(a))
    A.assemble()
    load = fem.Function(v.ufl_function_space())
    load.x.array[:] = np.random.default_rng(1).random(len(load.x.array))
    load.x.scatter_forward()
    case, exact = Case(a, ufl.inner(load, v) * ufl.dx, []), dense(A)
    axes = case.V.mesh.geometry.dim
    for patches in (parts.CoarseGrid((3,) * axes), parts.GraphAgglomerates(size=12)):
        method = msdd.Method(patches=patches)
        level, _ = case.decomposed(method)
        assert np.abs(whole(level.A) - exact).max() < 1e-13 * np.abs(exact).max()
        problem = case.problem(method)
        assert case.error(problem.solve()) < 1e-6
        assert problem.report.iterations <= 20


def test_nodes_lie_where_dolfinx_puts_them():
    a = high_order("tetrahedron", 3, 2)
    case = Case(a, None, [])
    points = case.decomposed()[0].space.points
    assert np.allclose(points, case.V.tabulate_dof_coordinates()[: len(points)])
