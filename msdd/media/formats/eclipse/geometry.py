"""The box of cells that stands for a deck's geometry, and how far it is from the real one."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from msdd.errors import InputError, warn
from msdd.media.formats.eclipse.grid import Grid
from msdd.media.formats.eclipse.keywords import SIZES

type Array = NDArray[np.float64]

# Exports round their coordinates, often to single precision.
_TOLERANCE = 1e-3


def cell_sizes(grid: Grid, active: NDArray[np.bool_]) -> tuple[list[Array], list[str]] | None:
    """Return each cell's extents, indexed ``[k, j, i]``, and the features that a box lacks."""
    if "COORD" in grid.arrays or "ZCORN" in grid.arrays:
        return _corner_point(grid, active)
    if not any(name in grid.arrays or f"{name}V" in grid.arrays for name in SIZES):
        return None
    sizes = [_cartesian(grid, axis, active) for axis in range(3)]
    features = []
    if (tops := grid.arrays.get("TOPS")) is not None:
        gaps = np.abs(np.diff(tops, axis=0) - sizes[2][:-1])
        if np.nanmax(tops[0], initial=-np.inf) > np.nanmin(tops[0], initial=np.inf):
            features.append("the dip or relief of TOPS")
        if (gaps > _TOLERANCE * sizes[2].max()).any():
            features.append("the gaps between layers in TOPS")
    return sizes, features


def box(sizes: list[Array], features: list[str], active: NDArray[np.bool_]) -> list[Array]:
    """Return the mean width of each row, column and layer, and warn of what that leaves out."""
    widths, features = [], list(features)
    for axis, size in enumerate(sizes):
        others = tuple(a for a in range(3) if a != 2 - axis)
        counted = np.where(active.any(axis=others, keepdims=True), active, size > 0)
        total = np.where(counted, size, 0).sum(axis=others, keepdims=True)
        mean = total / np.maximum(counted.sum(axis=others, keepdims=True), 1)
        error = np.abs(size / np.where(mean > 0, mean, 1) - 1).max(where=active, initial=0)
        if error > _TOLERANCE:
            features.append(
                f"the variation of {SIZES[axis]}, by up to {error:.1%} from the mean that is used"
            )
        widths.append(mean.ravel())
    if features:
        warn(f"the grid is approximated by a box, which leaves out {'; '.join(features)}")
    return widths


def _cartesian(grid: Grid, axis: int, active: NDArray[np.bool_]) -> Array:
    name = SIZES[axis]
    if (vector := grid.arrays.get(f"{name}V")) is not None:
        size = np.broadcast_to(vector.reshape(-1, *[1] * axis), active.shape)
    elif name in grid.arrays:
        size = grid.arrays[name].copy()
        for above, layer in pairwise(size):
            np.copyto(layer, above, where=np.isnan(layer))
    else:
        raise InputError(f"gives some cell sizes, but no {name}")
    if (bad := active & ~(size >= 0)).any():
        k, j, i = np.argwhere(bad)[0] + 1
        raise InputError(f"{name} is negative or not set in cell i={i}, j={j}, k={k}")
    return np.nan_to_num(size)


def _corner_point(grid: Grid, active: NDArray[np.bool_]) -> tuple[list[Array], list[str]]:
    for name in ("COORD", "ZCORN"):
        if name not in grid.arrays:
            raise InputError(f"has a corner-point grid without {name}")
    nx, ny, nz = grid.shape
    pillars = grid.arrays["COORD"].reshape(ny + 1, nx + 1, 2, 3)
    # Indexed [corner along k, along j, along i, k, j, i].
    depth = grid.arrays["ZCORN"].reshape(nz, 2, ny, 2, nx, 2).transpose(1, 3, 5, 0, 2, 4)
    # The mean of a cell's four edges along each of i, j and k, as vectors.
    edges = np.zeros((3, nz, ny, nx, 3))
    for k, j, i in np.ndindex(2, 2, 2):
        top, bottom = np.moveaxis(pillars[j : j + ny, i : i + nx], 2, 0)
        z, height = depth[k, j, i], (bottom - top)[..., 2]
        along = (z - top[..., 2]) / np.where(height == 0, np.inf, height)
        corner = top + along[..., np.newaxis] * (bottom - top)
        corner[..., 2] = z
        for axis, end in enumerate((i, j, k)):
            edges[axis] += corner * (end - 0.5) / 2
    dx, dy = (np.hypot(edge[..., 0], edge[..., 1]) for edge in edges[:2])
    dz = np.abs(edges[2, ..., 2])

    thickness = dz.mean(where=active) if active.any() else 0.0
    throws = [
        (depth[:, :, 1, :, :, :-1] - depth[:, :, 0, :, :, 1:], active[..., :-1] & active[..., 1:]),
        (depth[:, 1, :, :, :-1] - depth[:, 0, :, :, 1:], active[:, :-1] & active[:, 1:]),
    ]
    gaps = (depth[1, :, :, :-1] - depth[0, :, :, 1:], active[:-1] & active[1:])
    skew = np.abs((edges[0, ..., :2] * edges[1, ..., :2]).sum(axis=-1))
    slant = np.linalg.norm(edges[2, ..., :2], axis=-1)
    found = {
        "the dip": (np.abs(edges[:2, ..., 2]) > _TOLERANCE * np.minimum([dx, dy], 10 * thickness))
        & active,
        "the slant of the pillars": (slant > _TOLERANCE * dx) & active,
        "the skew of the cells": (skew > _TOLERANCE * dx * dy) & active,
        "the throw of faults": [
            ((np.abs(step) > _TOLERANCE * thickness) & both).any() for step, both in throws
        ],
        "the gaps between layers": (np.abs(gaps[0]) > _TOLERANCE * thickness) & gaps[1],
    }
    return [dx, dy, dz], [feature for feature, where in found.items() if np.any(where)]
