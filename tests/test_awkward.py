"""Meshes, forms and settings of the kinds that trip solvers up."""

import warnings

from petsc4py import PETSc

import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from gallery import COMM, Case, box, coefficient, diffusion, fibres, with_contrast

import msdd

pytestmark = pytest.mark.ranks(2)


def medium(n=32, cell="quadrilateral", contrast=1e6, **options):
    domain = box(n, cell, **options)
    return domain, coefficient(domain, fibres(n, 2), contrast)


def check(case, most=20, **options):
    problem = case.problem(**options)
    assert case.error(problem.solve()) < 1e-5
    assert problem.report.iterations <= most
    return problem.report


@pytest.mark.parametrize("patches", ["grid", "graph"])
def test_micrometres_and_kilometres_far_from_the_origin(patches):
    counts = []
    for unit, origin in [(1.0, 0.0), (1e-6, 0.0), (1e3, 5e6), (1e-6, 1.0)]:
        case = diffusion(*medium(), source=unit**-2)
        case.V.mesh.geometry.x[:, :2] = origin + unit * case.V.mesh.geometry.x[:, :2]
        counts.append(check(case, pc_msdd_patches=patches).iterations)
    assert max(counts) - min(counts) <= 1


@pytest.mark.parametrize(
    "keep",
    [
        lambda x: (x[0] < 0.51) | (x[1] < 0.51),
        lambda x: x[1] < 1.1 / 64,
        lambda x: abs(x[0] - x[1]) < 0.04,
    ],
    ids=["L", "thin", "staircase"],
)
def test_parts_of_the_square(keep):
    whole = box(64)
    domain = mesh.create_submesh(whole, 2, mesh.locate_entities(whole, 2, keep))[0]
    check(diffusion(domain, coefficient(domain, fibres(64, 2), 1e6)))


@pytest.mark.parametrize("patches", ["grid", "graph"])
@pytest.mark.parametrize("stretch", [(1000, 1), (1, 1000)])
def test_stretched_cells(stretch, patches):
    case = diffusion(*medium(contrast=1e3), source=0.0)
    case.V.mesh.geometry.x[:, :2] *= stretch
    check(case, pc_msdd_patches=patches)


def test_every_dof_constrained_and_a_zero_right_hand_side():
    case = diffusion(*medium(8))
    g = fem.Function(case.V)
    g.interpolate(lambda x: x[1])
    g.x.scatter_forward()
    dofs = np.arange(len(g.x.array), dtype=np.int32)
    problem = Case(case.a, case.L, [fem.dirichletbc(g, dofs)]).problem()
    assert np.array_equal(problem.solve().x.array, g.x.array)
    case.L.constants()[0].value = case.bcs[0].g.x.array[:] = 0.0
    problem = case.problem()
    assert not problem.solve().x.array.any()
    assert problem.report.iterations == 0


def test_a_constant_solution_has_no_energy_and_is_found_all_the_same():
    case = diffusion(*medium(), source=0.0)
    case.bcs[0].g.x.array[:] = 3.0
    with warnings.catch_warnings(action="error"):
        assert np.allclose(case.problem().solve().x.array, 3.0)


@pytest.mark.parametrize("ghost_mode", [mesh.GhostMode.none, mesh.GhostMode.shared_facet])
@pytest.mark.ranks(3)
def test_robin_and_nitsche_conditions(ghost_mode):
    domain, kappa = medium(cell="triangle", ghost_mode=ghost_mode)
    case, n = diffusion(domain, kappa), ufl.FacetNormal(domain)
    v, u = case.a.arguments()
    nitsche = kappa * (400 * u * v - ufl.dot(ufl.grad(u), n) * v - u * ufl.dot(ufl.grad(v), n))
    for boundary in (0.01 * u * v, nitsche):
        assert check(Case(case.a + boundary * ufl.ds, case.L, [])).null_space_dimension == 0


