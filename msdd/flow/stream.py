"""Flow in 2D: one velocity that meets the constraints, plus the curl of a stream function."""

import numpy as np
import ufl
from dolfinx import fem

from msdd.flow.conditions import NormalFlux, NoSlip, Pressure, Velocity
from msdd.flow.fields import anywhere, assembled
from msdd.flow.linear import Settings, VectorProblem
from msdd.flow.mixed import MixedProblem
from msdd.flow.tied import stream_space
from msdd.kernels.base import Array
from msdd.solver.report import Report

#: The error's energy norm may be so many times `ksp_rtol` of the solution's.
_SLACK = 10.0
_MOST_SOLVES = 3


class StreamSolver:
    """Solves a mixed problem by EGLW Remark 4.1. Collective."""

    def __init__(self, problem: MixedProblem) -> None:
        self._problem, self._spaces = problem, problem.spaces
        boundary, law = problem.boundary, problem.law
        self._stream = stream_space(boundary, problem.graph, law.degree)
        self._tree = problem.tree(self._stream.exits)
        shut = ~boundary.has(Pressure)
        self._free = ~self._spaces.on_facets(boundary.cells[shut], boundary.local[shut])

        # The symmetric stress would bend a channel's flow at an opening where it is left free.
        sticking = (NoSlip, Velocity, NormalFlux, *([Pressure] if law.symmetric else []))
        self._walls = boundary.measure(boundary.has(*sticking))
        self._u = fem.Function(self._spaces.velocities)
        v = ufl.TestFunction(self._spaces.velocities)
        self._action = fem.form(law.form(self._u, v, self._walls))

    def solve(self, settings: Settings) -> tuple[Array, fem.Function, Report | None]:
        """Return the velocity's vector, the pressure and the report."""
        problem, data, V = self._problem, self._problem.data, self._stream.V
        trial, test = ufl.curl(ufl.TrialFunction(V)), ufl.curl(ufl.TestFunction(V))
        load = data.force + data.openings
        with settings.unloaded(problem.law.form(trial, test, self._walls), self._stream.bc) as ksp:
            start = problem.conservative(self._tree, data.inflow, data.sources)
            u = self._relaxed(ksp, start, load)
            if self._stream.inlets:
                u += self._through_loops(ksp, load - self._apply(u))
        return u, problem.pressure(self._pressure(self._apply(u) - load)), ksp.summary

    def _apply(self, u: Array) -> Array:
        self._u.x.array[:] = u
        return assembled(self._action)

    def _dot(self, x: Array, y: Array) -> Array:
        owned = self._spaces.velocities.dofmap.index_map.size_local
        return self._spaces.mesh.comm.allreduce(x[..., :owned] @ y[..., :owned].T)

    def _relaxed(self, ksp: VectorProblem, u: Array, load: Array | float) -> Array:
        """A velocity plus the curl that balances the load.

        A start that runs along a tree has far more energy than the solution, and so has the first
        residual. So the solve goes on until its residual is small beside the solution.
        """
        spaces, solver = self._spaces, ksp.solver
        rough = anywhere(spaces.mesh.comm, u)
        rtol, atol = solver.getTolerances()[:2]
        action = self._apply(u)
        for _ in range(_MOST_SOLVES):
            residual = spaces.curl_transposed(self._stream.V, self._free * (load - action))
            u = u + self._free * spaces.curl(ksp.solve_for(residual))
            if not rough or solver.getNormType() != solver.NormType.NATURAL:
                break
            action = self._apply(u)
            goal = _SLACK * rtol * abs(self._dot(u, action)) ** 0.5
            if solver.getResidualNorm() <= max(goal, atol):
                break
            solver.setTolerances(atol=max(goal, atol))
        solver.setTolerances(atol=atol)
        return u

    def _through_loops(self, ksp: VectorProblem, residual: Array) -> Array:
        """The flow between openings on different loops of the boundary, at a solve each."""
        boundary, flows = self._problem.boundary, []
        for inlet in self._stream.inlets:
            fluxes = np.zeros(self._tree.onward.shape)
            fluxes[boundary.cells[inlet], boundary.local[inlet]] = -1.0
            start = self._problem.conservative(self._tree, self._spaces.with_fluxes(fluxes), 0.0)
            flows.append(self._relaxed(ksp, start, 0.0))
        basis = np.array(flows)
        energies = self._dot(basis, np.array([self._apply(flow) for flow in flows]))
        return np.linalg.solve(energies, self._dot(basis, residual)) @ basis

    def _pressure(self, residual: Array) -> Array:
        """The values of the `p` for which ``(p, div v)`` is the residual.

        The dofs inside a cell give the pressure there up to a constant, and a facet's flux gives
        the step between two constants.
        """
        spaces = self._spaces
        shapes = spaces.local(residual)[:, spaces.inner_dofs] @ spaces.inner_inverse
        rest = spaces.local(residual - spaces.total(shapes @ spaces.divergence))
        drops = rest[:, spaces.facet_dofs[:, 0]] / spaces.outward
        return shapes + self._tree.potential(drops)[:, None]
