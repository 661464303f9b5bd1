"""Telling a form's kernel from functions that merely have little energy.

At a high contrast on a long domain, the smoothest function has less energy than the rounding of
the stiff cells. It still strains the soft ones, which shows once every cell counts alike.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from msdd.decomposition.discretisation import Discretisation
from msdd.kernels.base import Array
from msdd.parallel.ragged import chunks

#: A function that is held at one end of `n` cells has about `1 / n^2`, and rounding about 1e-16.
_NO_STRAIN = 1e-13


def unstrained(problem: Discretisation, Z: Array) -> Array:
    """The part of the columns' span that has no energy with each cell's trace scaled to one."""
    traces, Z_all = np.zeros(problem.cell_nodes.shape[0]), problem.space.dofs.extended(Z)
    for cells, _, matrices in _batches(problem):
        np.add.at(traces, cells, np.abs(matrices.diagonal()))
    traces[traces == 0] = np.inf
    grams = np.zeros((2, Z.shape[1], Z.shape[1]))
    for cells, dofs, matrices in _batches(problem):
        scaled = (Z_all[dofs] / traces[cells, None]).T
        grams[0] += scaled @ (matrices @ Z_all[dofs])
        grams[1] += scaled * np.abs(matrices.diagonal()) @ Z_all[dofs]
    energy, size = problem.space.comm.allreduce(grams)
    strains, axes = scipy.linalg.eigh((energy + energy.T) / 2, size)
    return Z @ axes[:, np.abs(strains) < _NO_STRAIN]


def _batches(problem: Discretisation) -> Iterator[tuple[Array, Array, csr_array]]:
    """Element matrices along a diagonal, with the cell and the dof of each row."""
    for block in problem.elements:
        sizes = np.diff(block.dofs.ptr)
        for chosen in chunks(sizes**2, 2**20):
            yield np.repeat(block.sides[chosen, 0], sizes[chosen]), *block.block_diagonal(chosen)
