"""A sparse matrix times a vector."""

import numpy as np

from .base import Array, Sparse, kernel
from .lanes import prefetch


@kernel
def multiply(A: Sparse, start: int, stop: int, x: Array, sign: float, b: Array, y: Array) -> None:
    """Some rows of `y = b + sign A x`. An empty `b` stands for zero."""
    ptr, item, value = A
    one, two = np.uint64(1), np.uint64(2)
    for i in range(start, stop):
        e, end = np.uint64(ptr[i]), np.uint64(ptr[i + 1])
        for ahead in range((ptr[i] >> 3) + 48, (ptr[i + 1] >> 3) + 48):
            prefetch(value, ahead)
            prefetch(item, ahead)
        even = odd = 0.0
        while e + one < end:
            even += value[e] * x[np.uint32(item[e])]
            odd += value[e + one] * x[np.uint32(item[e + one])]
            e += two
        if e < end:
            even += value[e] * x[np.uint32(item[e])]
        y[i] = sign * (even + odd) + (b[i] if len(b) else 0.0)
