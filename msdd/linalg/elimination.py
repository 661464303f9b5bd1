"""The order in which threads go through the panels of a Cholesky factor."""

import numpy as np

from msdd.kernels import supernodes
from msdd.kernels.base import Array
from msdd.kernels.foreign import PANEL_BLAS
from msdd.kernels.supernodes import Panels
from msdd.parallel.threads import each, helpings

#: Into how many independent sets the elimination tree is cut, whatever the number of threads.
_BRANCHES = 4

#: The multiplications from which threads share the updates of a panel.
_SHARED = 5e6


class Elimination:
    """Factorises some panels, and solves with them. They are cut into branches and a trunk.

    A branch updates only itself, the trunk and the panels past `stop`.
    """

    def __init__(self, L: Panels, start: int, stop: int) -> None:
        self._L, self._work = L, np.diff(L.value_ptr) * np.diff(L.row_ptr) / 2
        branch = _branches(L, self._work, start, stop)
        self._branches = [np.flatnonzero(branch == k) for k in range(branch.max(initial=-1) + 1)]
        self._of_column = branch[L.of_column].astype(np.int8)
        self._trunk, self._shared = start + np.flatnonzero(branch[start:stop] < 0), branch < 0

    def factorise(self) -> bool:
        """Returns whether all pivots were positive."""
        shared = self._shared
        if not all(each(lambda own: self._eliminate(own, True, ~shared), self._branches)):
            return False
        parts = helpings()
        turns = [shared & (np.arange(len(shared)) % parts == k) for k in range(parts)]

        def update(sources: Array) -> None:
            each(lambda targets: self._eliminate(sources, False, targets), turns)

        update(np.concatenate([self._trunk[:0], *self._branches]))
        for panel in self._trunk[:, None]:
            alone = parts == 1 or self._work[panel[0]] < _SHARED
            if not self._eliminate(panel, True, shared & alone):
                return False
            if not alone:
                update(panel)
        return True

    def _eliminate(self, sources: Array, factorise: bool, targets: Array) -> bool:
        return supernodes.eliminate(self._L, sources, factorise, targets, PANEL_BLAS)

    def forward(self, y: Array) -> None:
        """Solve in place with these panels of `L`."""

        def solve(branch: int) -> Array:
            own = y * (self._of_column == branch)
            supernodes.substitute(self._L, self._branches[branch], own, False)
            return own

        y[:] = sum(each(solve, range(len(self._branches))), y * (self._of_column < 0))
        supernodes.substitute(self._L, self._trunk, y, False)

    def backward(self, y: Array) -> None:
        """Solve in place with their transposes."""
        supernodes.substitute(self._L, self._trunk, y, True)
        each(lambda panels: supernodes.substitute(self._L, panels, y, True), self._branches)


def _branches(L: Panels, work: Array, start: int, stop: int) -> Array:
    """The branch of each panel, or -1. Subtrees with under a third of the work are dealt out."""
    below = L.row_ptr[:-1] + np.diff(L.start)
    parent = np.where(below < L.row_ptr[1:], L.of_column[L.rows.take(below, mode="clip")], stop)
    parents, subtree = np.minimum(parent, stop).tolist(), [*work[:stop].tolist(), np.inf]
    for panel in range(start, stop):
        subtree[parents[panel]] += subtree[panel]
    limit, branch = work[start:stop].sum() / 3, np.full(len(work) + 1, -1)
    roots = [s for s in range(start, stop) if subtree[s] <= limit < subtree[parents[s]]]
    loads = np.zeros(_BRANCHES)
    for root in sorted(roots, key=lambda s: -subtree[s]):
        branch[root] = loads.argmin()
        loads[branch[root]] += subtree[root]
    for panel in range(stop - 1, start - 1, -1):
        if subtree[parents[panel]] <= limit:
            branch[panel] = branch[parents[panel]]
    return branch[:-1]
