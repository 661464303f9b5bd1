"""Newton's method, against the same steps by LU."""

import gc
import inspect

import dolfinx.fem.petsc
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from gallery import COMM, box, coefficient, diffusion, dirichlet, fibres
from systems import LU, PREFIXES, error_of, everywhere, gap, krylov, load_of, matrix_of
from ufl import dx, grad, inner

import msdd

pytestmark = [pytest.mark.ranks(2, 3), pytest.mark.filterwarnings("ignore::msdd.InputWarning")]


def newton(way, F, u, options=None, bounds=(), **more):
    """A problem of msdd's, of DOLFINx's with msdd attached, or of DOLFINx's with LU."""
    options = {"snes_rtol": 1e-10, "snes_error_if_not_converged": True} | (options or {})
    problem = (msdd if way == "own" else dolfinx.fem.petsc).NonlinearProblem(
        F,
        u,
        petsc_options_prefix=next(PREFIXES),
        petsc_options=({} if way == "attached" or "ksp_type" in options else LU) | options,
        **more,
    )
    if bounds:
        problem.solver.setVariableBounds(*(bound.x.petsc_vec for bound in bounds))
    if way == "attached":
        msdd.attach(problem.solver.getKSP(), problem.J, more.get("bcs"))
    return problem


def compare(tested, F, u, options=None, **more):
    """The distance from the solution by LU, and the linear iterations for each step."""
    found = []
    for way in ("lu", tested):
        for function in u if isinstance(u, list) else [u]:
            function.x.array[:] = 0
        own = dict(options or {})
        if way == "lu":
            own = {name: own[name] for name in own if name.startswith("snes_")}
        problem = newton(way, F, u, own, **more | ({"kind": None} if way == "lu" else {}))
        found.append(everywhere(problem.solve()))
    snes = problem.solver
    return gap(found[1], found[0]), snes.getLinearSolveIterations() / snes.getIterationNumber()


def reaction():
    domain = box(32)
    case = diffusion(domain, kappa := coefficient(domain, fibres(32, 2), 1e4))
    u, v = fem.Function(case.V), case.a.arguments()[0]
    return (kappa * inner(grad(u), grad(v)) + 50 * (u**3 - 4) * v) * dx(degree=4), u, case.bcs


def test_it_takes_all_that_dolfinxs_classes_do():
    for name in ("LinearProblem", "NonlinearProblem"):
        ours, theirs = (
            inspect.signature(getattr(m, name)).parameters for m in (msdd, dolfinx.fem.petsc)
        )
        assert all(ours[key].kind == theirs[key].kind for key in theirs)
        assert list(ours)[:2] == list(theirs)[:2]


def test_a_reaction():
    F, u, bcs = reaction()
    error, iterations = compare("own", F, u, bcs=bcs)
    assert (error < 1e-8, iterations <= 15) == (True, True)


def test_a_tangent_that_is_not_symmetric_gets_gmres():
    F, u, bcs = reaction()
    F += 5 * u**2 * inner(grad(u), grad(F.arguments()[0])) * dx(degree=4)
    error, iterations = compare("own", F, u, bcs=bcs)
    assert (error < 1e-8, iterations <= 25) == (True, True)


@pytest.mark.parametrize("kind", [None, "nest"])
def test_blocks(kind):
    F, u, bcs = reaction()
    w, v = fem.Function(u.function_space.clone()), F.arguments()[0]
    z = ufl.TestFunction(w.function_space)
    rows = [F + (u - w) * v * dx, (inner(grad(w), grad(z)) + (w - u + w**3) * z) * dx(degree=4)]
    error, iterations = compare("own", rows, [u, w], bcs=bcs, kind=kind)
    assert (error < 1e-8, iterations <= 20) == (True, True)


def column(load):
    """A neo-Hookean beam that is clamped at one end."""
    beam = mesh.create_box(COMM, [(0, 0, 0), (12, 1, 1)], (48, 4, 4), mesh.CellType.hexahedron)
    u = fem.Function(V := fem.functionspace(beam, ("Lagrange", 1, (3,))))
    F = ufl.Identity(3) + grad(u)
    log_J, weight = ufl.ln(ufl.det(F)), fem.Constant(beam, load)
    energy = (1900 * (inner(F, F) - 3) - 3800 * log_J + 2900 * log_J**2 - inner(weight, u)) * dx(
        degree=2
    )
    return (
        ufl.derivative(energy, u),
        u,
        [dirichlet(V, lambda x: 0 * x, lambda x: np.isclose(x[0], 0))],
    )


@pytest.mark.parametrize("load", [(0.0, 0.0, 0.2), (-2.5, 0.0, 0.01)], ids=["bent", "compressed"])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("own", {}),
        ("attached", {}),
        ("own", {"pc_msdd_levels": 3}),
        ("own", {"pc_msdd_patches": "grid"}),
    ],
)
def test_a_body_whose_free_patches_would_buckle(load, kind, options):
    F, u, bcs = column(load)
    options = {"snes_linesearch_type": "none", "snes_rtol": 1e-8} | options
    error, iterations = compare(kind, F, u, options, bcs=bcs)
    assert (error < 1e-6, iterations <= 25) == (True, True)


