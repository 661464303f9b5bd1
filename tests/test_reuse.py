"""The set-up is paid once, and a changed matrix is noticed."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from gallery import Case, box, coefficient, diffusion, dirichlet, fibres

pytestmark = pytest.mark.ranks(2)


@pytest.fixture
def case():
    domain = box(48)
    return diffusion(domain, coefficient(domain, fibres(48, 2), 1e5))


def test_new_loads_and_boundary_values_need_no_set_up(case):
    problem = case.problem()
    problem.solve()
    hierarchy = problem.preconditioner.getPythonContext().hierarchy
    case.L.constants()[0].value = -30.0
    case.bcs[0].g.x.array[:] *= 5
    assert case.error(problem.solve()) < 1e-6
    assert (problem.report.update, problem.report.setup_seconds) == ("none", 0.0)
    assert problem.preconditioner.getPythonContext().hierarchy is hierarchy


def test_several_loads_in_one_call(case):
    v, x = case.a.arguments()[0], ufl.SpatialCoordinate(case.V.mesh)
    loads = [fem.Constant(case.V.mesh, float(k)) * x[0] * v * ufl.dx for k in (1, -50, 0)]
    problem = case.problem()
    for L, u in zip(loads, problem.solve_many(loads), strict=True):
        assert Case(case.a, L, case.bcs).error(u) < 1e-6
    assert problem.report.update == "none"


@pytest.mark.parametrize("change", ["function", "constant", "mesh", "bcs"])
def test_the_default_notices_every_change(case, change):
    scale = fem.Constant(case.V.mesh, 1.0)
    case.a = scale * case.a
    problem = case.problem()
    problem.solve()
    if change == "function":
        case.kappa.x.array[:] = coefficient(case.V.mesh, fibres(48, 2, seed=9), 1e7).x.array
    elif change == "constant":
        scale.value = 1e-3
    elif change == "mesh":
        case.V.mesh.geometry.x[:, 1] *= 2
    else:
        problem.bcs = case.bcs = [dirichlet(case.V, lambda x: x[1])]
    assert case.error(problem.solve()) < 1e-5
    assert problem.report.update == "rebuild"
    assert problem.report.iterations <= 20


def test_keep_refresh_and_rebuild(case):
    problems = {
        update: case.problem(pc_msdd_update=update, pc_msdd_levels=3)
        for update in ("keep", "refresh", "rebuild")
    }
    for problem in problems.values():
        problem.solve()
    first = problems["refresh"].report
    case.kappa.x.array[case.kappa.x.array > 1] *= 30
    for update, problem in problems.items():
        assert case.error(problem.solve()) < 1e-5
        assert problem.report.update == update
    keep, refresh, rebuild = (problem.report for problem in problems.values())
    assert refresh.levels[1].dofs == first.levels[1].dofs
    assert "coarse space" not in refresh.phase_seconds
    assert not refresh.warnings
    assert (
        np.abs(refresh.iterations - rebuild.iterations) <= 2 < keep.iterations - rebuild.iterations
    )


def test_other_dirichlet_dofs_force_a_rebuild_even_under_keep(case):
    problem = case.problem(pc_msdd_update="keep")
    problem.solve()
    problem.bcs = case.bcs = [dirichlet(case.V, lambda x: x[1], lambda x: np.isclose(x[1], 0))]
    assert case.error(problem.solve()) < 1e-5
    assert problem.report.update == "rebuild"


def test_adaptive_keeps_the_basis_until_the_iterations_have_paid_for_another(case):
    problem, updates, counts = case.problem(pc_msdd_update="adaptive"), [], []
    for seed, contrast in [(0, 1e5), (0, 2e5), (0, 1e6), (1, 1e3), (1, 2e3), (1, 4e3)]:
        case.kappa.x.array[:] = coefficient(case.V.mesh, fibres(48, 2, seed), contrast).x.array
        assert case.error(problem.solve()) < 1e-5
        updates.append(problem.report.update)
        counts.append(problem.report.iterations)
    assert updates == ["rebuild", "refresh", "refresh", "refresh", "rebuild", "refresh"]
    assert counts.pop(3) > 20 >= max(counts)


def test_a_matrix_that_the_user_has_written_to_is_filled_anew(case):
    problem = case.problem()
    problem.solve()
    for spoil in (lambda A: A.scale(2), lambda A: A.zeroEntries()):
        spoil(problem.A)
        assert case.error(problem.solve()) < 1e-6
