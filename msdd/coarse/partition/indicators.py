"""GLS's indicators of how well a partition of unity and its subdomains suit the coefficient."""

from mpi4py import MPI

import numpy as np

from msdd.coarse.energy import energy_densities
from msdd.decomposition.decomposed import Decomposed
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import pattern


def gamma(level: Decomposed, xi: Matrix) -> float:
    """`max_p H_p^(2 - d) a(xi_p, xi_p)`: GLS Definition 3.6.

    `H_p` is the diagonal of the patch's bounding box.
    """
    space, measure, patches = level.space, level.problem.measure(), xi.columns
    densities = energy_densities(level.problem, xi)
    energy = patches.summed(densities.T @ measure.volumes)
    cells = level.problem.cells[: len(measure.volumes)]
    nodes = Matrix.from_parts(patches, space.nodes, (pattern(densities).T @ cells).tocsr()).stored
    points, starts = space.nodes.extended(space.points)[nodes.indices], nodes.indptr[:-1]
    largest = 0.0
    if patches.owned:
        sides = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
        largest = (np.linalg.norm(sides, axis=1) ** (2 - measure.dimension) * energy).max()
    return float(space.comm.allreduce(largest, op=MPI.MAX))


def pi(level: Decomposed, xi: Matrix) -> float:
    """`max_i delta^2 max(alpha |grad chi_i|^2)` for the subdomains' `chi`: GLS Definition 3.2."""
    densities = energy_densities(level.problem, level.subdomains.partition(level, xi))
    steepest = level.space.comm.allreduce(float(densities.data.max(initial=0)), op=MPI.MAX)
    return level.subdomains.overlap(level) ** 2 * steepest
