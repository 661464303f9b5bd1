"""Timing msdd and its peers on one system, and checking that they agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import msdd
from benchmarks.peers import Peer
from benchmarks.system import KRYLOV_OPTIONS, Run, System

# The largest relative difference between two answers, in the energy norm.
AGREEMENT = 1e-5


@dataclass(frozen=True)
class Comparison:
    """The fastest run of each solver.

    Attributes:
        first_use: msdd's first run, which compiles or loads its kernels and is not compared.
        own: msdd's fastest later run.
        peers: Each peer's fastest run, by name.
        differences: Each peer's distance from msdd's answer, relative, in the energy norm.
    """

    first_use: Run
    own: Run
    peers: dict[str, Run]
    differences: dict[str, float]

    @property
    def ratio(self) -> float:
        """The time that msdd takes, over that of the fastest peer."""
        return self.own.seconds / min(run.seconds for run in self.peers.values())

    def __str__(self) -> str:
        lines = ["solver        iterations   set-up s    solve s    total s   difference"]
        for name, run in {"msdd": self.own, **self.peers}.items():
            times = (run.setup_seconds, run.solve_seconds, run.seconds)
            row = f"{name:<14}{run.iterations:>10}" + "".join(f"{t:>11.2f}" for t in times)
            lines.append(row + (f"{self.differences[name]:>13.1e}" if name in self.peers else ""))
        lines.append(f"msdd / fastest peer: {self.ratio:.2f}")
        lines.append(f"msdd's first run, left out above: {self.first_use.seconds:.2f} s")
        return "\n".join(lines)


def compare(system: System, peers: Sequence[Peer], *, repeats: int) -> Comparison:
    """Run the solvers by turns, so that a busy spell of the machine falls on all of them."""
    first_use = _solve_with_msdd(system)
    rounds = [
        [_solve_with_msdd(system), *(peer.solve(system) for peer in peers)] for _ in range(repeats)
    ]
    own, *others = (min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
    fastest = {peer.name: run for peer, run in zip(peers, others, strict=True)}

    size = system.energy_norm(own.solution)
    differences = {
        name: system.energy_norm(run.solution - own.solution) / size
        for name, run in fastest.items()
    }
    for name, difference in differences.items():
        if not difference <= AGREEMENT:
            raise msdd.MsddError(f"msdd and {name} differ by {difference:.1e} in the energy norm")
    return Comparison(first_use, own, fastest, differences)


def _solve_with_msdd(system: System) -> Run:
    """Time all that msdd needs beyond the assembled system, with its default method."""
    ksp = PETSc.KSP().create(system.A.comm)
    ksp.setOptionsPrefix("benchmark_")
    options = PETSc.Options("benchmark_")
    for name, value in KRYLOV_OPTIONS.items():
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
