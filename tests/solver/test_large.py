"""The iteration count as the mesh grows and levels are added."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from gallery import box, coefficient, diffusion

from msdd import media
from msdd.media.multilevel_stand_ins import random_anisotropy, structured_anisotropy

SIZES = [
    (64, 3),
    (128, 3),
    *(pytest.param(*size, marks=pytest.mark.slow) for size in [(256, 4), (1024, 5)]),
]


def channels(n):
    domain = box(n)
    mask = media.channels_and_inclusions((n, n)).permeability[0, 0].T > 1
    return diffusion(domain, coefficient(domain, mask, 1e6))


def rotated(medium):
    """The medium's kx and ky as principal values, along axes that are turned by 30 degrees."""
    domain = box(medium.shape[0])
    k = fem.Function(fem.functionspace(domain, ("DG", 0, (2,))))
    i, j = (k.function_space.tabulate_dof_coordinates()[:, :2] * medium.shape[0]).astype(int).T
    k.x.array[:] = medium.permeability[:2, 0, j, i].T.ravel()
    cos, sin = np.cos(np.pi / 6), np.sin(np.pi / 6)
    turn, case = fem.Constant(domain, [[cos, sin], [-sin, cos]]), diffusion(domain, 1.0)
    v, u = case.a.arguments()
    case.a = ufl.inner(ufl.diag(k) * turn * ufl.grad(u), turn * ufl.grad(v)) * ufl.dx(degree=2)
    return case


@pytest.mark.parametrize(("n", "levels"), SIZES)
@pytest.mark.parametrize(
    ("make", "allowance"),
    [
        (channels, 0),
        (lambda n: rotated(random_anisotropy((n, n))), 5),
        (lambda n: rotated(structured_anisotropy((n, n))), 5),
    ],
    ids=["channels", "random anisotropy", "structured anisotropy"],
)
def test_iterations_stay_bounded(make, allowance, n, levels):
    case = make(n)
    for cycle, most in [("amli", 18), ("v", 25)]:
        problem = case.problem(pc_msdd_levels=levels, pc_msdd_cycle=cycle)
        problem.solve()
        report = problem.report
        print(cycle, report.iterations, [level.dofs for level in report.levels])
        assert report.iterations <= most + allowance
