"""The loop that calls a form compiler's element kernel."""

import numpy as np

from .base import Array, inline, kernel, scramble
from .foreign import at, call

_SLOTS = 128


@inline
def _hash(key: Array, corners: int) -> np.uint64:
    """Of an element's data, and roughly of its shape."""
    size = total = 1e-300
    for k in range(corners):
        size += abs(key[k])
    for k in range(len(key)):
        total = 1.618 * total + (np.floor(999.7 / size * key[k] + 0.37) if k < corners else key[k])
    return scramble(np.float64(total).view(np.int64)) % np.uint64(_SLOTS)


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
    movable: bool,
) -> Array:
    """Element matrices of `entries` numbers each, from the UFCx `tabulate_tensor` at `address`.

    Row `k` of `cells`, `entities`, `permutations` and `coefficients` describes element `k`, with
    one column for each side. If the form is `movable`, an element that is an earlier one shifted,
    to within the rounding of its coordinates, gets a copy of that one's matrix.
    """
    count, sides = cells.shape
    out = np.zeros(count * entries)
    corners, width = cell_vertices.shape[1], coefficients.shape[1]
    n = 3 * sides * corners
    coordinates, key = np.empty(n), np.empty(n + sides + width)
    keys, known, hits = np.zeros((_SLOTS, len(key))), np.zeros(_SLOTS, np.int64), 0
    for k in range(count):
        for side in range(sides):
            for corner in range(corners):
                vertex, first = cell_vertices[cells[k, side], corner], 3 * (corners * side + corner)
                for axis in range(3):
                    coordinates[first + axis] = x[vertex, axis]
        if movable and k < 64 + 8 * hits:  # gives up where copies are rare
            for i in range(n):
                key[i] = coordinates[i] - coordinates[i % 3]
            for side in range(sides):
                key[n + side] = 256.0 * entities[k, side] + permutations[k, side]
            for i in range(width):
                key[n + sides + i] = coefficients[k, i]
            slot = _hash(key, n)
            same = known[slot] > 0
            for i in range(len(key)):
                noise = 1e-15 * (abs(coordinates[i]) + abs(key[i])) if i < n else 0.0
                same &= abs(key[i] - keys[slot, i]) <= noise
            if same:
                hits += 1
                for i in range(entries):
                    out[np.uint64(entries * k + i)] = out[
                        np.uint64(entries * (known[slot] - 1) + i)
                    ]
                continue
            known[slot] = k + 1
            for i in range(len(key)):
                keys[slot, i] = key[i]
        data = (at(out, entries * k), at(coefficients, width * k), at(constants, 0))
        place = (at(coordinates, 0), at(entities, sides * k), at(permutations, sides * k))
        call(address, data + place + (np.int64(0),))
    coordinates[0] = 0.0
    return out
