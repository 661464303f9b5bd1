"""How near the machine's limits the kernels run, on one core: `python -m benchmarks.limits`."""

from collections.abc import Callable
from timeit import repeat

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

import numpy as np
from threadpoolctl import threadpool_limits

import msdd
from benchmarks import problems
from msdd.kernels.lanes import LANES
from msdd.linalg.direct import direct_solver
from msdd.linalg.local_solver import LocalSolver
from msdd.linalg.rounding import COARSE, FINE


def seconds(work: Callable[[], object], runs: int = 5) -> float:
    """The fastest of some runs."""
    return min(repeat(work, number=1, repeat=runs))


def main() -> None:
    """Time the kernels on the 3D anisotropy case, beside a dot product and DGEMM."""
    system = problems.anisotropy((64, 64, 64), 0)
    ksp = PETSc.KSP().create()
    ksp.setOperators(system.A)
    pc = msdd.attach(ksp, system.a, system.bcs, method=msdd.Method(threads=1))
    ksp.setUp()
    hierarchy = pc.getPythonContext().hierarchy
    level, coarsest = hierarchy.levels[0], hierarchy.direct["coarsest"]
    x, store = level.spread(np.ones(level.owned)), level.solver._stores[0]
    coarse = level.restrict(x[: level.owned])

    long, square = np.ones(50_000_000), np.ones((1500, 1500))
    bandwidth = long.nbytes / seconds(lambda: long @ long)
    other = square.copy()
    peak = 2 * len(square) ** 3 / seconds(lambda: square @ other)
    print(f"memory {bandwidth / 1e9:.1f} GB/s, DGEMM {peak / 1e9:.1f} GFlop/s")

    streams = {
        "sweep": (level.solver.nbytes, lambda: level.sweep(x, level.zeros(), backward=False)),
        "matrix times vector": (12 * level.A.nnz, lambda: level.times(x)),
        "coarsest solve": (2 * coarsest.nbytes, lambda: coarsest.solve(coarse)),
    }
    for name, (size, work) in streams.items():
        rate = size / seconds(work)
        print(f"{name:<28}{rate / 1e9:6.1f} GB/s     {rate / bandwidth:4.0%}")

    f, L = store.factors, coarsest._L
    panel = np.arange(len(f.first)) - np.repeat(f.panel_ptr[:-1], np.diff(f.panel_ptr))
    rows = np.repeat(np.diff(L.row_ptr) + L.start[:-1], np.diff(L.start)) - np.arange(L.start[-1])
    colours = hierarchy._steps[0].subdomains.colours
    factorisations = {
        "subdomains' factors": (
            4 * LANES * ((4 * panel + 2.0 - f.first) ** 2).sum(),
            lambda: LocalSolver(level.A, store._sets, FINE, colours),
        ),
        "coarsest factor": (
            (rows**2.0).sum(),
            lambda: direct_solver(*hierarchy._last, COARSE, "limits_"),
        ),
    }
    for name, (flops, factorise) in factorisations.items():
        rate = flops / seconds(factorise, 3)
        print(f"{name:<28}{rate / 1e9:6.1f} GFlop/s  {rate / peak:4.0%}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
