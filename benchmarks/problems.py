"""The forms of the benchmark, at any size and seed."""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

from benchmarks.system import System
from msdd import InputError, forms, media
from msdd.flow import Domain
from msdd.flow.pressure import PressureDrop


def pressure(medium: media.Medium, direction: str = "x") -> System:
    """Q1 diffusion, with the pressure held on two opposite faces."""
    flow = PressureDrop(Domain(medium), direction)
    return System.assemble(flow.a, flow.L, flow.bcs)


def spe10(path: Path | None, layers: tuple[int, int]) -> System:
    """Some layers of SPE10 model 2, with flow along y."""
    if path is None or not path.is_file():
        raise InputError(
            "this case needs spe_perm.dat, the permeabilities of SPE10 model 2, which msdd does "
            "not ship: make bench SPE10=/path/to/spe_perm.dat"
        )
    medium = media.read(path, shape=(60, 220, 85))
    assert isinstance(medium, media.Medium)
    return pressure(replace(medium.layers(*layers), cell_size=(20.0, 10.0, 2.0)), "y")


def anisotropy(shape: tuple[int, ...], seed: int) -> System:
    """Principal values from 1 to 1e6 on axes turned by 30 degrees about z, and in 3D about x.

    Their logarithms are uniform, independent, and smooth over four cells.
    """
    rng, d = np.random.default_rng(seed), len(shape)
    cells = (*(1,) * (3 - d), *shape[::-1])
    noise = [gaussian_filter(rng.standard_normal(cells), 4, mode="wrap") for _ in range(3)]
    domain = Domain(media.Medium(np.array([10 ** (6 * ndtr(z / z.std())) for z in noise])))
    cos, sin = np.cos(np.pi / 6), np.sin(np.pi / 6)
    about_z = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    about_x = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
    turn = fem.Constant(domain.mesh, (about_x @ about_z if d == 3 else about_z[:2, :2]).copy())
    flow = PressureDrop(domain, "x")
    a, L = forms.elliptic(flow.V, turn * domain.kappa * turn.T, fem.Constant(domain.mesh, 0.0))
    return System.assemble(a, L, flow.bcs)


def elasticity(shape: tuple[int, ...], seed: int) -> System:
    """Fibres and grains 1e5 times as stiff as their matrix, clamped on one side, under gravity."""
    domain = Domain(media.channels_and_inclusions(shape, contrast=1e5, seed=seed))
    mesh, d, poisson = domain.mesh, len(shape), 0.4
    V = fem.functionspace(mesh, ("Lagrange", 1, (d,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    mu, lam = 0.5 / (1 + poisson), poisson / ((1 + poisson) * (1 - 2 * poisson))
    stress = 2 * mu * ufl.sym(ufl.grad(u)) + lam * ufl.div(u) * ufl.Identity(d)
    a = domain.kappa * ufl.inner(stress, ufl.grad(v)) * ufl.dx(degree=2)
    clamped = fem.locate_dofs_topological(V, d - 1, domain.side(0, False))
    bcs = [fem.dirichletbc(np.zeros(d), clamped, V)]
    system = System.assemble(a, -v[d - 1] * ufl.dx(degree=2), bcs)
    return replace(system, points=V.tabulate_dof_coordinates()[:, :d])


def stokes(shape: tuple[int, ...], seed: int) -> System:
    """The Q2 stream function of a random force in a closed box."""
    domain = Domain(media.Medium(np.ones((1, 1, *shape[::-1]))))
    mesh = domain.mesh
    V = fem.functionspace(mesh, ("Lagrange", 2))
    force = fem.Function(fem.functionspace(mesh, ("DG", 0, (2,))))
    force.x.array[:] = np.random.default_rng(seed).standard_normal(len(force.x.array))
    walls = np.concatenate([domain.side(axis, high) for axis in (0, 1) for high in (False, True)])
    bcs = [fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, walls), V)]
    return System.assemble(*forms.stokes(V, force), bcs)
