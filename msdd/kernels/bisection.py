"""Cutting cells into boxes of a given size and shape, by planes normal to the axes.

A cell goes by the low corner of its bounding box. That keeps the simplices of one grid cell
together, and on any mesh it leaves a single layer of vertices between two boxes.
"""

from typing import NamedTuple

import numpy as np

from .base import Array, kernel, routine

_BINS = 256

#: A box with at most this many times the wanted cells is not cut again.
LARGEST = 1.42

#: A box's cells grow with this power of its longest side over its mean side.
_SLENDER = 0.5

#: Corners that are closer than this share of a cell's width lie in the same layer of cells.
_SAME_LAYER = 0.2

#: How many samples the parent box's mean counts for, which steadies the means of small boxes.
_PRIOR = 2.0


class Samples(NamedTuple):
    """Some of the cells, with a column for each axis in the other two arrays."""

    cells: Array
    log_width: Array
    log_layers: Array  # the wanted shape of a box: layers of cells, up to a common factor


@kernel
def low_corners(cell_vertices: Array, x: Array, axes: int) -> Array:
    """For each axis and cell, the least coordinate of the cell's vertices."""
    low = np.empty((3, len(cell_vertices)))
    for cell in range(len(cell_vertices)):
        a = b = c = np.inf
        for corner in range(cell_vertices.shape[1]):
            vertex = np.uint32(cell_vertices[cell, corner])
            a, b, c = min(a, x[vertex, 0]), min(b, x[vertex, 1]), min(c, x[vertex, 2])
        low[0, cell], low[1, cell], low[2, cell] = a, b, c
    return low[:axes]


@routine
def _quantile(x: Array, cells: Array, low: float, high: float, rank: int, step: float) -> float:
    """To within `step`, the value of `x` that has `rank` of the cells below it."""
    for _ in range(8):
        counts, scale = np.zeros(_BINS + 2, np.int32), _BINS / (high - low)
        for cell in cells:
            place = (x[np.uint32(cell)] - low) * scale + 1.0
            counts[np.uint32(min(max(place, 0.0), _BINS + 1.0))] += 1
        found, below = 0, counts[0]
        while below <= rank:
            found += 1
            below += counts[found]
        low, high = low + (found - 1) / scale, low + found / scale
        if high - low <= step or found == 0 or found > _BINS:
            break
    return 0.5 * (low + high)


@routine
def _split(items: Array, cell_of: Array, x: Array, cut: float, spare: Array) -> int:
    """Move the items whose cells lie up to `cut` to the front, in their order, and count them."""
    left = right = 0
    for k in range(len(items)):
        item = items[k]
        below = x[np.uint32(cell_of[np.uint32(item)] if len(cell_of) else item)] <= cut
        items[np.uint64(left)] = spare[np.uint64(right)] = item
        left, right = left + below, right + 1 - below
    for k in range(right):
        items[np.uint64(left + k)] = spare[k]
    return left


@routine
def _boxes_along(layers: Array, log_layers: Array, boxes: float, out: Array) -> None:
    """Into how many boxes to cut along each axis: `boxes` in all, and at least one along each."""
    for axis in range(len(out)):
        out[axis] = layers[axis] * np.exp(-log_layers[axis]) if layers[axis] > 1 else 1.0
    free = layers > 1
    for _ in range(len(out)):
        product, count = 1.0, 0
        for axis in range(len(out)):
            product, count = product * out[axis], count + free[axis]
        for axis in range(len(out)):
            if free[axis]:
                out[axis] *= (boxes / product) ** (1 / count)
                free[axis] = out[axis] > 1.0
                out[axis] = max(out[axis], 1.0)


@kernel
def bisect(low: Array, samples: Samples, size: float) -> tuple[Array, Array, Array, Array]:
    """Boxes of about `size` cells, or more if slender, numbered as the leaves of the tree of cuts.

    Returns the box of each cell. For each box it also returns the depth of the cut between it and
    the box before, its cells' width along each axis, and its layers of cells along each axis.
    """
    axes, count = low.shape
    cells, spare = np.empty(count, np.int32), np.empty(count, np.int32)
    picks, label = np.empty(len(samples.cells), np.int32), np.empty(count, np.int32)
    for k in range(count):
        cells[k] = k
    for k in range(len(picks)):
        picks[k] = k
    depths, shapes = np.empty(count, np.int32), np.empty((count, 2, axes))
    ends, along, boxes = np.empty((2, axes)), np.empty(axes), 0
    # A waiting box: its cells, its samples, its depth, that of the cut before it, and its means.
    waiting = [(0, count, 0, len(picks), 0, 0, np.zeros((2, axes)))]
    while waiting and count:
        start, stop, first, last, depth, before, parent = waiting.pop()
        own, prior = cells[start:stop], _PRIOR * (depth > 0)
        mean, width, layers = np.empty((2, axes)), shapes[boxes, 0], shapes[boxes, 1]
        for axis in range(axes):
            x, least, most = low[axis], np.inf, -np.inf
            # A large box is measured on a sample, whose steps are uneven so as to fit no grid.
            stride = len(own) // 512 + 1
            for k in range(0, len(own) - stride + 1, stride):
                corner = x[np.uint32(own[k + (stride * (k * 40_503 & 0xFFFF) >> 16)])]
                least, most = min(least, corner), max(most, corner)
            for row, values in enumerate((samples.log_width, samples.log_layers)):
                total = prior * parent[row, axis]
                for pick in picks[first:last]:
                    total += values[pick, axis]
                mean[row, axis] = total / (prior + last - first)
            ends[0, axis], ends[1, axis], width[axis] = least, most, np.exp(mean[0, axis])
            layers[axis] = 1 + (most - least) / width[axis]
        # A slender box has a narrower band than a cube, and so can afford more cells.
        left, wanted = 0, size * np.exp(_SLENDER * (mean[1].max() - mean[1].mean()))
        if len(own) > LARGEST * wanted:
            _boxes_along(layers, mean[1], len(own) / wanted, along)
            axis = 0
            for other in range(axes):
                axis = other if along[other] > 1.02 * along[axis] else axis
            if layers[axis] > 1:
                parts, x, step = max(2, round(along[axis])), low[axis], _SAME_LAYER * width[axis]
                # On a grid, this rank lies in the last layer of a whole number of boxes.
                rank = int(len(own) * (parts // 2 / parts - 0.25 / layers[axis]))
                cut = _quantile(x, own, ends[0, axis], ends[1, axis], rank, 0.5 * step) + step
                if not ends[0, axis] <= cut < ends[1, axis]:
                    cut = 0.5 * (ends[0, axis] + ends[1, axis])
                left = _split(own, spare[:0], x, cut, spare)
                middle = first + _split(picks[first:last], samples.cells, x, cut, spare)
        if 0 < left < len(own):
            waiting.append((start + left, stop, middle, last, depth + 1, depth, mean))
            waiting.append((start, start + left, first, middle, depth + 1, before, mean))
        else:
            for cell in own:
                label[np.uint32(cell)] = boxes
            depths[boxes] = before
            boxes += 1
    return label, depths[:boxes].copy(), shapes[:boxes, 0].copy(), shapes[:boxes, 1].copy()