def test_a_weighted_interior_penalty_dg_form():
    domain, kappa = medium(24, "triangle")
    V, n = fem.functionspace(domain, ("DG", 1)), ufl.FacetNormal(domain)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    jumps = 400 * ufl.jump(u) * ufl.jump(v) - ufl.dot(ufl.avg(ufl.grad(u)), ufl.jump(v, n))
    jumps -= ufl.dot(ufl.avg(ufl.grad(v)), ufl.jump(u, n))
    a = kappa * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + jumps / ufl.avg(1 / kappa) * ufl.dS
    check(Case(a + u * v * ufl.ds, v * ufl.dx, []))


@pytest.mark.ranks(3)
def test_inside_a_field_split():
    domain, kappa = medium()
    first = diffusion(domain, kappa)
    W = fem.functionspace(domain, ("DG", 0))
    (v, u), p, q = first.a.arguments(), ufl.TrialFunction(W), ufl.TestFunction(W)
    a = [[first.a, 0.1 * p * v * ufl.dx], [0.1 * u * q * ufl.dx, p * q * ufl.dx]]
    answers = []
    for kind, options in [
        ("nest", {"ksp_type": "fgmres", "ksp_rtol": 1e-12, "pc_type": "fieldsplit"}),
        ("mpi", {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}),
    ]:
        problem = dolfinx.fem.petsc.LinearProblem(
            a,
            [first.L, q * ufl.dx],
            bcs=first.bcs,
            kind=kind,
            petsc_options=options,
            petsc_options_prefix=f"{kind}_",
        )
        if kind == "nest":
            pc = msdd.attach(problem.solver.getPC().getFieldSplitSubKSP()[0], first.a, first.bcs)
        answers.append(problem.solve()[0])
        assert problem.solver.getConvergedReason() > 0
    assert 0 < pc.report.iterations <= 20
    assert not pc.report.warnings
    assert np.allclose(answers[0].x.array, answers[1].x.array, atol=1e-6)


def test_inside_a_snes():
    domain, kappa = medium(contrast=1e4)
    case, answers = diffusion(domain, kappa), []
    for direct in (False, True):
        u, v = fem.Function(case.V), case.a.arguments()[0]
        F = (kappa * ufl.inner(ufl.grad(u), ufl.grad(v)) + 50 * (u**3 - 4) * v) * ufl.dx(degree=4)
        options = {"snes_rtol": 1e-10, "snes_error_if_not_converged": True}
        if direct:
            options |= {
                "ksp_type": "preonly",
                "pc_type": "lu",
                "pc_factor_mat_solver_type": "mumps",
            }
        problem = dolfinx.fem.petsc.NonlinearProblem(
            F, u, bcs=case.bcs, petsc_options=options, petsc_options_prefix=f"newton{direct}_"
        )
        if not direct:
            pc = msdd.attach(problem.solver.getKSP(), problem.J, case.bcs)
        answers.append(problem.solve().x.array)
    assert pc.report.converged
    assert pc.report.iterations <= 20
    assert np.allclose(*answers, atol=1e-7)


@pytest.mark.parametrize("update", ["rebuild", "refresh"])
def test_fifty_time_steps_with_a_drifting_coefficient(update):
    domain, kappa = medium(16)
    case, x = diffusion(domain, kappa), kappa.function_space.tabulate_dof_coordinates()
    (v, u), old = case.a.arguments(), fem.Function(case.V)
    case = Case(u * v * ufl.dx + 0.01 * case.a, old * v * ufl.dx, case.bcs)
    problem, channel = case.problem(pc_msdd_update=update), kappa.x.array > 1
    for step in range(50):
        kappa.x.array[:] = np.where(
            channel, 10 ** (4 + step / 25), 2 + np.sin(9 * x[:, 0] - step / 5)
        )
        uh = problem.solve()
        assert (problem.report.iterations <= 15, problem.report.converged) == (True, True)
        if step % 7 == 0:
            assert case.error(uh) < 1e-6
        old.x.array[:] = uh.x.array


def test_a_saddle_point_is_refused():
    domain = box(8, "triangle")
    velocity = basix.ufl.element("P", "triangle", 2, shape=(2,))
    W = fem.functionspace(
        domain, basix.ufl.mixed_element([velocity, basix.ufl.element("P", "triangle", 1)])
    )
    (u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = (
        ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v) - p * ufl.div(v) - q * ufl.div(u)
    ) * ufl.dx
    with pytest.raises(msdd.InputError, match=r"not positive definite.*field split"):
        Case(a, v[0] * ufl.dx, []).problem().solve()