def helmholtz(square):
    case = diffusion(box(32), 1.0)
    v, u = case.a.arguments()
    return case.a - fem.Constant(case.V.mesh, square) * u * v * dx, case.L, case.bcs


@pytest.mark.parametrize("square", [60.0, 1500.0], ids=["as a whole", "on a patch"])
def test_an_indefinite_tangent_is_named_and_is_solved_by_minres(square):
    a, L, bcs = helmholtz(square)
    u = fem.Function(a.arguments()[0].ufl_function_space())
    F = ufl.action(a, u) - L
    with pytest.raises(msdd.MsddError, match=r"not positive definite.*minres or gmres"):
        msdd.NonlinearProblem(F, u, bcs=bcs, petsc_options_prefix=next(PREFIXES)).solve()
    assert not everywhere(u).any()
    assert compare("own", F, u, {"ksp_error_if_not_converged": True}, bcs=bcs)[0] < 1e-6
    assert compare("own", F, u, {"ksp_type": "minres"}, bcs=bcs)[0] < 1e-6


@pytest.mark.parametrize("kind", ["minres", "gmres"])
def test_an_indefinite_form_on_ones_own_ksp(kind):
    a, L, bcs = helmholtz(60.0)
    pc = msdd.attach(ksp := krylov(matrix_of(a, bcs), kind), a, bcs)
    assert error_of(ksp, load_of(L, a, bcs)) < 1e-6
    assert (pc.report.converged, pc.report.iterations <= 60) == (True, True)


@pytest.mark.parametrize("kind", ["own", "attached"])
@pytest.mark.parametrize("problem", ["damage", "contact"])
def test_the_submatrices_of_an_active_set(problem, kind):
    V = fem.functionspace(box(48, "triangle"), ("Lagrange", 1))
    u, low, high, x = *map(fem.Function, [V] * 3), ufl.SpatialCoordinate(V.mesh)
    high.x.array[:], bcs = 1, []
    if problem == "damage":
        drive = 300 * ufl.exp(-100 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2))
        energy = (1 - u) ** 2 * drive + 20 * u + 0.05 * inner(grad(u), grad(u))
    else:
        low.interpolate(lambda x: -0.05 - 0.5 * (x[0] - 0.4) ** 2)
        energy = coefficient(V.mesh, fibres(48, 2), 1e2) * inner(grad(u), grad(u)) + 100 * u
        bcs = [dirichlet(V, lambda x: 0 * x[0])]
    options = {"snes_type": "vinewtonrsls", "snes_linesearch_type": "basic"}
    F = ufl.derivative(energy * dx(degree=2), u)
    error, iterations = compare(kind, F, u, options, bcs=bcs, bounds=(low, high))
    assert (error < 1e-7, iterations <= 15) == (True, True)
    assert 0.02 < np.mean(everywhere(u) == everywhere(low)) < 0.98


def test_a_failure_raises_and_leaves_u_alone_unless_the_script_looks_for_itself():
    F, u, bcs = reaction()
    with pytest.raises(msdd.ConvergenceError, match=r"in 1 steps.*DIVERGED_MAX_IT"):
        msdd.NonlinearProblem(
            F, u, bcs=bcs, petsc_options_prefix=next(PREFIXES), petsc_options={"snes_max_it": 1}
        ).solve()
    with pytest.raises(msdd.ConvergenceError, match=r"Newton step 1.*ksp_max_it"):
        newton("own", F, u, {"ksp_type": "cg", "ksp_max_it": 1}, bcs=bcs).solve()
    assert not everywhere(u).any()
    problem = newton("own", F, u, {"snes_max_it": 1, "snes_error_if_not_converged": False}, bcs=bcs)
    assert everywhere(problem.solve()).any()
    assert problem.solver.getConvergedReason() < 0


@pytest.mark.parametrize("way", ["own", "attached"])
def test_one_linear_solve_is_checked_as_newton_would_not(way):
    domain = box(24)
    case = diffusion(domain, 1e-15 * coefficient(domain, fibres(24, 2), 1e3), source=1e-15)
    F = ufl.action(case.a, u := fem.Function(case.V)) - case.L
    options = {"snes_type": "ksponly", "ksp_type": "cg", "ksp_norm_type": "unpreconditioned"}
    options |= {"ksp_atol": 1e-10, "ksp_rtol": 1e-8}
    assert compare(way, F, u, options, bcs=case.bcs)[0] < 1e-5


def test_it_solves_again_after_a_refusal():
    F, u, bcs = reaction()
    scale = fem.Constant(u.function_space.mesh, np.nan)
    problem = newton("own", F, u, bcs=bcs, P=scale * ufl.derivative(F, u))
    with pytest.raises(msdd.InputError, match="not finite"):
        problem.solve()
    scale.value = 1.0
    found = everywhere(problem.solve())
    assert gap(found, newton("lu", F, u, bcs=bcs).solve()) < 1e-8


def test_a_problem_may_be_collected_on_one_rank_before_the_others():
    F, u, bcs = reaction()
    problem = newton("own", F, u, bcs=bcs)
    found = everywhere(problem.solve())
    problem.itself = problem  # as in an exception's traceback, so that only the collector frees it
    del problem
    if COMM.rank == 0:
        gc.collect()
    u.x.array[:] = 0
    assert gap(newton("own", F, u, bcs=bcs).solve(), found) < 1e-8
