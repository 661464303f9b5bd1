"""Telling tags from permeabilities among the arrays on the cells of an XDMF or VTK mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msdd.errors import InputError
from msdd.media.elements import Block
from msdd.media.request import Request, names_permeability

_TAGS = ("gmsh:physical", "CellEntityIds", "MaterialIDs", "name_to_read")


def labelled(
    blocks: Sequence[tuple[Block, NDArray[np.int64]]],
    arrays: Mapping[str, NDArray[Any]],
    request: Request,
) -> list[Block]:
    """Give blocks, each with the numbers of its cells, the values of the array that is meant."""
    if not arrays:
        return [block for block, _ in blocks]
    names = _chosen(arrays, request)
    count = sum(len(numbers) for _, numbers in blocks)
    if any(len(arrays[name]) != count for name in names):
        raise InputError(f"{names[0]!r} does not have one value for each of {count:,} cells")
    values = np.column_stack([arrays[name].reshape(count, -1) for name in names])
    whole = values.shape[1] == 1 and np.array_equal(values, np.round(values))
    meant = names_permeability(names[0]) or (request.field in names and values.dtype.kind == "f")
    if whole and (request.mapped or not meant):
        return [replace(b, tags=values[numbers, 0].astype(np.int64)) for b, numbers in blocks]
    if values.shape[1] == 2:
        values = values[:, [0, 1, 0]]
    if values.shape[1] not in (1, 3):
        raise InputError(f"{names[0]!r} has {values.shape[1]} components, not 1 or 3 (kx, ky, kz)")
    return [replace(b, permeability=values[numbers].astype(np.float64)) for b, numbers in blocks]


def _chosen(arrays: Mapping[str, NDArray[Any]], request: Request) -> list[str]:
    if len(arrays) == 1:  # other grids or files may hold the array that is asked for
        return list(arrays)
    if request.field is None and (request.mapped or not any(map(names_permeability, arrays))):
        whole = [name for name, array in arrays.items() if array.dtype.kind in "iu"]
        if tags := [name for name in _TAGS if name in arrays] or whole * (len(whole) == 1):
            return tags[:1]
    return request.choose(arrays)
