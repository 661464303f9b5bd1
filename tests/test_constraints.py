"""Periodic cells and other linear constraints, against closed forms and SciPy's `K' A K`."""

from petsc4py import PETSc

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from gallery import COMM, Case, box, coefficient, diffusion, dirichlet, elasticity, fibres
from scipy.sparse import diags_array, eye_array
from scipy.sparse.linalg import spsolve
from systems import (
    PREFIXES,
    error_of,
    everywhere,
    gap,
    gathered,
    krylov,
    load_of,
    matrix_of,
    places,
    wrapping,
)

import msdd

pytestmark = pytest.mark.ranks(2, 3)


def constrained(case, constraints, **options):
    return msdd.LinearProblem(
        case.a,
        case.L,
        bcs=case.bcs,
        constraints=constraints,
        petsc_options_prefix=next(PREFIXES),
        petsc_options=options,
    )


def by_scipy(case, K):
    """The least energy among the functions `K u` that have the Dirichlet values."""
    A, b, g = gathered(matrix_of(case.a)), everywhere(load_of(case.L)), fem.Function(case.V)
    g.x.array[:] = np.nan
    for bc in case.bcs:
        bc.set(g.x.array)
    free = np.isnan(values := everywhere(g)) & (K.diagonal() == 1)
    P, known = K[:, free], K @ np.nan_to_num(values)
    return known + P @ spsolve((P.T @ A @ P).tocsc(), P.T @ (b - A @ known))


def cell_problem(case, strain):
    """The fluctuation under a mean gradient, and the energy of the two together."""
    (v, u), x = case.a.arguments(), ufl.SpatialCoordinate(case.V.mesh)
    mean = ufl.dot(fem.Constant(case.V.mesh, strain), x)
    problem = constrained(
        Case(case.a, -ufl.replace(case.a, {u: mean}), []), [msdd.Periodic(case.V)]
    )
    total = problem.solve() + mean
    energy = fem.assemble_scalar(fem.form(ufl.replace(case.a, {u: total, v: total})))
    return COMM.allreduce(energy), problem.report


@pytest.mark.parametrize(("cell", "n"), [("triangle", 32), ("hexahedron", 12)])
def test_a_laminate_conducts_by_the_harmonic_and_the_plain_mean(cell, n):
    d, domain = 2 if cell == "triangle" else 3, box(n, cell)
    layers = np.broadcast_to(np.arange(n) % 4 == 1, (n,) * d)
    case = diffusion(domain, coefficient(domain, layers, 1e4))
    across, report = cell_problem(case, np.eye(d)[-1])
    assert across == pytest.approx(1 / (0.75 + 0.25e-4), rel=1e-8)
    assert report.null_space_dimension == 1
    assert cell_problem(case, np.eye(d)[0])[0] == pytest.approx(0.75 + 0.25e4, rel=1e-8)


def test_an_elastic_laminate_has_the_stiffness_of_backus():
    domain, poisson = box(32), 0.3
    layers = np.broadcast_to(np.arange(32) % 8 < 3, (32, 32))
    case = elasticity(domain, coefficient(domain, layers, 1e3), poisson=poisson)
    young, share = np.array([1e3, 1.0]), np.array([3, 5]) / 8
    mu, lam = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
    normal = lam + 2 * mu
    across = 1 / (share @ (1 / normal))
    along = share @ (normal - lam**2 / normal) + across * (share @ (lam / normal)) ** 2
    for strain, exact in [
        ([[1, 0], [0, 0]], along),
        ([[0, 0], [0, 1]], across),
        ([[0, 0.5], [0.5, 0]], 1 / (share @ (1 / mu))),
    ]:
        energy, report = cell_problem(case, np.array(strain, float))
        assert energy == pytest.approx(exact, rel=1e-8)
        assert report.null_space_dimension == 2


