"""The elliptic problem on the unit square, compiled once for any medium and load."""

from contextlib import ExitStack

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from ufl import Form

from msdd.errors import ConvergenceError
from msdd.forms import elliptic
from msdd.media import Medium
from msdd.problem import LinearProblem
from msdd.reproduce.run import Outcome, Run


class Square:
    """A mesh with one square for each cell of a medium, and the forms on it. Collective."""

    def __init__(self, comm: MPI.Comm, shape: tuple[int, int], cell: str, tensor: bool) -> None:
        domain = mesh.create_unit_square(comm, *shape, mesh.CellType[cell])
        V = fem.functionspace(domain, ("Lagrange", 1))
        Q = fem.functionspace(domain, ("DG", 0, (2, 2) if tensor else ()))
        self._kappa, self._f = fem.Function(Q), fem.Function(V)
        self._pose(V, shape, *elliptic(V, self._kappa, self._f))

    def _pose(self, V: fem.FunctionSpace, shape: tuple[int, int], a: Form, L: Form) -> None:
        self._shape = np.array(shape)
        self._nodes = V.tabulate_dof_coordinates()[:, :2]
        self._centres = self._kappa.function_space.tabulate_dof_coordinates()[:, :2]
        self._g, self._u = fem.Function(V), fem.Function(V)
        self._a, self._L = fem.form(a), fem.form(L)
        rim = np.isclose(np.abs(self._nodes - 0.5).max(axis=1), 0.5)
        self._bcs = [fem.dirichletbc(self._g, np.flatnonzero(rim).astype(np.int32))]

    def solve(self, run: Run, media: tuple[Medium, Medium]) -> Outcome:
        """Set up the run's method on its media, and solve."""
        setting = run.setting
        self._set_coefficient(media, run.medium.angle, setting.tensor_angle)
        self._set_load(setting.load)
        problem = LinearProblem(
            self._a,
            self._L,
            bcs=self._bcs,
            u=self._u,
            method=run.method,
            petsc_options_prefix="reproduce_",
            petsc_options={
                "ksp_norm_type": setting.norm,
                "ksp_rtol": setting.rtol,
                "ksp_max_it": setting.cap or setting.max_iterations,
                # At a high contrast the residual's 2-norm rises far on its way down.
                "ksp_divtol": 1e300,
            },
        )
        residual = problem.b.duplicate()
        with ExitStack() as stack:
            for held in (problem.A, problem.b, problem.x, problem.solver, problem.preconditioner):
                stack.callback(held.destroy)
            stack.callback(residual.destroy)
            try:
                problem.solve()
            except ConvergenceError:
                if setting.cap is None or problem.report.iterations != setting.cap:
                    raise
            problem.A.mult(problem.x, residual)
            residual.axpy(-1.0, problem.b)
            values = np.array([medium.permeability for medium in media])
            contrast = float(values.max() / values.min())
            return Outcome(problem.report, contrast, residual.norm() / problem.b.norm())

    def _set_coefficient(self, media: tuple[Medium, Medium], angle: float, further: float) -> None:
        turn, axes = _rotation(angle), _rotation(angle + further)
        cell, within = np.divmod(((self._centres - 0.5) @ turn + 0.5) * self._shape, 1)
        x, y = (cell.astype(np.intp) % self._shape).T
        lower, upper = (medium.permeability[:, 0, y, x] for medium in media)
        values = np.where(within[:, 0] > within[:, 1], lower, upper)
        if self._kappa.ufl_shape:
            values = np.einsum("ik,kc,jk->cij", axes, values[:2], axes)
        self._kappa.x.array[:] = values.ravel()

    def _set_load(self, load: str) -> None:
        self._g.x.array[:] = 1 - self._nodes[:, 0] if load == "drop" else 0.0
        self._f.x.array[:] = float(load == "unit")
        if load == "cosines":
            x, y = self._nodes.T
            for s, t in ((x, y), (y, x)):
                self._g.x.array[:] += (1 - t) * np.cos(np.pi * s) + t * np.cos(2 * np.pi * s)
        if load == "random":
            # By position, so that it is the same on any number of ranks.
            i, j = np.rint(self._nodes * self._shape).astype(np.intp).T
            self._f.x.array[:] = np.random.default_rng(0).standard_normal(self._shape + 1)[i, j]


def _rotation(degrees: float) -> np.ndarray:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])
