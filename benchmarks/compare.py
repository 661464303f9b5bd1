"""Timing msdd and its peers on one system, and checking that they agree."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import msdd
from benchmarks import problems
from benchmarks.peers import Peer, save
from benchmarks.system import KRYLOV_OPTIONS, Run, System, Unfinished

# The largest relative difference between two answers, in the energy norm.
AGREEMENT = 1e-5


@dataclass(frozen=True)
class Comparison:
    """The fastest run of each solver.

    Attributes:
        own: msdd's.
        peers: Each peer's, or why it has none.
        differences: Each peer's distance from msdd's answer, relative, in the energy norm.
        iterative: The names of the peers that iterate.
    """

    own: Run
    peers: dict[str, Run | Unfinished]
    differences: dict[str, float]
    iterative: tuple[str, ...] = ()

    @property
    def fastest(self) -> tuple[str, Run]:
        """The fastest peer."""
        runs = [(name, run) for name, run in self.peers.items() if isinstance(run, Run)]
        return min(runs, key=lambda item: item[1].seconds)

    @property
    def ratio(self) -> float:
        """The time that msdd takes, over that of the fastest peer."""
        return self.own.seconds / self.fastest[1].seconds

    @property
    def further(self) -> str:
        """What a further right-hand side costs, beside the fastest solve of an iterative peer."""
        times = {name: t for name in self.iterative if (t := self.peers[name].solve_seconds)}
        if not times:
            return "unknown, since no iterative peer got to its solve"
        name = min(times, key=times.__getitem__)
        bound = "" if isinstance(self.peers[name], Run) else "at most "
        return f"{bound}{self.own.solve_seconds / times[name]:.2f} of {name}"

    def __str__(self) -> str:
        lines = ["solver              iterations   set-up s    solve s    total s   difference"]
        for name, run in {"msdd": self.own, **self.peers}.items():
            if isinstance(run, Unfinished):
                lines.append(f"{name:<22}{run.reason}")
                continue
            times = (run.setup_seconds, run.solve_seconds, run.seconds)
            row = f"{name:<20}{run.iterations:>10}" + "".join(f"{t:>11.2f}" for t in times)
            lines.append(row + (f"{self.differences[name]:>13.1e}" if name in self.peers else ""))
        lines.append(f"a further right-hand side: {self.further}")
        return "\n".join([*lines, f"msdd / {self.fastest[0]}: {self.ratio:.2f}"])


def compare(system: System, peers: Sequence[Peer], *, repeats: int, patience: float) -> Comparison:
    """Run msdd and every peer once, and then msdd and the fastest peer by turns.

    A peer is stopped once it has taken `patience` seconds more than the fastest before it.
    """
    own, runs = solve_with_msdd(system), dict[str, Run | Unfinished]()
    with tempfile.TemporaryDirectory() as folder:
        save(system, saved := Path(folder, "system.npz"))
        for peer in peers:
            times = [run.seconds for run in runs.values() if isinstance(run, Run)]
            runs[peer.name] = peer.solve(saved, patience + min(times) if times else 0.0)
        if not any(isinstance(run, Run) for run in runs.values()):
            raise msdd.MsddError(f"no peer gave an answer: {runs}")
        name, best = Comparison(own, runs, {}).fastest
        for _ in range(repeats - 1):
            own = min(own, solve_with_msdd(system), key=lambda run: run.seconds)
            again = next(peer for peer in peers if peer.name == name).solve(saved, 0.0)
            if isinstance(again, Run) and again.seconds < best.seconds:
                runs[name] = best = again

    size = system.energy_norm(own.solution)
    differences = {
        name: system.energy_norm(run.solution - own.solution) / size
        for name, run in runs.items()
        if isinstance(run, Run)
    }
    for name, difference in differences.items():
        if not difference <= AGREEMENT:
            raise msdd.MsddError(f"msdd and {name} differ by {difference:.1e} in the energy norm")
    return Comparison(own, runs, differences, tuple(p.name for p in peers if not p.direct))


def first_use() -> float:
    """The seconds that it takes to solve some small systems, and so compile or load the kernels."""
    return sum(solve_with_msdd(problems.anisotropy((n, n, n), 0)).seconds for n in (8, 40))


def solve_with_msdd(system: System) -> Run:
    """Time all that msdd needs beyond the assembled system, with its default method."""
    ksp = PETSc.KSP().create(system.A.comm)
    ksp.setOptionsPrefix("benchmark_")
    options = PETSc.Options("benchmark_")
    for name, value in KRYLOV_OPTIONS.items():
        if name != "ksp_type":  # CG, flexible if the cycle needs it
            options[name] = value
    ksp.setOperators(system.A)
    x = system.A.createVecRight()

    start = perf_counter()
    msdd.attach(ksp, system.a, system.bcs)
    ksp.setFromOptions()
    ksp.setUp()
    ready = perf_counter()
    ksp.solve(system.b, x)
    run = Run(x.array.copy(), ksp.getIterationNumber(), ready - start, perf_counter() - ready)

    reason = ksp.getConvergedReason()
    ksp.destroy()
    if reason <= 0:
        raise msdd.ConvergenceError(f"msdd did not converge: KSPConvergedReason {reason}")
    return run
