"""The solvers that msdd is compared with."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.system import KRYLOV_OPTIONS, Run, System, Unfinished
from msdd import MsddError

SYSTEM_PYTHON = Path("/usr/bin/python3")


@dataclass(frozen=True)
class Peer:
    """A solver that runs in a child process, which inherits the core that this one is pinned to.

    Attributes:
        name: Its name in the table.
        options: For PETSc.
        debian: Whether it needs the system's PETSc, which has hypre, CHOLMOD and a faster MUMPS.
    """

    name: str
    options: Mapping[str, str]
    debian: bool = False

    @property
    def direct(self) -> bool:
        """Whether it is a factorisation."""
        return self.options.get("pc_type") == "cholesky"

    def solve(self, saved: Path, limit: float) -> Run | Unfinished:
        """Set up from nothing and solve a saved system, or say why there is no answer.

        A limit of zero seconds means none.
        """
        result = saved.with_name("result.npz")
        setup = result.with_suffix(".setup")
        setup.unlink(missing_ok=True)
        options = json.dumps({**KRYLOV_OPTIONS, **self.options})
        argv = [
            str(Path(__file__).with_name("child.py")),
            str(saved),
            str(result),
            options,
            str(limit),
        ]
        if self.debian:
            child = run_system_python(*argv)
        else:
            child = subprocess.run(
                [sys.executable, *argv], capture_output=True, text=True, check=False
            )
        if child.returncode == -signal.SIGALRM:
            iterated = limit - float(setup.read_text()) if setup.exists() else None
            return Unfinished(f"stopped after {limit:.1f} s", iterated)
        if child.returncode:
            cause = (child.stderr.strip().splitlines() or [f"exit {child.returncode}"])[-1]
            needs = ", which needs Debian's python3-petsc4py" if self.debian else ""
            raise MsddError(f"{self.name} failed{needs}: {cause}")
        with np.load(result) as run:
            if not run["converged"]:
                return Unfinished(f"no convergence in {run['iterations']} iterations")
            return Run(run["x"], int(run["iterations"]), *map(float, run["seconds"]))


def save(system: System, path: Path) -> None:
    """Write a system for the children. That is not timed."""
    indptr, indices, values = system.A.getValuesCSR()
    points = np.zeros((0, 0))
    if system.elastic:
        points = system.V.tabulate_dof_coordinates()[:, : system.V.mesh.geometry.dim]
    np.savez(path, indptr=indptr, indices=indices, values=values, b=system.b.array_r, points=points)


def run_system_python(*argv: str) -> subprocess.CompletedProcess[str]:
    """Run the system's Python so that it finds the system's petsc4py, and nothing of ours."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PETSC_", "PYTHON", "SLEPC_"))
    }
    # Without PETSc's development package Debian has no default build for petsc4py to look in.
    if builds := sorted(Path("/usr/lib/petscdir").glob("petsc*/*-real")):
        environment["PETSC_DIR"] = str(builds[-1])
    return subprocess.run(
        [SYSTEM_PYTHON, *argv], env=environment, capture_output=True, text=True, check=False
    )


def boomeramg(*, threshold: float) -> Peer:
    """Return CG with hypre's BoomerAMG, tuned for low complexity; 0.5 suits 3D and 0.25 2D."""
    options = {
        "coarsen_type": "HMIS",
        "interp_type": "ext+i",
        "P_max": "4",
        "strong_threshold": str(threshold),
    }
    named = {f"pc_hypre_boomeramg_{name}": value for name, value in options.items()}
    return Peer(
        "BoomerAMG", {"pc_type": "hypre", "pc_hypre_type": "boomeramg", **named}, debian=True
    )


def _cholesky(name: str, options: Mapping[str, str]) -> Peer:
    plain = {"ksp_type": "preonly", "ksp_norm_type": "none", "pc_type": "cholesky"}
    package = {"pc_factor_mat_solver_type": name.lower(), "pc_factor_mat_ordering_type": "external"}
    return Peer(name, {**plain, **package, **options}, debian=True)


def all_peers(system: System, dimension: int) -> list[Peer]:
    """Every peer, with the likely winners first, since those that follow get a time limit."""
    tuned = {
        "pc_gamg_threshold": "0.02",
        "pc_gamg_aggressive_coarsening": "0",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": "1",
        "mg_levels_pc_type": "sor",
    }
    amg = [boomeramg(threshold=0.5 if dimension == 3 else 0.25)]
    gamg = [Peer("GAMG, tuned", {"pc_type": "gamg", **tuned}), Peer("GAMG", {"pc_type": "gamg"})]
    if dimension == 3:
        direct = [_cholesky("CHOLMOD", {}), _cholesky("MUMPS", {})]
    else:  # a minimum-degree order costs less here than nested dissection saves
        direct = [
            _cholesky("MUMPS", {"mat_mumps_icntl_7": "2"}),
            _cholesky("CHOLMOD", {"mat_cholmod_nmethods": "2"}),
        ]
    pyamg = [Peer("PyAMG, aggregation", {"pyamg": "aggregation"})]
    if system.elastic:
        return [*direct, *gamg, *amg, *pyamg]
    pyamg.append(Peer("PyAMG, classical", {"pyamg": "classical"}))
    return [*amg, *direct, *gamg, *pyamg] if dimension == 3 else [*direct, *amg, *gamg, *pyamg]
