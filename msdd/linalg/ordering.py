"""Orders of the dofs within each patch that keep its matrix in a narrow band."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from msdd.kernels.base import Array, Lists, Stack
from msdd.parallel.ragged import as_lists, chunks, row_of_entry, take_lists

type LocalMatrices = Callable[[Array, Lists], Stack]


def banded(sets: csr_array, key: Array | None, matrices: LocalMatrices) -> Lists:
    """Each row of `sets` in the order of `key`, or without one in reverse Cuthill-McKee order.

    `matrices(chosen, lists)` gives the matrices of the chosen rows on the given lists.
    """
    if key is not None and (np.diff(key) >= 0).all():
        ranked = sets.copy()
        ranked.sort_indices()
        return as_lists(ranked)
    if key is not None:
        order = np.argsort(key, kind="stable").astype(np.int32)
        ranked = as_lists(sets.T.tocsr()[order].T.tocsr())
        return Lists(ranked.ptr, order[ranked.item])
    lists = as_lists(sets)
    item = lists.item.copy()
    for chosen in chunks(np.diff(lists.ptr), 2**16):
        part = take_lists(lists, chosen)
        if len(part.item):
            stack = matrices(chosen, part)
            start = np.repeat(part.ptr[:-1], np.diff(stack.ptr)).astype(np.int32)
            edges = (start + stack.row[: len(start)], start + stack.col[: len(start)])
            lower = csr_array((np.ones(len(start), bool), edges), shape=(len(part.item),) * 2)
            order = reverse_cuthill_mckee(lower + lower.T, symmetric_mode=True)
            order = order[np.argsort(row_of_entry(part.ptr)[order], kind="stable")]
            item[lists.ptr[chosen[0]] : lists.ptr[chosen[-1] + 1]] = part.item[order]
    return Lists(lists.ptr, item)
