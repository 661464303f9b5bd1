"""Scripts in the manner of DOLFINx's demos, in which only the name of the class is changed."""

import warnings

from petsc4py import PETSc

import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from gallery import COMM, box, coefficient, diffusion, dirichlet, elasticity, fibres
from systems import LU, PREFIXES, by_lu, error_of, gap, krylov, load_of, matrix_of
from ufl import avg, div, dS, ds, dx, grad, inner, jump

import msdd

pytestmark = pytest.mark.ranks(2, 3)

AMG = {"ksp_type": "cg", "ksp_rtol": 1e-10, "pc_type": "gamg", "mg_levels_pc_type": "jacobi"}


def arguments(V):
    return ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)


def left(x):
    return np.isclose(x[0], 0)


def poisson():
    domain = box(32, "triangle")
    case = diffusion(domain, coefficient(domain, fibres(32, 2), 1e4))
    return case.a, case.L + 3 * case.a.arguments()[0] * ds, {"bcs": case.bcs}


def residual_split_by_lhs():
    """The bilinear form is negative definite."""
    a, L, more = poisson()
    return ufl.lhs(L - a), ufl.rhs(L - a), more


def beam():
    domain = mesh.create_box(COMM, [(0, 0, 0), (4, 1, 1)], (20, 5, 5), mesh.CellType.hexahedron)
    case = elasticity(domain, 1e9)
    return case.a, case.L, {"bcs": case.bcs}


def interior_penalty():
    u, v, x = arguments(V := fem.functionspace(box(20, "triangle"), ("DG", 1)))
    n, h = ufl.FacetNormal(V.mesh), 1 / 20
    a = inner(grad(u), grad(v)) * dx + 10 / h * (jump(u) * jump(v) * dS + u * v * ds)
    a -= (inner(avg(grad(u)), jump(v, n)) + inner(jump(u, n), avg(grad(v)))) * dS
    return a - (inner(grad(u), n) * v + u * inner(grad(v), n)) * ds, x[0] * v * dx, {}


def projection():
    u, v, x = arguments(fem.functionspace(box(5, "tetrahedron"), ("N1curl", 2)))
    return inner(u, v) * dx, inner(x, v) * dx, {}


def projection_onto_quadrature_points():
    element = basix.ufl.quadrature_element("triangle", value_shape=(2,), degree=2)
    u, v, x = arguments(fem.functionspace(box(12, "triangle"), element))
    return inner(u, v) * dx(degree=2), inner(x, v) * dx(degree=2), {}


def with_a_preconditioning_form():
    a, L, more = poisson()
    return a, L, more | {"P": a, "kind": None}


def convection_with_its_symmetric_part():
    a, L, more = poisson()
    v, u = a.arguments()
    return a + 5 * u.dx(0) * v * dx, L, more | {"P": a}


def two_continua(kind=None):
    a, L, more = poisson()
    (v, u), (w, z, _) = a.arguments(), arguments(a.arguments()[0].ufl_function_space().clone())
    exchange = 100.0
    rows = [
        [a + exchange * u * v * dx, -exchange * w * v * dx],
        [-exchange * u * z * dx, (inner(grad(w), grad(z)) + exchange * w * z) * dx],
    ]
    return rows, [L, z * dx], more | {"kind": kind}


def nested_blocks():
    return two_continua("nest")


def blocks_of_unlike_elements():
    """Least squares for a flux and a pressure, and a third block that is coupled to neither."""
    domain = box(12, "triangle")
    S, V, W = (fem.functionspace(domain, e) for e in [("RT", 2), ("P", 2), ("P", 1, (2,))])
    (s, t, x), (u, v, _), (w, z, _) = map(arguments, (S, V, W))
    rows = [
        [(inner(s, t) + div(s) * div(t)) * dx, inner(grad(u), t) * dx, None],
        [inner(s, grad(v)) * dx, inner(grad(u), grad(v)) * dx, None],
        [None, None, (inner(grad(w), grad(z)) + inner(w, z)) * dx],
    ]
    loads = [div(t) * dx, x[0] * v * dx, inner(x, z) * dx]
    return rows, loads, {"bcs": [dirichlet(V, lambda x: x[1])], "kind": "mpi"}


def cloned_test_space():
    V = fem.functionspace(box(24), ("Lagrange", 1))
    (u, _, x), v = arguments(V), ufl.TestFunction(V.clone())
    return (inner(grad(u), grad(v)) + u * v) * dx, x[0] * v * dx, {}


