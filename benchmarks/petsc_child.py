"""Solve a saved system with PETSc: ``petsc_child.py SYSTEM.npz RESULT.npz OPTIONS_AS_JSON``.

This runs under the system's Python, so it imports nothing from msdd.
"""

import json
import sys
from time import perf_counter

from petsc4py import PETSc

import numpy as np


def main(given: str, result: str, options: str) -> None:
    """Time the set-up and the solve, and save them with the solution."""
    with np.load(given) as system:
        size = len(system["b"])
        rows, columns = (system[name].astype(PETSc.IntType) for name in ("indptr", "indices"))
        A = PETSc.Mat().createAIJ((size, size), csr=(rows, columns, system["values"]))
        x, b = A.createVecs()
        b.array[:] = system["b"]
    for name, value in json.loads(options).items():
        PETSc.Options()[name] = value
    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setFromOptions()

    start = perf_counter()
    ksp.setUp()
    ready = perf_counter()
    ksp.solve(b, x)
    seconds = (ready - start, perf_counter() - ready)

    if ksp.getConvergedReason() <= 0:
        sys.exit(f"no convergence: KSPConvergedReason {ksp.getConvergedReason()}")
    np.savez(result, x=x.array, iterations=ksp.getIterationNumber(), seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
