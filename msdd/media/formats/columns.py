"""Named columns with a row for each cell, as GSLIB files and some CSV files have them."""

import re
from collections.abc import Callable, Sequence
from math import prod

import numpy as np
from numpy.typing import NDArray

from msdd.errors import InputError
from msdd.media.field import Field
from msdd.media.medium import Spacing
from msdd.media.request import Request, names_permeability

_PROSE = {"in", "of", "the", "for", "and", "field", "map", "values", "data", "(md)", "[md]"}


def describes_cells(header: Sequence[str]) -> bool:
    """Tell whether columns are coordinates or permeabilities, and not places along x."""
    names = [name.lower() for name in header]
    if names[:3] == ["a", "b", "c"] or _PROSE.intersection(names):  # a spreadsheet's, or a title
        return False
    return bool(_coordinates(header)) or sum(map(names_permeability, header)) in (1, 2, 3)


def from_columns(
    header: Sequence[str],
    table: NDArray[np.float64],
    request: Request,
    place: Callable[[int], str],
) -> Field:
    """Put rows on the grid that their coordinates make, or else in order, x running fastest."""
    coordinates = _coordinates(header)
    others = {name: n for n, name in enumerate(header) if n not in coordinates.values()}
    columns = [others[name] for name in request.choose(others)]
    sizes: list[Spacing] = [1.0, 1.0, 1.0]
    if coordinates:
        counts, indices = [1, 1, 1], np.zeros((3, len(table)), dtype=np.int64)
        for axis, column in coordinates.items():
            if not (finite := np.isfinite(table[:, column])).all():
                raise InputError(
                    f"{place(int(finite.argmin()) * len(header) + column)} is not finite"
                )
            centres, indices[axis] = np.unique(table[:, column], return_inverse=True)
            counts[axis] = len(centres)
            if len(centres) > 1:
                sizes[axis] = tuple(np.gradient(centres).tolist())
        shape, order = tuple(counts), np.lexsort(tuple(indices))
        if prod(shape) == len(table) and not np.diff(indices[:, order]).any(axis=0).all():
            raise InputError("holds two rows with the same coordinates")
    else:
        shape = request.needs_shape(f"lists {len(table):,} cells but does not state their grid")
        order = np.arange(len(table))
    if prod(shape) != len(table):
        raise InputError(
            f"holds {len(table):,} rows, but a grid of {' x '.join(map(str, shape))} cells needs "
            f"{prod(shape):,}; the last is at {place(table.size - 1)}"
        )
    return Field(
        table[order][:, columns].T.reshape(-1, *shape[::-1]),
        (sizes[0], sizes[1], sizes[2]),
        place=lambda n: place(order[n % len(table)] * len(header) + columns[n // len(table)]),
    )


def _coordinates(header: Sequence[str]) -> dict[int, int]:
    """Return the column of each axis, if there are at least two."""
    names = [re.sub(r"\s*[(\[].*", "", name).lower() for name in header]
    for letters in ("xyz", "ijk", "ij"):
        found = {axis: names.index(c) for axis, c in enumerate(letters) if c in names}
        if len(found) >= 2 and (letters != "ijk" or len(names) > len(found)):
            return found
    return {}
