"""The loop that calls a form compiler's element kernel."""

import numpy as np

from .base import Array, kernel
from .foreign import at, call
from .lanes import prefetch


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
    corners, width = cell_vertices.shape[1], coefficients.shape[1]
    table, points = cell_vertices.reshape(-1), x.reshape(-1)
    coordinates = np.empty(3 * sides * corners)
    for k in range(count):
        # Cells come in no order that the processor could foresee.
        prefetch(table, corners * cells[min(k + 8, count - 1), 0])
        for corner in range(corners):
            prefetch(points, 3 * cell_vertices[cells[min(k + 4, count - 1), 0], corner])
        for side in range(sides):
            for corner in range(corners):
                vertex, first = cell_vertices[cells[k, side], corner], 3 * (corners * side + corner)
                for axis in range(3):
                    coordinates[first + axis] = x[vertex, axis]
        data = (at(out, entries * k), at(coefficients, width * k), at(constants, 0))
        place = (at(coordinates, 0), at(entities, sides * k), at(permutations, sides * k))
        call(address, data + place + (np.int64(0),))
    coordinates[0] = 0.0
    return out
