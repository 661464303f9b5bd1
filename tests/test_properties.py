"""What theory promises, on seeded random meshes, coefficients and methods."""

import numpy as np
import pytest
from dolfinx import fem
from gallery import COMM, applied, box, dense, diffusion, dirichlet, elasticity, whole

from msdd import InputError, Method, parts

pytestmark = pytest.mark.ranks(2)


def random_case(rng):
    kind = rng.integers(4)
    cell = ["triangle", "quadrilateral", "hexahedron", "quadrilateral"][kind]
    n = int(rng.integers(2, 5 if cell == "hexahedron" else 9))
    domain, phase = box(n, cell), rng.random(3)
    kappa = fem.Function(fem.functionspace(domain, ("DG", 0)))
    decades = rng.uniform(0, 5)
    kappa.interpolate(lambda x: 10 ** (decades * np.sin(90 * phase @ x + 40 * x[0] * x[1]) ** 2))
    case = (
        elasticity(domain, kappa) if kind == 3 else diffusion(domain, kappa, 2 if kind == 0 else 1)
    )
    if kind != 3 and rng.random() < 0.5:
        case.bcs = [dirichlet(case.V, lambda x: x[1], lambda x: np.isclose(x[1], 1))]
    x, d = domain.geometry.x, domain.geometry.dim
    x[:, :d] += rng.choice([0, 0.15 / n]) * np.sin(7 * x[:, :d][:, ::-1] + 6 * phase[:d])
    return case, d


def random_method(rng, d):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    grid = parts.CoarseGrid(
        tuple(rng.integers(1, 5, d).tolist()), simplices=pick(False, True), coarsening=2
    )
    spectral = parts.Spectral(
        pick(parts.Threshold(rng.uniform(0.1, 0.9)), parts.Count(2), parts.Gap()),
        pick(parts.GenEO(), parts.Abstract(), parts.Weighted(), parts.Weighted(per_patch=True)),
    )
    partitions = (
        parts.Linear,
        parts.Flattened,
        parts.Cubic,
        parts.Multiscale,
        parts.Oscillatory,
        parts.EnergyMinimising,
    )
    try:
        return Method(
            patches=pick(grid, grid, parts.GraphAgglomerates(int(rng.integers(5, 30)))),
            subdomains=pick(
                parts.PatchInteriors(), parts.PatchInteriors(), parts.GrownCells(2), parts.Boxes(3)
            ),
            partition=pick(*partitions)(),
            coarse_space=pick(spectral, spectral, spectral, parts.Nodal()),
            cycle=pick(parts.Additive(), parts.Hybrid(), parts.V(), parts.W(parts.Jacobi())),
            levels=pick(2, 2, 3),
        )
    except InputError:
        return random_method(rng, d)


@pytest.mark.parametrize(
    "seed", [*range(24), *(pytest.param(s, marks=pytest.mark.slow) for s in range(24, 200))]
)
def test_random_problem_and_method(seed):
    rng = np.random.default_rng(seed)
    case, d = random_case(rng)
    method = random_method(rng, d)
    level, xi = case.decomposed(method)
    assert np.allclose(whole(xi).sum(axis=1), 1)

    problem = case.problem(method, ksp_rtol=1e-10)
    try:
        assert case.error(problem.solve()) < 1e-6
    except InputError as error:
        assert "only for a scalar space" in str(error)  # noqa: PT017
        return
    free = ~np.concatenate(COMM.allgather(level.space.fixed))
    A = dense(problem.A)[np.ix_(free, free)]
    assert np.abs(whole(level.A)[np.ix_(free, free)] - A).max() < 1e-13 * A.max()
    root = np.linalg.cholesky(A)
    BA = root.T @ applied(problem.preconditioner, problem.b)[np.ix_(free, free)] @ root
    assert np.abs(BA - BA.T).max() < 1e-6
    assert np.linalg.eigvalsh(BA).min() > 0
