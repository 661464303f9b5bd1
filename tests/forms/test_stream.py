from dataclasses import replace

import dolfinx.fem.petsc
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from flow_cases import distorted, rough
from gallery import COMM, Case, box, condition_number, dense, dirichlet

import msdd
from msdd import forms, parts
from msdd.reproduce import eglw
from msdd.reproduce.bench import Bench
from msdd.reproduce.tables import eglw_03, eglw_04

slow = pytest.mark.slow


def no_force(domain):
    return fem.Constant(domain, (0.0, 0.0))


@pytest.mark.parametrize(
    ("cell", "degree"),
    [
        ("triangle", 2),
        pytest.param("triangle", 4, marks=slow),
        pytest.param("quadrilateral", 2, marks=slow),
        pytest.param("quadrilateral", 3, marks=slow),
    ],
)
@pytest.mark.parametrize("symmetric", [False, pytest.param(True, marks=slow)])
def test_penalty_is_stable_on_thin_cells_under_jumps_in_viscosity(cell, degree, symmetric):
    domain = distorted(6, cell)
    mu = rough(domain, 6)
    domain.geometry.x[:, 1] = domain.geometry.x[:, 1] ** 3 / 50
    V = fem.functionspace(domain, ("Lagrange", degree))
    a, _ = forms.stokes(V, no_force(domain), viscosity=mu, symmetric=symmetric)
    A = dolfinx.fem.petsc.assemble_matrix(fem.form(a), bcs=[dirichlet(V, lambda x: 0 * x[0])])
    A.assemble()
    A = dense(A)
    scaled = A / np.sqrt(np.outer(A.diagonal(), A.diagonal()))
    assert abs(scaled - scaled.T).max() < 1e-12
    assert np.linalg.eigvalsh(scaled)[0] > 0


def test_darcy_with_a_tensor_is_the_elliptic_form_of_the_tensor_over_its_determinant():
    V = fem.functionspace(box(4, "triangle"), ("Lagrange", 1))
    kappa = fem.Constant(V.mesh, np.array([[3.0, 1.0], [1.0, 2.0]]))
    ours = forms.darcy(V, kappa, no_force(V.mesh), viscosity=5.0)[0]
    theirs = forms.elliptic(V, kappa, 1.0)[0]
    A, B = (fem.assemble_matrix(fem.form(a)).to_dense() for a in (ours, theirs))
    assert np.allclose(A, B, atol=1e-13)


def test_what_has_no_stream_function_is_refused():
    square = mesh.create_unit_square(COMM, 2, 2)
    f = no_force(square)
    for V, force, cause in [
        (fem.functionspace(square, ("Lagrange", 1)), f, "degree 2 or more"),
        (fem.functionspace(square, ("DG", 2)), f, "scalar, continuous"),
        (fem.functionspace(square, ("Lagrange", 2)), 0, "UFL vector"),
        (fem.functionspace(square, ("Lagrange", 2)), f[0], "vector of 2"),
        (fem.functionspace(box(1, "tetrahedron"), ("Lagrange", 2)), f, "2D only"),
    ]:
        with pytest.raises(msdd.InputError, match=cause):
            forms.stokes(V, force)


def figures(table, contrast, column):
    bench, run = Bench(COMM), table.TABLE.columns[column].run(contrast)
    report = bench.outcome(run).report
    lanczos = bench.outcome(replace(run, setting=run.setting.for_lanczos())).report
    print(found := (report.iterations, report.levels[1].dofs, lanczos.condition))
    return found


def test_darcy_matches_an_independent_implementation():
    """Its iterations were counted for other boundary data, so only the operator is compared."""
    assert figures(eglw_03, 1e6, 3)[1:] == pytest.approx((143, 5.93), rel=0.05)


@slow
@pytest.mark.parametrize(
    ("contrast", "column", "expected"),
    [
        (1e2, 0, (30, 49, 25.6)),
        (1e2, 3, (24, 71, 15.5)),
        (1e6, 0, (111, 49, 1.56e5)),
        (1e6, 3, (18, 139, 7.39)),
    ],
)
def test_brinkman_matches_an_independent_implementation(contrast, column, expected):
    assert figures(eglw_04, contrast, column) == pytest.approx(expected, rel=0.2)


@slow
@pytest.mark.parametrize(
    ("space", "expected"), [(parts.Nodal(), (30, 49, 120)), (eglw.spectral(), (21, 143, 19.9))]
)
def test_stokes_matches_an_independent_implementation(space, expected):
    V = fem.functionspace(box(64), ("Lagrange", 2))
    a, _ = forms.stokes(V, no_force(V.mesh))
    case = Case(a, ufl.TestFunction(V) * ufl.dx, [dirichlet(V, lambda x: 0 * x[0])])
    method = eglw.additive(8, parts.Cubic(), space)
    problem = case.problem(method, ksp_norm_type="preconditioned", ksp_rtol=1e-6)
    problem.solve()
    problem.b.set(1.0)
    problem.b.array[case.bcs[0].dof_indices()[0]] = 0
    problem.solver.solve(problem.b, problem.x)
    report = problem.report
    print(found := (report.iterations, report.levels[1].dofs, condition_number(problem)))
    assert found == pytest.approx(expected, rel=0.2)