@pytest.mark.parametrize(
    ("make", "cell", "n"),
    [
        (diffusion, "quadrilateral", 96),
        (elasticity, "triangle", 64),
        (diffusion, "tetrahedron", 20),
        (elasticity, "hexahedron", 14),
    ],
)
def test_a_cell_at_a_contrast_of_a_million(make, cell, n):
    d = (domain := box(n, cell)).geometry.dim
    case = make(domain, coefficient(domain, fibres(n, d), 1e6))
    _, report = cell_problem(case, np.ones(d) if make is diffusion else np.eye(d))
    assert report.iterations <= 25
    assert report.null_space_dimension == (1 if make is diffusion else d)
    assert (len(report.levels), report.warnings) == (2, ())


@pytest.mark.parametrize("make", [diffusion, elasticity])
@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_a_cell_that_is_one_element_thick(cell, make):
    domain = mesh.create_box(COMM, [(0, 0, 0), (1, 1, 1 / 24)], (24, 24, 1), mesh.CellType[cell])
    case = make(domain, coefficient(domain, np.arange(24) % 4 == 1, 1e4))
    energy, report = cell_problem(case, np.eye(3)[0] if make is diffusion else np.diag([1.0, 0, 0]))
    modulus = 1 if make is diffusion else 0.6 / (1.4 * 0.2)
    assert 24 * energy == pytest.approx(modulus / (0.75 + 0.25e-4), rel=1e-8)
    assert report.null_space_dimension == (1 if make is diffusion else 3)


def strip(make=diffusion, n=24, cell="quadrilateral", **options):
    """Held on the bottom, with values that vary along it and repeat."""
    domain = box(n, cell)
    case = make(domain, coefficient(domain, fibres(n, domain.geometry.dim), 1e4), **options)
    values = (lambda x: np.cos(2 * np.pi * x[0])) if make is diffusion else (lambda x: 0 * x[:2])
    case.bcs = [dirichlet(case.V, values, lambda x: np.isclose(x[1], 0))]
    return case


@pytest.mark.parametrize(
    "options",
    [{}, {"pc_msdd_levels": 3}, {"pc_msdd_patches": "grid"}, {"pc_msdd_patches": "graph"}],
)
@pytest.mark.parametrize(
    ("settings", "axes"),
    [
        ({}, [0]),
        ({"degree": 3}, [0]),
        ({"make": elasticity}, [0]),
        ({"n": 8, "cell": "hexahedron"}, [0, 2]),
    ],
)
def test_periodic_along_some_axes(settings, axes, options):
    case = strip(**settings)
    problem = constrained(case, [msdd.Periodic(case.V, axes=[axis]) for axis in axes], **options)
    assert gap(problem.solve(), by_scipy(case, wrapping(case.V, axes))) < 1e-6
    assert problem.report.iterations <= 25


def test_a_mixed_space():
    domain, scalar = box(12, "triangle"), basix.ufl.element("P", "triangle", 1)
    W = fem.functionspace(
        domain, basix.ufl.mixed_element([scalar, basix.ufl.element("P", "triangle", 2)])
    )
    u, v, x = ufl.TrialFunction(W), ufl.TestFunction(W), ufl.SpatialCoordinate(domain)
    a = (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v)) * ufl.dx
    found = constrained(Case(a, ufl.inner(x, v) * ufl.dx, []), [msdd.Periodic(W)]).solve()
    for k in range(2):
        part = found.sub(k).collapse()
        trial, test = ufl.TrialFunction(part.function_space), ufl.TestFunction(part.function_space)
        own = (ufl.inner(ufl.grad(trial), ufl.grad(test)) + trial * test) * ufl.dx
        exact = by_scipy(Case(own, x[k] * test * ufl.dx, []), wrapping(part.function_space, [0, 1]))
        assert gap(part, exact) < 1e-6


def tied(case):
    """Each top dof has two masters. Some of those are held, and some are slaves in their turn."""
    x, K = places(case.V), eye_array(len(places(case.V)), format="lil")
    row = {j: np.flatnonzero(np.isclose(x[:, 1], j / 24)) for j in (0, 5, 12, 24)}
    row = {j: dofs[np.argsort(x[dofs, 0])] for j, dofs in row.items()}
    K[row[24], row[24]], K[row[24], row[12][::-1]], K[row[24], row[0]] = 0, 0.7, -0.4
    K[row[12][:5], row[12][:5]], K[row[12][:5], row[5][0]] = 0, 1
    return K.tocsr()


