"""Media in the manner of those that AMGe and Willems show only as pictures."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from msdd.media.generated import binary, generator, mark_blocks
from msdd.media.medium import Medium, plane_shape
from msdd.validation import require_positive


def nine_channels(
    shape: Sequence[int] = (64, 64), *, contrast: float = 1e6, inclusions: int = 0
) -> Medium:
    """Generate nine long, gently winding channels along x, like AMGe Figure 6.

    Args:
        shape: The number of cells, ``(nx, ny)``. A channel is ``ny / 32`` cells wide.
        contrast: The permeability of the channels, in a background of 1.
        inclusions: How many blocks, 2 or 3 cells wide, to add at random, as in AMGe Figure 7.
    """
    cells = plane_shape(shape)
    x, y = (np.indices(cells) + 0.5) / np.reshape(cells, (2, 1, 1))
    marked = np.zeros(cells, dtype=bool)
    for k in range(9):
        middle = 0.1 * (k + 1) + 0.015 * np.sin(2 * np.pi * (1 + k % 3) * x / 2 + k)
        left, right = 0.05 + 0.03 * (k % 4), 0.95 - 0.04 * (k % 3)
        marked |= (np.abs(y - middle) < 1 / 64) & (left < x) & (x < right)
    mark_blocks(marked, inclusions, (2, 3), generator(0))
    return binary(marked, contrast)


def structured_anisotropy(shape: Sequence[int] = (256, 256), *, contrast: float = 1e6) -> Medium:
    """Generate a pattern of blocks and bars that conduct along x only, like Willems' Figure 6.3.

    Each tile of 32 x 32 cells has blocks 2, 4 and 6 cells wide. Every second tile has a bar along
    x, 2 cells thick, that runs on into the next, and each has one along y.

    Args:
        shape: The number of cells, ``(nx, ny)``.
        contrast: kx on the pattern. Elsewhere it is 1, as ky is everywhere.
    """
    tile = np.zeros((64, 64), dtype=bool)
    for x, y in np.ndindex(2, 2):
        part = tile[32 * x : 32 * x + 32, 32 * y : 32 * y + 32]
        part[5:7, 5:7] = part[13:15, 9:11] = part[21:23, 25:27] = part[9:11, 21:23] = True
        part[19:23, 6:10] = part[3:9, 13:19] = part[29:31, 3:27] = True
    tile[10:54, 29:31] = True
    kx = binary(tile[tuple(np.indices(plane_shape(shape)) % 64)], contrast).permeability
    return Medium(np.concatenate([kx, np.ones_like(kx)]))


def random_anisotropy(
    shape: Sequence[int] = (256, 256), *, contrast: float = 1e6, seed: int = 0
) -> Medium:
    """Generate independent kx and ky with features on several scales, like Willems' Figure 6.4.

    Args:
        shape: The number of cells, ``(nx, ny)``.
        contrast: Each component is `contrast` to a power that runs from 0 to 1: a sum of noise on
            blocks 1, 4 and 16 cells wide, stretched to that range.
        seed: The same seed gives the same medium, on every rank.
    """
    require_positive("the contrast", contrast)
    rng, cells = generator(seed), plane_shape(shape)
    powers = np.array([_multiscale_noise(cells, rng).T for _ in "xy"] + [np.zeros(cells[::-1])])
    return Medium(contrast ** powers[:, np.newaxis])


def _multiscale_noise(cells: tuple[int, int], rng: np.random.Generator) -> NDArray[np.float64]:
    total = np.zeros(cells)
    for width in (1, 4, 16):
        # The blocks start at a random cell, so that they do not follow the coarse grids.
        x, y = (np.indices(cells) + rng.integers(0, width, (2, 1, 1))) // width
        total += rng.random((x.max() + 1, y.max() + 1))[x, y]
    return (total - total.min()) / max(np.ptp(total), np.finfo(float).tiny)
