"""The m-form that is a mass matrix, weighted by the energy of the partition of unity."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from msdd.coarse.energy import energy_densities
from msdd.coarse.m_forms import PatchMatrices
from msdd.decomposition.agglomerates import deliver, merge
from msdd.decomposition.decomposed import Decomposed
from msdd.decomposition.discretisation import Elements
from msdd.decomposition.matrix import Matrix
from msdd.decomposition.ragged import (
    as_lists,
    join_stacks,
    one_hot,
    row_of_entry,
    table,
    take_lists,
    unmarked,
    with_values,
)
from msdd.errors import InputError
from msdd.kernels import stacks
from msdd.kernels.base import Array


@dataclass(frozen=True)
class Weighted:
    """`m_j(u, v) = (w u, v)` on the patch, with `w = sum_i kappa |grad xi_i|^2`: ANISO (7), (8).

    Args:
        two_partitions: Take the larger of that weight and the one from the partition of unity of
            the method's subdomains.
    """

    two_partitions: bool = False

    def prepare(self, level: Decomposed, xi: Matrix, support: Array) -> PatchMatrices:
        """Gather what the owned patches need."""
        densities = energy_densities(level.problem, xi)
        weight = densities.sum(axis=1)
        if self.two_partitions:
            other = level.subdomains.partition(level, xi)
            weight = np.maximum(weight, energy_densities(level.problem, other).sum(axis=1))
        return weighted_masses(
            level, with_values(densities, weight[row_of_entry(densities.indptr)])
        )


def weighted_masses(level: Decomposed, weights: csr_array) -> PatchMatrices:
    """Mass matrices of the patches, with a weight for each cell and patch."""
    space, measure = level.space, level.problem.measure()
    mass = measure.mass
    if mass is None:
        raise InputError("the weighted m-form needs a Lagrange element; use geneo or abstract")
    cell, nodes = row_of_entry(weights.indptr), level.problem.cell_nodes
    per_cell = max(np.diff(nodes.indptr[:2]), default=len(mass))
    block = len(mass) // per_cell
    dofs = block * nodes.indices.reshape(-1, per_cell)[cell][:, :, None] + np.arange(block)
    scale = weights.data * measure.volumes[cell]
    elements = Elements(
        table(dofs.reshape(len(cell), len(mass))),
        np.c_[cell, cell],
        lambda chosen: np.outer(scale[chosen], mass).ravel(),
    )
    parts, groups = merge(elements, weights.indices.astype(np.int64), space.dofs.size)
    patches = level.cover.patches
    inside = one_hot(np.concatenate([np.zeros(0, np.int64), *groups]), patches.size)
    matrices, rows = deliver(join_stacks(parts), space.dofs, inside, patches)
    members, local = as_lists(rows), unmarked(space.dofs.size)
    return lambda chosen, lists, _: stacks.restricted_sums(
        matrices, take_lists(members, chosen), lists, local
    )