@pytest.mark.parametrize("given", ["whole", "own rows", "PETSc"])
def test_a_general_matrix(given):
    K, owned = tied(case := strip()), case.V.dofmap.index_map
    rows = K[slice(*owned.local_range)].sorted_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    mat = PETSc.Mat().createAIJ(((owned.size_local, None),) * 2, csr=csr, comm=COMM)
    problem = constrained(case, [{"whole": K, "own rows": rows, "PETSc": mat}[given]])
    for _ in range(2):
        assert gap(problem.solve(), by_scipy(case, K @ K)) < 1e-6
        assert problem.report.iterations <= 20
        case.bcs[0].g.x.array[:] *= 3
        case.kappa.x.array[:] **= 0.5


def test_changes_to_the_constraints_are_noticed():
    K, constraints = tied(case := strip()), []
    problem = constrained(case, constraints)
    problem.solve()
    constraints.append(K)
    for _ in range(2):
        assert gap(problem.solve(), by_scipy(case, K @ K)) < 1e-6
        K.data[K.data == 0.7] = 0.2
    problem.constraints = None
    assert case.error(problem.solve()) < 1e-6


def test_attach_to_a_matrix_in_the_layout_of_dolfinx_mpc():
    case = strip(elasticity)
    periodic = msdd.Periodic(case.V, axes=(0,))
    K, b = periodic.matrix(), load_of(case.L, case.a, case.bcs)
    assert (gathered(K) != wrapping(case.V, [0])).nnz == 0
    A = matrix_of(case.a, case.bcs).ptap(K)
    A.setDiagonal(1 - K.getDiagonal(), PETSc.InsertMode.ADD_VALUES)
    K.multTranspose(b, load := b.duplicate())
    pc = msdd.attach(ksp := krylov(A), case.a, case.bcs, constraints=[periodic])
    assert error_of(ksp, load) < 1e-6
    assert (pc.report.iterations <= 20, pc.report.warnings) == (True, ())


def test_what_is_not_periodic_is_refused():
    case = strip()
    for V, axes, cause in [
        (case.V, [2], "axes are numbers from 0 to 1"),
        (fem.functionspace(case.V.mesh, ("DG", 1)), None, "continuous Lagrange"),
        (strip(elasticity).V.sub(0), None, "subspace"),
    ]:
        with pytest.raises(msdd.InputError, match=cause):
            msdd.Periodic(V, axes)
    periodic = msdd.Periodic(case.V, axes=[0])
    with pytest.raises(msdd.InputError, match="on the form's space"):
        constrained(strip(), [periodic])
    for bc, cause in [
        (dirichlet(case.V, lambda x: x[0], lambda x: np.isclose(x[1], 0)), "do not meet"),
        (dirichlet(case.V, lambda x: x[0], lambda x: np.isclose(x[0], 1)), "on the low side"),
    ]:
        with pytest.raises(msdd.InputError, match=cause):
            constrained(Case(case.a, case.L, [bc]), [periodic]).solve()
    x = case.V.mesh.geometry.x
    x[:, 1] **= 1 + 0.1 * x[:, 0]
    with pytest.raises(msdd.InputError, match=r"do not match: the dof at \([01], 0\.\d+\)"):
        msdd.Periodic(case.V, axes=[0])


def test_a_bad_matrix_is_refused():
    K = tied(case := strip())
    swap = eye_array(K.shape[0], format="csr")[::-1]
    for constraints, cause in [
        ([K[:, 1:]], "needs a column for each"),
        ([K * np.nan], "not finite"),
        ([K.toarray()], "real sparse matrix"),
        (K, "must be a list"),
        ([swap], "circle"),
        (
            [K, diags_array(1.0 * (K.diagonal() == 1)) @ K + diags_array(1 - K.diagonal()) @ swap],
            "contradict",
        ),
    ]:
        with pytest.raises(msdd.InputError, match=cause):
            constrained(case, constraints).solve()
