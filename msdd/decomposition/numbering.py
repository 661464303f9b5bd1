"""A numbering of the finest level's dofs that follows the lines of its grid.

DOLFINx numbers along diagonal fronts, so a patch uses a fraction of each cache line that it loads.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from msdd.decomposition.discretisation import Discretisation
from msdd.kernels.base import Array, Lists
from msdd.parallel.layout import Layout
from msdd.parallel.ragged import as_csr, offsets, spans
from msdd.parallel.space import Space


@dataclass(frozen=True)
class Numbering:
    """Each rank's own dofs in another order. Ghosts keep their local indices.

    The attributes index arrays, and are whole slices if the order stays as it is.
    """

    nodes: Array | slice  # new -> old
    dofs: Array | slice  # new -> old
    new: Array | slice  # old dof -> new

    @classmethod
    def by_key(cls, space: Space, key: Array | None) -> Self:
        """The order of a key for each node, or with none the order as it is."""
        if key is None:
            return cls(slice(None), slice(None), slice(None))
        nodes = np.argsort(key, kind="stable")
        ptr = offsets(np.bincount(space.node_of_dof, minlength=space.nodes.owned))
        dofs = np.arange(space.dofs.owned)[spans(ptr, nodes)[1]]
        return cls(nodes, dofs, _inverse(dofs))

    def of(self, problem: Discretisation) -> Discretisation:
        """A problem in the new numbering. Collective."""
        if isinstance(self.nodes, slice) or isinstance(self.new, slice):
            return problem
        old = problem.space
        nodes, node = _moved(old.nodes, _inverse(self.nodes))
        dofs, dof = _moved(old.dofs, self.new)
        space = Space(
            dofs,
            nodes,
            node[old.node_of_dof[self.dofs]].astype(np.int64),
            old.points.take(self.nodes, axis=0),
            old.fixed[self.dofs],
            None if old.component is None else old.component[self.dofs],
        )
        cells = problem.cell_nodes
        return replace(
            problem,
            space=space,
            cell_nodes=as_csr(Lists(cells.indptr, node.take(cells.indices)), nodes.size),
            elements=tuple(
                replace(block, dofs=Lists(block.dofs.ptr, dof.take(block.dofs.item)))
                for block in problem.elements
            ),
        )


def _inverse(order: Array) -> Array:
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order))
    return inverse


def _moved(layout: Layout, new: Array) -> tuple[Layout, Array]:
    """The layout once its owned indices have moved, and the new place of every local index."""
    ghosts = layout.extended(layout.start + new)[layout.owned :]
    local = np.append(new, np.arange(layout.owned, layout.size)).astype(np.int32)
    return Layout(layout.comm, layout.owned, ghosts), local
