"""Meshes and saddle-point solvers for the tests of flow. They use nothing from msdd's own forms."""

from dataclasses import replace
from functools import cache

from mpi4py import MPI

import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem, mesh
from gallery import box
from scipy import sparse
from scipy.sparse.linalg import spsolve
from ufl import div, dot, grad, inner

from msdd.media import read

COMM = MPI.COMM_WORLD


@cache
def spe10(shared):
    """Model 2, which takes seconds to read."""
    medium = read(shared / "data/spe10-model2/spe_perm.dat.gz", shape=(60, 220, 85))
    return replace(medium, cell_size=(20.0, 10.0, 2.0))


def least_q1_energy(k):
    """The flux along x under a unit pressure drop, on n by n squares, by SciPy alone."""
    n = len(k)
    nodes = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)
    corners = [nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]]
    corners = np.stack(corners, axis=-1).reshape(-1, 4)
    element = np.array([np.roll([4, -1, -2, -1], shift) for shift in range(4)]) / 6
    entries = np.outer(k, element).ravel()
    A = sparse.csr_array((entries, (corners.repeat(4), np.tile(corners, 4).ravel())))
    p, free = np.zeros(nodes.size), nodes[:, 1:-1].ravel()
    p[nodes[:, 0]] = 1
    p[free] = spsolve(A[free][:, free].tocsc(), -(A @ p)[free])
    return p @ A @ p


def integral(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form)))


def norm(f, domain):
    return integral(inner(f, f) * ufl.dx(domain, degree=6)) ** 0.5


def distance(f, g):
    """The relative distance in L2."""
    domain = f.function_space.mesh
    return norm(f - g, domain) / norm(g, domain)


def cellwise(domain, function):
    f = fem.Function(fem.functionspace(domain, ("DG", 0)))
    f.x.array[:] = function(f.function_space.tabulate_dof_coordinates().T)
    return f


def rough(domain, decades):
    """A coefficient that jumps from cell to cell, the same on any number of ranks."""
    return cellwise(domain, lambda x: 10 ** (decades / 2 * np.sin(x.T @ [917.0, 1531.0, 2203.0])))


def distorted(n, cell):
    """The unit box with its inside bent, so that no quadrilateral is a parallelogram."""
    domain = box(n, cell)
    x, dim = domain.geometry.x, domain.geometry.dim
    x[:, :dim] += 0.04 * np.prod(np.sin(2 * np.pi * x[:, :dim]), axis=1, keepdims=True)
    return domain


def without(n, solid, cell="quadrilateral"):
    """The unit square less the squares whose centres `solid` marks."""
    numbers = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)
    points = np.stack(np.divmod(numbers.ravel(), n + 1)[::-1], axis=1) / n
    corners = [numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, :-1], numbers[1:, 1:]]
    cells = np.stack(corners, axis=-1).reshape(-1, 4)
    cells = cells[~solid(points[cells].mean(axis=1).T)]
    if cell == "triangle":
        cells = cells[:, [0, 1, 3, 0, 2, 3]].reshape(-1, 3)
    element = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(2,)))
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
    mine = slice(None) if COMM.rank == 0 else slice(0)
    return mesh.create_mesh(COMM, cells[mine], element, points[mine], partitioner)


def in_box(x, x0, x1, y0, y1):
    return (x[0] > x0 - 1e-9) & (x[0] < x1 + 1e-9) & (x[1] > y0 - 1e-9) & (x[1] < y1 + 1e-9)


def first_hole(x):
    return in_box(x, 0.25, 0.5, 0.125, 0.375)


def two_holes(x):
    return first_hole(x) | in_box(x, 0.625, 0.75, 0.5, 0.875)


def left(x):
    return np.isclose(x[0], 0)


def right(x):
    return np.isclose(x[0], 1)


def tagged(domain, *markers):
    """A measure with the number 1, 2, ... on each marker's facets and 0 on all others."""
    dim = domain.topology.dim - 1
    domain.topology.create_connectivity(dim, dim + 1)
    facets = mesh.exterior_facet_indices(domain.topology)
    values = np.zeros(len(facets), np.int32)
    for k, marker in enumerate(markers, start=1):
        values[np.isin(facets, mesh.locate_entities_boundary(domain, dim, marker))] = k
    tags = mesh.meshtags(domain, dim, facets, values)
    return tags, ufl.Measure("ds", domain, subdomain_data=tags, metadata={"quadrature_degree": 4})


def saddle_point(domain, elements, momentum, load, held, *, inflow=None, source=0.0):
    """Velocity and pressure by MUMPS, with the velocity's dofs given on the facets `held`."""
    W = fem.functionspace(domain, basix.ufl.mixed_element(elements))
    (u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    dx = ufl.dx(degree=2 * elements[0].embedded_superdegree)
    a = momentum(u, v, dx) - (p * div(v) + q * div(u)) * dx
    L = load(v, dx) - source * q * dx if source else load(v, dx)
    V = W.sub(0).collapse()[0]
    g = fem.Function(V)
    if inflow:
        g.interpolate(inflow)
    dofs = fem.locate_dofs_topological((W.sub(0), V), domain.topology.dim - 1, held)
    options = {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 400,
        "mat_mumps_icntl_10": -2,
        "ksp_error_if_not_converged": True,
    }
    bcs = [fem.dirichletbc(g, dofs, W.sub(0))]
    w = dolfinx.fem.petsc.LinearProblem(
        a, L, bcs=bcs, petsc_options_prefix="saddle_", petsc_options=options
    ).solve()
    return w.sub(0).collapse(), w.sub(1).collapse()


def raviart_thomas(domain, degree):
    cell = domain.basix_cell()
    return [basix.ufl.element("RT", cell, degree), basix.ufl.element("DG", cell, degree - 1)]


def taylor_hood(domain):
    cell = domain.basix_cell()
    return [basix.ufl.element("P", cell, 2, shape=(2,)), basix.ufl.element("P", cell, 1)]


def viscous_dg(u, v, penalty, ds):
    """The textbook's symmetric interior penalty form of the vector Laplacian."""
    n, dS = ufl.FacetNormal(ds.ufl_domain()), ufl.dS(degree=4)

    def jump(w):
        return ufl.outer(w("+"), n("+")) + ufl.outer(w("-"), n("-"))

    inside = penalty * inner(jump(u), jump(v))
    inside -= inner(ufl.avg(grad(u)), jump(v)) + inner(jump(u), ufl.avg(grad(v)))
    wall = 2 * penalty * dot(u, v) - dot(grad(u) * n, v) - dot(u, grad(v) * n)
    return inner(grad(u), grad(v)) * ufl.dx(degree=4) + inside * dS + wall * ds


def largest_divergence(velocity, source=None):
    """The most by which a cell's divergence is off, over the largest speed for each cell width."""
    domain = velocity.function_space.mesh
    dim = domain.topology.dim
    cells = np.arange(domain.topology.index_map(dim).size_local, dtype=np.int32)
    points = basix.make_quadrature(domain.basix_cell(), 2)[0]

    def largest(expression):
        values = fem.Expression(expression, points).eval(domain, cells)
        return COMM.allreduce(np.abs(values).max(initial=0), op=MPI.MAX)

    width = domain.topology.index_map(dim).size_global ** (-1 / dim)
    error = div(velocity) if source is None else div(velocity) - source
    return largest(error) * width / largest(velocity)
