"""Pencils that are the same up to rounding, as wherever the medium is uniform."""

import numpy as np

from .base import Array, Stack, kernel, routine, scramble

#: How far two rows may differ, relative to their size.
_ROUNDING = 2e-13

#: How many unlike pencils a new one is compared with.
_LOOK_BACK = 256


@routine
def _probe(S: Stack, k: int, noise: Array, image: Array, size: Array) -> None:
    """Matrix `k` times the noise, and the sizes of its rows. Neither minds the entries' order."""
    start = np.uint64(S.dof_ptr[k])
    for e in range(np.uint64(S.ptr[k]), np.uint64(S.ptr[k + 1])):
        i, j, value = np.uint32(S.row[e]), np.uint32(S.col[e]), S.value[e]
        image[start + i] += value * noise[j]
        image[start + j] += value * noise[i]
        size[start + i] += abs(value)


@kernel
def twins(A: Stack, M: Stack, key: Array) -> Array:
    """For each pencil, the first one that equals it. Those whose keys differ are not compared."""
    count, dofs = len(key), len(A.dofs)
    first, unlike, found = np.empty(count, np.int64), np.empty(count, np.int64), 0
    noise, probed = np.zeros(dofs), np.zeros(count, np.int64)
    image, size, known = np.zeros(2 * dofs), np.zeros(2 * dofs), 0
    for k in range(count):
        first[k], n = k, A.dof_ptr[k + 1] - A.dof_ptr[k]
        for back in range(min(found, _LOOK_BACK)):
            j = unlike[found - 1 - back]
            if abs(key[j] - key[k]) > 1e-11 * abs(key[k]) or A.dof_ptr[j + 1] - A.dof_ptr[j] != n:
                continue
            for i in range(known, n):
                noise[i] = 1.0 + np.float64(scramble(i) >> np.uint64(11)) / 2.0**53
            known = max(known, n)
            for own in (j, k):
                if not probed[own]:
                    _probe(A, own, noise, image, size)
                    _probe(M, own, noise, image[dofs:], size[dofs:])
                    probed[own] = 1
            for i in range(2 * n):
                row = i if i < n else dofs + i - n
                here, there = A.dof_ptr[k] + row, A.dof_ptr[j] + row
                if abs(image[here] - image[there]) > _ROUNDING * size[here]:
                    break
            else:
                first[k] = j
                break
        if first[k] == k:
            unlike[found] = k
            found += 1
    return first
