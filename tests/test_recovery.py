"""A solver that has refused, failed or been interrupted still solves."""

import numpy as np
import pytest
from gallery import Case, box, coefficient, diffusion, fibres

import msdd

pytestmark = pytest.mark.ranks(2)


@pytest.fixture
def case():
    domain = box(24)
    return diffusion(domain, coefficient(domain, fibres(24, 2), 1e4))


def test_after_bad_coefficients(case):
    problem, good = case.problem(), case.kappa.x.array.copy()
    problem.solve()
    for bad, cause in [
        (-1.0, "positive definite"),
        (np.nan, "finite"),
        (-2.0, "positive definite"),
    ]:
        case.kappa.x.array[:] = np.where(good > 1, good, bad)
        with pytest.raises(msdd.InputError, match=cause):
            problem.solve()
    case.kappa.x.array[:] = 2 * good
    assert case.error(problem.solve()) < 1e-6


def test_after_unbalanced_loads(case):
    problem = Case(case.a, case.L, []).problem()
    for _ in range(3):
        with pytest.raises(msdd.InputError, match="out of balance"):
            problem.solve()
    problem.bcs = case.bcs
    assert case.error(problem.solve()) < 1e-6


def test_after_interrupts(case):
    problem, armed = case.problem(), [True] * 3

    def interrupt(ksp, iteration, norm):
        if armed and iteration == 1:
            armed.pop()
            raise KeyboardInterrupt

    problem.solver.setMonitor(interrupt)
    while armed:
        with pytest.raises(KeyboardInterrupt):
            problem.solve()
    assert case.error(problem.solve()) < 1e-6


@pytest.mark.parametrize("first", ["solve", "set-up"])
def test_with_more_iterations_than_cg_made_room_for(case, first):
    problem = case.problem(ksp_max_it=2, pc_msdd_coarse_space="none")
    with pytest.raises(msdd.ConvergenceError):
        problem.solve()
    if first == "set-up":
        A, problem = problem.A, case.problem(ksp_max_it=2, pc_msdd_coarse_space="none")
        problem.solver.setOperators(A)
        problem.solver.setUp()
    problem.solver.setTolerances(max_it=1000)
    assert case.error(problem.solve()) < 1e-5
    assert problem.report.condition > 5


def test_petscs_own_stopping_options_hold(case):
    problem = case.problem(ksp_min_it=15, ksp_rtol=1e-2)
    problem.solve()
    assert problem.report.iterations == 15
