"""GLS Examples 5.1 to 5.3, for meshes whose squares are cut from lower left to upper right."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from msdd.errors import InputError
from msdd.media.generated import binary, from_cells, generator
from msdd.media.medium import Medium, grid_shape, plane_shape
from msdd.media.random_fields import exponential
from msdd.validation import require_counts


def interior_islands(
    shape: Sequence[int] = (256, 256), *, contrast: float = 1e6, period: int = 8
) -> Medium:
    """Generate a square island inside each coarse triangle: GLS Example 5.1.

    Args:
        shape: The number of cells, ``(nx, ny)``.
        contrast: The permeability of the islands, in a background of 1.
        period: Cells along a coarse square, ``H / h``: a multiple of 8. An island is ``H / 4``
            wide, and lies ``H / 8`` from the two short sides of its triangle.
    """
    i, j = _within_coarse_squares(shape, period)
    if period % 8:
        raise InputError(f"the islands need a period that is a multiple of 8, not {period}")
    i, j = 8 * i // period, 8 * j // period
    near, far = (1, 2), (5, 6)
    return binary(np.isin(i, far) & np.isin(j, near) | np.isin(i, near) & np.isin(j, far), contrast)


def random_interiors(
    shape: Sequence[int] = (256, 256),
    *,
    variance: float = 8.0,
    period: int = 8,
    per_square: bool = False,
    seed: int = 0,
) -> tuple[Medium, Medium]:
    """Generate ``1 + exp(Z)`` on each triangle that touches no coarse edge: GLS Example 5.2.

    Args:
        shape: The number of squares, ``(nx, ny)``.
        variance: Of the normal variables `Z`, which are independent. Other triangles get 1.
        period: Cells along a coarse square, ``H / h``.
        per_square: Draw one value for each square that touches no coarse edge. The paper speaks of
            triangles, but its Table 4 agrees better with this.
        seed: The same seed gives the same medium, on every rank.

    Returns:
        The values on each square's lower right triangle, and those on its upper left one.
    """
    i, j = _within_coarse_squares(shape, period)

    def inside(p: NDArray[np.intp], q: NDArray[np.intp]) -> NDArray[np.bool_]:
        return (p % period > 0) & (q % period > 0) & (p != q)

    free = inside(i, j) & inside(i + 1, j + 1) & np.array([inside(i + 1, j), inside(i, j + 1)])
    values = exponential(generator(seed).standard_normal(free.shape), variance)
    if per_square:
        free[:], values[1] = free.all(axis=0), values[0]
    lower, upper = 1 + free * values
    return from_cells(lower), from_cells(upper)


def boundary_islands(shape: Sequence[int] = (256, 256), *, contrast: float = 1e6) -> Medium:
    """Generate one-cell islands that are one cell apart, on coarse edges too: GLS Example 5.3.

    Args:
        shape: The number of cells, ``(nx, ny)`` or ``(nx, ny, nz)``.
        contrast: The permeability of the cells whose indices, counted from 0, are all odd.
    """
    cells = grid_shape(shape)
    marked = np.zeros(cells, dtype=bool)
    marked[tuple(slice(min(n - 1, 1), None, 2) for n in cells)] = True
    return binary(marked, contrast)


def _within_coarse_squares(shape: Sequence[int], period: int) -> NDArray[np.intp]:
    require_counts("the period", period)
    return np.indices(plane_shape(shape)) % period