def half(whole):
    cells = mesh.locate_entities(whole, 2, lambda x: x[0] < 0.51)
    part, entity_map = mesh.create_submesh(whole, 2, cells)[:2]
    measure = ufl.Measure("dx", whole, subdomain_data=mesh.meshtags(whole, 2, cells, 1))
    return part, entity_map, measure(1)


def unknown_on_a_submesh():
    part, entity_map, d = half(whole := box(32, "triangle"))
    u, v, _ = arguments(V := fem.functionspace(part, ("Lagrange", 3)))
    a = coefficient(whole, fibres(32, 2), 1e4) * inner(grad(u), grad(v)) * d
    return a, v * d, {"bcs": [dirichlet(V, lambda x: x[1], left)], "entity_maps": [entity_map]}


def bulk_and_surface():
    """A second unknown on the boundary, which exchanges with the first."""
    whole = box(24, "triangle")
    whole.topology.create_connectivity(1, 2)
    rim, entity_map = mesh.create_submesh(whole, 1, mesh.exterior_facet_indices(whole.topology))[:2]
    (u, v, x), (w, z, _) = (arguments(fem.functionspace(m, ("Lagrange", 1))) for m in (whole, rim))
    d = ufl.ds(whole)
    rows = [
        [inner(grad(u), grad(v)) * ufl.dx(whole) + u * v * d, -w * v * d],
        [-u * z * d, 2 * w * z * d],
    ]
    return rows, [x[0] * v * ufl.dx(whole), z * d], {"entity_maps": [entity_map]}


def point_springs():
    """They alone hold the membrane."""
    u, v, x = arguments(V := fem.functionspace(box(24, "triangle"), ("Lagrange", 1)))
    held = mesh.locate_entities(
        V.mesh, 0, lambda x: np.isclose(np.sin(6 * np.pi * x[0]) ** 2 + x[1] % 0.5, 0)
    )
    dP = ufl.Measure("dP", V.mesh, subdomain_data=mesh.meshtags(V.mesh, 0, held, 7))
    a = inner(grad(u), grad(v)) * dx + 1e6 * (1 + x[0]) * u * v * dP(7)
    return a, v * dx, {}


def springs_on_all_vertices_and_edges():
    u, v, x = arguments(V := fem.functionspace(box(6, "tetrahedron"), ("Lagrange", 1)))
    springs = x[0] * u * v * ufl.Measure("dP", V.mesh) + x[1] * u * v * ufl.Measure("dr", V.mesh)
    return inner(grad(u), grad(v)) * dx + springs, v * dx, {}


def eight_node_quadrilaterals():
    n, ids, places = 12, {}, ((0, 0), (2, 0), (0, 2), (2, 2), (1, 0), (0, 1), (2, 1), (1, 2))
    cells = np.array(
        [
            [ids.setdefault((2 * i + p, 2 * j + q), len(ids)) for p, q in places]
            for j, i in np.ndindex(n, n)
        ]
    )
    variants = basix.LagrangeVariant.equispaced, basix.DPCVariant.simplex_equispaced
    element = basix.ufl.element("serendipity", "quadrilateral", 2, *variants, shape=(2,))
    points = np.array(list(ids)) / (2 * n)
    points[:, 1] += 0.2 * points[:, 0] ** 2
    own = slice(None if COMM.rank == 0 else 0)
    domain = mesh.create_mesh(COMM, cells[own], ufl.Mesh(element), points[own])
    u, v, x = arguments(fem.functionspace(domain, ("Lagrange", 2)))
    return (inner(grad(u), grad(v)) + u * v) * dx, x[0] * v * dx, {}


SCRIPTS = [
    poisson,
    residual_split_by_lhs,
    beam,
    interior_penalty,
    projection,
    projection_onto_quadrature_points,
    with_a_preconditioning_form,
    convection_with_its_symmetric_part,
    two_continua,
    nested_blocks,
    blocks_of_unlike_elements,
    cloned_test_space,
    unknown_on_a_submesh,
    bulk_and_surface,
    point_springs,
    springs_on_all_vertices_and_edges,
    eight_node_quadrilaterals,
]


