"""Whether coarsening pays, judged from a sample of the cores before it is paid for.

Where a form has a wide local kernel, as curl-curl or nearly incompressible elasticity have, the
coarse space nears the size of the problem, and a Cholesky factor of the problem itself is cheaper.
The costs come from counts and not from a clock, so the choice is the same in every run.
"""

from mpi4py import MPI

import numpy as np

from msdd.coarse.spectral.modes import ModeSearch
from msdd.decomposition.decomposed import Decomposed
from msdd.errors import InputError
from msdd.kernels.base import Array, Lists
from msdd.linalg.factor_cost import FactorCost, estimate
from msdd.parallel.exchange import together
from msdd.parallel.matrix import Matrix
from msdd.parallel.memory import available_bytes
from msdd.parallel.ragged import as_csr, pattern
from msdd.parallel.space import Space

#: How many of each rank's cores are looked at.
_SAMPLE = 32

#: A coarse space with less than this share of the unknowns is cheap beside the finest level.
_CHEAP_SHARE = 0.08

#: Seconds of coarsening that nobody minds. A smaller problem always gets its levels.
_CHEAP_SECONDS = 0.1

#: How often the coarsest level is solved with, and how often a direct solver is.
_COARSE_SOLVES, _DIRECT_SOLVES = 15, 3


def reason_for_cholesky(level: Decomposed, search: ModeSearch) -> str | None:
    """Why a direct solve should take the place of coarsening, if it should. Collective.

    Raises:
        InputError: If coarsening cannot pay, and neither method fits in the memory.
    """
    comm, cores = level.space.comm, level.cover.patches
    n, k = _sample(search)
    sums = np.array([k.sum(), (k * k).sum(), (n * k).sum(), (n * k * (k + n / 4)).sum()])
    modes, squares, entries, work = comm.allreduce(sums * cores.owned / max(len(k), 1))
    share = modes / max(level.space.free_dofs(), 1)
    if share < _CHEAP_SHARE:
        return None
    typical, unit = squares / modes, _factor_for_one_mode(level)
    coarse = FactorCost(unit.flops * typical**3, unit.bytes * typical**2)
    # Subspace iteration takes about a nanosecond for each unit of `work`.
    coarsening = 1e-9 * work + _seconds(coarse, cores.total, _COARSE_SOLVES)
    if coarsening < _CHEAP_SECONDS:
        return None
    direct = estimate(level.space, level.A)
    if coarsening < _seconds(direct, level.space.nodes.total, _DIRECT_SOLVES):
        return None
    reason = f"the coarse space would have about {share:.0%} of the unknowns"
    room = comm.size * comm.allreduce(available_bytes(), op=MPI.MIN)
    if direct.bytes <= room:
        return f"{reason}, so a Cholesky factor solves the problem instead"
    if (spectral := coarse.bytes + 12 * entries) <= room:
        return None
    raise InputError(
        f"the form has too wide a local kernel to be coarsened: {reason} and need "
        f"{spectral / 1e9:,.1f} GB. A Cholesky factor would need about {direct.bytes / 1e9:,.1f} "
        f"GB, and there are {room / 1e9:,.1f} GB to spare. Use a coarser mesh, or more memory"
    )


def _sample(search: ModeSearch) -> tuple[Array, Array]:
    """The dofs and the modes of some of this rank's cores."""
    problems, count = search.problems, len(search.problems.sizes)
    chosen = np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False))
    modes = np.zeros(0)
    with together(problems.comm):
        if count:
            modes = search.solver.count_below(problems.pencils(chosen), problems.threshold)
    return problems.sizes[chosen].astype(float), modes.astype(float)


def _factor_for_one_mode(level: Decomposed) -> FactorCost:
    """The cost of the coarse level's factor, if every core had one mode."""
    cover, cores, matrices = level.cover, level.cover.patches, level.agglomerates.matrices
    # Two cores are coupled if the matrix of one, or of a facet between them, has a dof of the other.
    holders = pattern(level.space.on_dofs(cover.weights).with_ghost_rows(matrices.dofs))
    touched = as_csr(Lists(matrices.dof_ptr, matrices.dofs), holders.shape[0]) @ holders
    graph = level.agglomerates.classes[level.agglomerates.sides[:, 0]].T.tocsr() @ touched
    own = np.arange(cores.owned)
    space = Space(cores, cores, own, cover.centres, own < 0, None)
    return estimate(space, Matrix(cores, cores, graph))


def _seconds(cost: FactorCost, nodes: int, solves: int) -> float:
    """The time of a factor and its solves on one core, as fitted to runs of `Dissection`."""
    return 5.1e-11 * cost.flops + (8.5e-10 + 1.25e-10 * solves) * cost.bytes + 2.2e-6 * nodes
