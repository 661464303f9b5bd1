"""The linear system that every solver gets, and what each hands back."""

from dataclasses import dataclass
from typing import Self

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import dolfinx.fem.petsc
import numpy as np
import ufl
from numpy.typing import NDArray

from msdd.assembly.flags import with_fast_flags

# CG's stopping rule, the same for all.
KRYLOV_OPTIONS = {
    "ksp_type": "cg",
    "ksp_norm_type": "natural",
    "ksp_rtol": "1e-8",
    "ksp_max_it": "5000",
}


@dataclass(frozen=True)
class System:
    """``A x = b``, with the form and the boundary conditions that it came from."""

    a: ufl.Form
    bcs: list[dolfinx.fem.DirichletBC]
    A: PETSc.Mat
    b: PETSc.Vec
    points: NDArray[np.float64] | None = None  # of the nodes, where rigid motions help a peer

    @classmethod
    def assemble(cls, a: ufl.Form, L: ufl.Form, bcs: list[dolfinx.fem.DirichletBC]) -> Self:
        """Assemble with zeros in the Dirichlet entries of ``b``, which msdd takes out for itself.

        Those rows have a diagonal of 1 in any units, and would distort a peer's stopping rule.
        """
        bilinear = dolfinx.fem.form(a, jit_options=with_fast_flags(None))
        A = dolfinx.fem.petsc.assemble_matrix(bilinear, bcs=bcs)
        A.assemble()
        b = dolfinx.fem.petsc.assemble_vector(dolfinx.fem.form(L))
        dolfinx.fem.petsc.apply_lifting(b, [bilinear], bcs=[bcs])
        b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        dolfinx.fem.petsc.set_bc(b, bcs, alpha=0.0)
        return cls(a, bcs, A, b)

    def energy_norm(self, x: NDArray[np.float64]) -> float:
        """Return ``sqrt(x' A x)``."""
        vector, product = self.A.createVecs()
        vector.array[:] = x
        self.A.mult(vector, product)
        return float(np.sqrt(vector.dot(product)))


@dataclass(frozen=True)
class Run:
    """One set-up and solve."""

    solution: NDArray[np.float64]
    iterations: int
    setup_seconds: float
    solve_seconds: float

    @property
    def seconds(self) -> float:
        """The time to solution."""
        return self.setup_seconds + self.solve_seconds


@dataclass(frozen=True)
class Unfinished:
    """Why a peer has no answer, and how long it had iterated by then."""

    reason: str
    solve_seconds: float | None = None