def made(a, L, options, **more):
    """The problem, and the warnings that all ranks gave as it was made."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        more = {"petsc_options_prefix": next(PREFIXES)} | more
        problem = msdd.LinearProblem(a, L, petsc_options=options, **more)
    said = [str(w.message) for w in caught if w.category is msdd.InputWarning]
    return problem, [message for own in COMM.allgather(said) for message in own]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.__name__)
def test_a_script_with_its_own_options(script):
    a, L, more = script()
    problem, said = made(a, L, LU, **more)
    exact = by_lu(a, L, **more | ({"kind": "mpi"} if more.get("kind") else {}) | {"P": None})
    assert gap(problem.solve(), exact) < 1e-6
    assert problem.report.iterations <= 25
    assert not problem.report.warnings
    assert len(said) == 1
    assert "sets aside the options ksp_type, pc_factor_mat_solver_type, pc_type" in said[0]


@pytest.mark.parametrize("script", [two_continua, unknown_on_a_submesh, residual_split_by_lhs])
@pytest.mark.parametrize("options", [{"pc_msdd_levels": 3}, {"pc_msdd_patches": "graph"}])
def test_other_methods_take_those_forms_too(script, options):
    a, L, more = script()
    problem, _ = made(a, L, options, **more)
    assert gap(problem.solve(), by_lu(a, L, **more)) < 1e-6
    assert problem.report.iterations <= 25


@pytest.mark.parametrize("kind", ["cg", "minres", "gmres", "richardson"])
def test_a_negative_form_on_ones_own_ksp(kind):
    a, L, more = residual_split_by_lhs()
    pc = msdd.attach(ksp := krylov(matrix_of(a, more["bcs"]), kind), a, more["bcs"])
    assert error_of(ksp, load_of(L, a, more["bcs"])) < 1e-6
    assert (pc.report.converged, pc.report.warnings) == (True, ())


def test_a_compiled_form_says_what_else_it_needs():
    a, _, more = unknown_on_a_submesh()
    A = dolfinx.fem.petsc.assemble_matrix(
        form := fem.form(a, entity_maps=more["entity_maps"]), more["bcs"]
    )
    A.assemble()
    springs = fem.form(point_springs()[0])
    for given, matrix, need in [(form, A, "entity_maps"), (springs, matrix_of(springs), "in UFL")]:
        with pytest.raises(PETSc.Error) as raised:
            msdd.attach(krylov(matrix), given).setUp()
        assert need in str(raised.value.__cause__)
    pc = msdd.attach(krylov(A), form, more["bcs"], entity_maps=more["entity_maps"])
    pc.setUp()
    assert not pc.report.warnings


def test_an_iterative_scripts_tolerance_is_kept_and_its_preconditioner_set_aside():
    a, L, more = poisson()
    problem, said = made(a, L, AMG, **more)
    assert gap(problem.solve(), by_lu(a, L, **more)) < 1e-7
    assert problem.solver.getTolerances()[0] == 1e-10
    assert [text.partition("aside ")[2] for text in said] == [
        "the options mg_levels_pc_type, pc_type"
    ]


def test_preconditioning_from_the_right_takes_gmres():
    a, L, more = poisson()
    assert gap(made(a, L, {"ksp_pc_side": "right"}, **more)[0].solve(), by_lu(a, L, **more)) < 1e-5


def test_options_that_dolfinx_has_left_under_the_prefix():
    a, L, more = poisson()
    more["petsc_options_prefix"] = prefix = next(PREFIXES)
    exact = dolfinx.fem.petsc.LinearProblem(a, L, petsc_options=LU, **more).solve()
    left_over = PETSc.Options(prefix).getAll()
    problem, said = made(a, L, None, **more)
    assert gap(problem.solve(), exact) < 1e-6
    assert (said, PETSc.Options(prefix).getAll()) == ([], left_over)


@pytest.mark.filterwarnings("ignore::msdd.InputWarning")
@pytest.mark.parametrize("kind", ["preonly", "gmres"])
def test_a_script_that_sets_up_its_solver_by_calls(kind):
    a, L, more = poisson()
    problem, _ = made(a, L, None, **more)
    problem.solver.setType(kind)
    problem.solver.getPC().setType("jacobi")
    assert gap(problem.solve(), by_lu(a, L, **more)) < 1e-6
    assert problem.report.iterations <= 20


def test_parts_that_do_not_belong_together_are_refused():
    a, L, more = poisson()
    V = a.arguments()[0].ufl_function_space()
    other = fem.functionspace(V.mesh, ("Lagrange", 2))
    u, v, _ = arguments(other)
    for changes, cause in [
        ({"bcs": [dirichlet(V.clone(), lambda x: x[0])]}, "clone"),
        ({"P": u * v * dx}, "P must be on the spaces"),
        ({"u": fem.Function(other)}, "u must be a function in the form's space"),
    ]:
        with pytest.raises(msdd.InputError, match=cause):
            made(a, L, None, **more | changes)[0].solve()
    with pytest.raises(msdd.InputError, match="L must have its test function"):
        made(a, v * dx, None)
    with pytest.raises(msdd.InputError, match="square table"):
        made([[a, a]], [L], None)
