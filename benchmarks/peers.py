"""The solvers that msdd is compared with."""

import json
import os
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from benchmarks.system import KRYLOV_OPTIONS, Run, System
from msdd import MsddError

SYSTEM_PYTHON = Path("/usr/bin/python3")


class Peer(Protocol):
    """A named solver."""

    @property
    def name(self) -> str:
        """Its name in the table."""

    def solve(self, system: System) -> Run:
        """Set up from nothing and solve, timing the two."""


@dataclass(frozen=True)
class SystemPetsc:
    """A solver of the system's PETSc, which has hypre where DOLFINx's wheel has none.

    It runs in a child process, which inherits the core that this one is pinned to.
    """

    name: str
    options: Mapping[str, str]

    def solve(self, system: System) -> Run:
        """Set up from nothing and solve. Passing the system to the child is not timed."""
        indptr, indices, values = system.A.getValuesCSR()
        with tempfile.TemporaryDirectory() as folder:
            given, result = Path(folder, "system.npz"), Path(folder, "result.npz")
            np.savez(given, indptr=indptr, indices=indices, values=values, b=system.b.array_r)
            script = Path(__file__).with_name("petsc_child.py")
            options = json.dumps({**KRYLOV_OPTIONS, **self.options})
            child = run_system_python(str(script), str(given), str(result), options)
            if child.returncode:
                cause = (child.stderr.strip().splitlines() or [f"exit {child.returncode}"])[-1]
                raise MsddError(
                    f"{self.name} failed under {SYSTEM_PYTHON}, which needs Debian's "
                    f"python3-petsc4py: {cause}"
                )
            with np.load(result) as saved:
                return Run(saved["x"], int(saved["iterations"]), *map(float, saved["seconds"]))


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
    return SystemPetsc(
        "BoomerAMG",
        {
            "pc_type": "hypre",
            "pc_hypre_type": "boomeramg",
            "pc_hypre_boomeramg_coarsen_type": "HMIS",
            "pc_hypre_boomeramg_interp_type": "ext+i",
            "pc_hypre_boomeramg_P_max": "4",
            "pc_hypre_boomeramg_strong_threshold": str(threshold),
        },
    )
