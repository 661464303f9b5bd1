"""A cantilever's design from topology optimisation by SIMP, as the medium of a case.

The box is twice as long as it is wide and high. It is clamped at x = 0, and pulled down along the
lower edge of its far end. Arrays of cells are indexed ``[x, y, z]``.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter, zoom

from benchmarks.cache import cached

POISSON = 0.3
VOID = 1e-9  # Young's modulus of a void, where that of the material is 1.
VOLUME = 0.2  # The share of the box that the material may fill.
STEPS = 30


def young(n: int) -> NDArray[np.float64]:
    """Young's modulus on ``2 n`` by `n` by `n` cells. Collective.

    The design is optimised on a grid half as fine, and then interpolated and sharpened. That leaves
    solid members and true voids, with a grey cell or so between them.
    """
    coarse = max(2, n // 2)
    design = cached(f"cantilever-{coarse}", lambda: {"density": _optimise(coarse)})["density"]
    density = zoom(design, n / coarse, order=1, mode="nearest", grid_mode=True)
    density = np.clip(0.5 + 2 * (density - 0.4), 0, 1)
    density[-1, :, 0] = 1  # These cells carry the load.
    return stiffness(density)


def stiffness(density: NDArray[np.float64]) -> NDArray[np.float64]:
    """Young's modulus of a design."""
    return VOID + (1 - VOID) * density**3


def improved(density: NDArray[np.float64], energy: NDArray[np.float64]) -> NDArray[np.float64]:
    """The next design, given the strain energy in each cell of this one."""
    gain = gaussian_filter(np.abs(energy), 0.6) / density
    return _update(density, gain / gain.mean())


def _optimise(n: int) -> NDArray[np.float64]:
    """The densities of least compliance, by optimality criteria with filtered sensitivities."""
    nodes = np.arange((2 * n + 1) * (n + 1) ** 2).reshape(2 * n + 1, n + 1, n + 1)
    corners = nodes[:-1, :-1, :-1].reshape(-1, 1) + nodes[:2, :2, :2].ravel()
    dofs = (3 * corners[:, :, None] + np.arange(3)).reshape(-1, 24)
    size, clamped = 3 * nodes.size, 3 * nodes[0].size
    load = np.zeros(size)
    load[3 * nodes[-1, :, 0] + 2] = -1

    # Each entry of an element's lower triangle has a place in LAPACK's band storage.
    element, (i, j) = _cube_stiffness(), np.tril_indices(24)
    width = dofs[0, -1] - dofs[0, 0] + 1
    places = (dofs[:, j] * width + dofs[:, i] - dofs[:, j]).ravel()

    density, u = np.full((2 * n, n, n), VOLUME), np.zeros(size)
    for _ in range(STEPS):
        entries = np.outer(density**3, element[i, j]).ravel()
        band = np.bincount(places, entries, size * width).reshape(size, width)[clamped:].T
        u[clamped:] = solveh_banded(band, load[clamped:], overwrite_ab=True, lower=True)
        energy = ((u[dofs] @ element) * u[dofs]).sum(axis=1).reshape(density.shape)
        density = improved(density, density**3 * energy)
    return density


def _update(density: NDArray[np.float64], gain: NDArray[np.float64]) -> NDArray[np.float64]:
    """Move material to where it gains most. Bisection finds the price that keeps the volume."""
    least, most = np.maximum(density - 0.2, 1e-3), np.minimum(density + 0.2, 1)
    low, high = 1e-9, 1e9
    while high > 1.0001 * low:
        price = np.sqrt(low * high)
        updated = np.clip(density * np.sqrt(gain / price), least, most)
        low, high = (price, high) if updated.mean() > VOLUME else (low, price)
    return updated


def _cube_stiffness() -> NDArray[np.float64]:
    """The Q1 element matrix of the unit cube, by Gauss's rule with two points along each axis."""
    mu, lam = 0.5 / (1 + POISSON), POISSON / ((1 + POISSON) * (1 - 2 * POISSON))
    signs = np.array(list(product((-1, 1), repeat=3)))
    matrix = np.zeros((8, 3, 8, 3))
    for point in signs / np.sqrt(3):
        hats = (1 + signs * point) / 2
        gradients = signs * hats.prod(axis=1, keepdims=True) / hats
        outer = np.einsum("ai,bj->aibj", gradients, gradients)
        laplace = np.einsum("akbk,ij->aibj", outer, np.eye(3))
        matrix += (lam * outer + mu * (outer.transpose(0, 3, 2, 1) + laplace)) / 8
    return matrix.reshape(24, 24)
