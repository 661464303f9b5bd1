"""A permeability field on a uniform grid of boxes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import NDArray

from msdd.errors import InputError


@dataclass(frozen=True, eq=False)
class Medium:
    """A scalar or diagonal permeability for each cell of a uniform grid.

    Attributes:
        permeability: Indexed ``[component, z, y, x]``, so that x runs fastest, as in reservoir
            files and images. The components are one scalar, or kx, ky and kz; a single layer may
            leave out kz.
        cell_size: A cell's extent along x, y and z.
        unit: The permeability's unit, or ``""`` where it is not known.
    """

    permeability: NDArray[np.float64]
    cell_size: tuple[float, float, float] = (1.0, 1.0, 1.0)
    unit: str = ""

    def __post_init__(self) -> None:
        values = np.asarray(self.permeability, dtype=np.float64)
        object.__setattr__(self, "permeability", values)
        if values.ndim != 4 or values.size == 0:
            raise InputError(
                "the permeability must be a non-empty array indexed [component, z, y, x], "
                f"not one of shape {values.shape}"
            )
        if len(values) not in ((1, 2, 3) if self.shape[2] == 1 else (1, 3)):
            raise InputError(
                f"the permeability has {len(values)} components, on the first axis of its shape "
                f"{values.shape}; it needs 1 (a scalar) or 3 (kx, ky, kz)"
            )
        if len(self.cell_size) != 3 or not all(0 < h < np.inf for h in self.cell_size):
            raise InputError(f"the cell size must be three positive numbers, not {self.cell_size}")
        if (index := first_invalid(values)) is not None:
            raise InputError(
                f"the permeability must be finite and not negative, but {self.describe(index)}"
            )

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of cells along x, y and z."""
        _, nz, ny, nx = self.permeability.shape
        return nx, ny, nz

    def layers(self, first: int, last: int) -> Self:
        """Return the layers along z from `first` to `last`, counted from 1, both included."""
        count = self.shape[2]
        if not 1 <= first <= last <= count:
            raise InputError(
                f"layers {first}:{last} are not a rising range within the field's layers 1:{count}"
            )
        return replace(self, permeability=self.permeability[:, first - 1 : last].copy())

    def describe(self, index: int) -> str:
        """Say which value lies at a flat index of `permeability`, and in which cell."""
        component, z, y, x = np.unravel_index(index, self.permeability.shape)
        name = "k" if len(self.permeability) == 1 else "k" + "xyz"[component]
        value = self.permeability.flat[index]
        return f"{name} is {value:g} in cell x={x + 1}, y={y + 1}, z={z + 1} (counted from 1)"

    def __str__(self) -> str:
        cells = " x ".join(str(n) for n in self.shape)
        size = " x ".join(f"{h:g}" for h in self.cell_size)
        names = ("k", "kx, ky", "kx, ky, kz")[len(self.permeability) - 1]
        span = f"from {self.permeability.min():.4g} to {self.permeability.max():.4g} {self.unit}"
        return f"{cells} cells (x, y, z) of size {size}; {names} {span}".rstrip()


def first_invalid(values: NDArray[np.float64]) -> int | None:
    """Return the flat index of the first value that cannot be a permeability, if there is one."""
    valid = (values >= 0) & (values < np.inf)
    return None if valid.all() else int(valid.argmin())


def grid_shape(shape: Sequence[int]) -> tuple[int, int, int]:
    """Check ``(nx, ny)`` or ``(nx, ny, nz)`` and return the latter."""
    if len(shape) not in (2, 3) or not all(isinstance(n, Integral) and n > 0 for n in shape):
        raise InputError(f"the shape must be two or three positive integers, not {tuple(shape)}")
    nx, ny, nz = (*shape, 1)[:3]
    return int(nx), int(ny), int(nz)


def plane_shape(shape: Sequence[int]) -> tuple[int, int]:
    """Check and return ``(nx, ny)``."""
    nx, ny, nz = grid_shape(shape)
    if nz > 1:
        raise InputError(f"this medium exists in 2D only, so its shape cannot be {tuple(shape)}")
    return nx, ny
