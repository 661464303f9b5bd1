"""A close look at one patch of the finest level."""

from dataclasses import dataclass

import numpy as np

from msdd.coarse.spaces import Spectral
from msdd.decomposition.discretisation import Discretisation, Geometry
from msdd.decomposition.exchange import together
from msdd.decomposition.layout import Halo
from msdd.errors import InputError
from msdd.kernels.base import Array
from msdd.solver.coarsening import finest_level
from msdd.solver.method import Method


@dataclass(frozen=True)
class PatchSpectrum:
    """The low modes of one patch. Vectors hold the values at this rank's owned dofs."""

    centre: Array
    eigenvalues: Array
    kept: int
    eigenvectors: list[Array]
    partition: Array
    support: Array


def patch_spectrum(
    problem: Discretisation, geometry: Geometry, method: Method, point: Array, count: int | None
) -> PatchSpectrum:
    """The lowest modes of the patch nearest to a point; by default those kept and four more."""
    coarse_space, space, comm = method.coarse_space, problem.space, problem.space.comm
    if not isinstance(coarse_space, Spectral):
        raise InputError("only a spectral coarse space has modes")
    axes = space.points.shape[1]
    if point.ndim != 1 or len(point) < axes:
        raise InputError(f"a point on this mesh has {axes} coordinates")
    level, xi = finest_level(problem, geometry, method)
    search = coarse_space.search(level, xi, "")
    counts = coarse_space.selection.select(search).counts

    distance = np.linalg.norm(level.cover.centres - point[:axes], axis=1)
    root = int(np.argmin(comm.allgather(distance.min(initial=np.inf))))
    facts = vectors = None
    with together(comm):
        if comm.rank == root:
            patch = np.array([np.argmin(distance)])
            pencils, kept = search.problems.pencils(patch), int(counts[patch[0]])
            wanted = np.minimum(pencils.sizes, count or kept + 4)
            pairs = search.solver.tightened(1e-8).lowest(pencils, wanted, np.inf, "")
            found = min(int(wanted[0]), int(pairs.count_below(np.inf)[0]))
            modes = pairs.vectors.reshape(wanted[0] + 1, -1)[:found].T
            if found:
                modes = modes / modes[np.abs(modes).argmax(axis=0), np.arange(found)]
            vectors = np.zeros((space.dofs.size, found + 2))
            vectors[pencils.A.dofs] = np.c_[pencils.xi, np.ones(len(modes)), modes]
            facts = level.cover.centres[patch[0]], np.maximum(pairs.values[:found], 0), kept
    centre, eigenvalues, kept = comm.bcast(facts, root)
    if vectors is None:
        vectors = np.zeros((space.dofs.size, len(eigenvalues) + 2))
    Halo(space.dofs).accumulate(vectors)
    xi, support, *eigenvectors = vectors[: space.dofs.owned].T
    return PatchSpectrum(centre, eigenvalues, kept, eigenvectors, xi, support)