def test_options_of_inner_solvers_take_effect_and_their_caps_are_reported(tmp_path):
    case, path = diffusion(*medium(contrast=10.0)), COMM.bcast(tmp_path / "view.txt")
    inner = {
        "msdd_coarse_ksp_type": "cg",
        "msdd_coarse_pc_type": "jacobi",
        "msdd_coarse_ksp_max_it": 2,
    }
    report = check(
        case, 60, ksp_type="fcg", ksp_view=f":{path}", pc_msdd_eigensolver_max_steps=1, **inner
    )
    COMM.barrier()
    assert "type: jacobi" in path.read_text().partition("coarsest solve")[2]
    assert "the eigensolver stopped at its cap" in report.warnings[0]
    assert "the coarsest solve did not converge" in report.warnings[1]
    with pytest.raises(msdd.InputError, match="did you mean pc_msdd_threshold"):
        case.problem(pc_msdd_treshold=0.3)


def test_slepcs_options_take_effect_and_show_in_the_view(tmp_path):
    case, path = diffusion(*medium(16)), COMM.bcast(tmp_path / "view.txt")
    check(case, pc_msdd_eigensolver="slepc", msdd_eps_tol=3e-7, ksp_view=f":{path}")
    COMM.barrier()
    assert "tolerance: 3e-07" in path.read_text().partition("EPS Object")[2]
    with pytest.raises(msdd.InputError, match=r"SLEPc refuses.*nonsense"):
        case.problem(pc_msdd_eigensolver="slepc", msdd_eps_type="nonsense").solve()


@pytest.mark.ranks(3)
@pytest.mark.parametrize("ghost_mode", [mesh.GhostMode.none, mesh.GhostMode.shared_facet])
def test_a_rank_boundary_that_meets_a_dirichlet_edge(ghost_mode):
    """The whole boundary is held, so every border between ranks ends on it."""
    case = diffusion(*medium(cell="triangle", ghost_mode=ghost_mode), degree=2, marker=None)
    dofs, owned = case.bcs[0].dof_indices()
    assert COMM.size == 1 or COMM.allreduce(len(dofs) - owned) > 0
    check(case)


def test_a_coarse_space_that_cannot_fit_is_refused_before_it_is_computed():
    domain = box(36, "hexahedron")
    problem = diffusion(domain, 1.0).problem(pc_msdd_coarse_cells="5,5,5", pc_msdd_modes=10**4)
    with pytest.raises(msdd.InputError, match=r"modes a patch would need about .* GB.*keep fewer"):
        problem.solve()


@pytest.mark.parametrize("levels", [2, 3])
def test_a_converged_solve_is_accurate_or_says_how_far_rounding_let_it_get(levels):
    case, limited = diffusion(*medium(64, contrast=2.0)), []
    case.bcs[0].g.x.array[:] = 0.0
    problem = case.problem(pc_msdd_levels=levels)
    for _ in with_contrast(case, [1e4, 1e8, 1e10, 1e12, 1e-12]):
        with warnings.catch_warnings(record=True, action="always") as caught:
            error = case.error(problem.solve())
        estimate = problem.report.rounding_error
        limited.append(estimate is not None)
        assert [w.category for w in caught] == [msdd.AccuracyWarning] * limited[-1]
        assert error < (10 * estimate if estimate else 5e-6)
        assert problem.report.iterations <= 30
    assert (limited[0], limited[3]) == (False, True)


def test_attach_reaches_a_solver_that_asks_for_several_columns():
    case = diffusion(*medium(16))
    problem = case.problem()
    problem.solve()
    B = PETSc.Mat().createDense((problem.A.getSizes()[0], (None, 2)), comm=COMM)
    B.setUp()
    B.getDenseArray()[:] = np.outer(problem.b.array, [1.0, -2.0])
    B.assemble()
    X = B.duplicate()
    problem.solver.matSolve(B, X)
    assert np.allclose(X.getDenseArray(), np.outer(problem.x.array, [1.0, -2.0]), atol=1e-6)
