"""Sorting many short lists, and sorting by a small integer."""

import numpy as np

from .base import Array, Lists, inline, kernel
from .lanes import LANES, count_less

_LAST = 2**31 - 1


@inline
def rank_all(keys: Array, n: int, ranks: Array) -> None:
    """The place of each of `n` distinct 32-bit keys once sorted. `keys` has a vector to spare."""
    for i in range(n, n + LANES):
        keys[np.uint64(i)] = _LAST
    for i in range(n):
        rank = 0
        for vector in range((n + LANES - 1) >> 3):
            rank += count_less(keys, vector, keys[i])
        ranks[i] = rank


@kernel
def order_by(keys: Array, count: int) -> Array:
    """The stable order of integers that lie below `count`."""
    start, order = np.zeros(count + 1, np.int64), np.empty(len(keys), np.int64)
    for key in keys:
        start[np.uint64(key + 1)] += 1
    for key in range(count):
        start[key + 1] += start[key]
    for k in range(len(keys)):
        order[np.uint64(start[np.uint64(keys[k])])] = k
        start[np.uint64(keys[k])] += 1
    return order


@kernel
def order_along(sets: Lists, points: Array, directions: Array) -> Array:
    """The order of the items that sorts each set's points along its direction. Ties keep theirs."""
    order, longest = np.empty(len(sets.item), np.int64), 0
    for k in range(len(directions)):
        longest = max(longest, sets.ptr[k + 1] - sets.ptr[k])
    heights, keys = np.empty(longest), np.empty(longest + LANES, np.int32)
    ranks = np.empty(longest, np.int32)
    for k in range(len(directions)):
        start, n = sets.ptr[k], sets.ptr[k + 1] - sets.ptr[k]
        low, high = np.inf, -np.inf
        for i in range(n):
            height, point, origin = 0.0, np.uint32(sets.item[start + i]), sets.item[start]
            for axis in range(points.shape[1]):
                height += directions[k, axis] * (points[point, axis] - points[origin, axis])
            heights[i], low, high = height, min(low, height), max(high, height)
        steps = _LAST // max(n, 1) - 1
        for i in range(n):
            keys[i] = n * int(steps * (heights[i] - low) / (high - low + 1e-300)) + i
        rank_all(keys, n, ranks)
        for i in range(n):
            order[start + ranks[i]] = start + i
    return order
