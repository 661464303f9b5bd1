"""The loop that calls a form compiler's element kernel."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .base import Array, kernel


@intrinsic
def _call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address`, which takes pointers and returns nothing."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer] * len(arguments))
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        function = builder.inttoptr(args[0], kind.as_pointer())
        builder.call(function, [builder.inttoptr(value, pointer) for value in values])

    return types.none(address, arguments), lower


@kernel
def tabulate(
    address: int,
    entries: int,
    cells: Array,
    entities: Array,
    permutations: Array,
    coefficients: Array,
    constants: Array,
    cell_vertices: Array,
    x: Array,
) -> Array:
    """Element matrices of `entries` numbers each, from the UFCx `tabulate_tensor` at `address`.

    Row `k` of `cells`, `entities`, `permutations` and `coefficients` describes element `k`, with
    one column for each side.
    """
    count, sides = cells.shape
    out = np.zeros(count * entries)
    corners = cell_vertices.shape[1]
    coordinates = np.empty((sides, corners, 3))
    for k in range(count):
        for side in range(sides):
            for corner in range(corners):
                for axis in range(3):
                    coordinates[side, corner, axis] = x[cell_vertices[cells[k, side], corner], axis]
        arguments = (
            np.int64(out.ctypes.data) + 8 * entries * k,
            np.int64(coefficients.ctypes.data) + 8 * coefficients.shape[1] * k,
            np.int64(constants.ctypes.data),
            np.int64(coordinates.ctypes.data),
            np.int64(entities.ctypes.data) + 4 * sides * k,
            np.int64(permutations.ctypes.data) + sides * k,
            np.int64(0),
        )
        _call(address, arguments)
    # Only the address of `coordinates` was passed on, so keep it alive until here.
    coordinates[0, 0, 0] = 0.0
    return out
