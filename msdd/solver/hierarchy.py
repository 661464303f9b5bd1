"""The set-up: coarsen level by level, then factorise what the cycle solves with."""

from dataclasses import replace

from msdd.decomposition.agglomerates import agglomerate
from msdd.decomposition.discretisation import Discretisation, Geometry, Space
from msdd.decomposition.matrix import Matrix
from msdd.decomposition.patches import Plan
from msdd.solver.coarsening import COARSE_ROUNDING, Coarsened, coarsen, level_report
from msdd.solver.direct import DirectSolver
from msdd.solver.level import Level
from msdd.solver.method import Method
from msdd.solver.timer import Timer


class Hierarchy:
    """The levels of a preconditioner. Building and destroying it are collective.

    Attributes:
        method: The parts, with nothing left to choose.
        levels: Those that have a smoother.
        direct: The direct solvers by name.
        apply: The preconditioner, on the owned part of a vector.
    """

    def __init__(
        self, problem: Discretisation, geometry: Geometry, method: Method, prefix: str
    ) -> None:
        comm, timer = problem.space.comm, Timer()
        self.method = method = method.settled(geometry)
        steps, last = _descend(problem, geometry, method, prefix, timer)
        finest = steps[0]
        self.direct: dict[str, DirectSolver] = {}
        if method.line_solves is not None:
            with timer.phase("lines"):
                lines = method.line_solves.solver(finest.space, finest.A, finest.rounding, prefix)
                self.direct["lines"] = lines
        with timer.phase("smoothers"):
            self.levels = [Level(s.space, s.A, s.R, s.subdomains, s.rounding) for s in steps]
        reports = [
            replace(step.report, largest_subdomain=int(level.largest_subdomain))
            for step, level in zip(steps, self.levels, strict=True)
        ]
        if last is not None:
            reports.append(level_report(*last))
            with timer.phase("coarsest"):
                self.direct["coarsest"] = DirectSolver(
                    *last, COARSE_ROUNDING, prefix + "msdd_coarse_"
                )
        solves = {name: solver.solve for name, solver in self.direct.items()}
        self.apply = method.cycle.preconditioner(
            self.levels, solves.get("coarsest"), solves.get("lines")
        )

        self.reports = (replace(reports[0], dofs=problem.space.dofs.total), *reports[1:])
        self.warnings = tuple(warning for step in steps for warning in step.warnings)
        self.indicators = finest.indicators
        held = [level.nbytes for level in self.levels] + [s.nbytes for s in self.direct.values()]
        self.nbytes = comm.allreduce(int(sum(held)))
        self.seconds = timer.seconds(comm)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for solver in self.direct.values():
            solver.destroy()


def _descend(
    problem: Discretisation, geometry: Geometry, method: Method, prefix: str, timer: Timer
) -> tuple[list[Coarsened], tuple[Space, Matrix] | None]:
    """The levels that get a smoother, and the coarsest one if there is a coarse space."""
    with timer.phase("patches"):
        plan: Plan = method.patches.plan(problem.space.comm, geometry)
    steps: list[Coarsened] = []
    while True:
        step, following = coarsen(problem, plan, method, len(steps), prefix, timer)
        steps.append(step)
        if following is None:
            return steps, None
        problem, plan = following, plan.coarser()
        if len(steps) + 1 >= (method.levels or 2):
            with timer.phase("matrices"):
                return steps, (problem.space, agglomerate(problem, None).assemble())
