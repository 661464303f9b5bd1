"""A finest level whose cells are known only by their elements and their bounding boxes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np
from scipy.sparse import csr_array

from msdd.decomposition.discretisation import Discretisation, Elements, Geometry
from msdd.errors import InputError
from msdd.kernels.base import Array, Lists
from msdd.parallel.ragged import as_csr, one_hot, pattern
from msdd.parallel.space import Space


def on_boxes(
    space: Space, elements: Sequence[Elements], boxes: Array, owned: Array, geometry: Geometry
) -> tuple[Discretisation, Geometry]:
    """The level of some elements, without the cells that have none. Collective.

    Args:
        space: The unknowns.
        elements: Their sides count through `boxes`.
        boxes: For each cell, its low and its high corner, with three coordinates each.
        owned: Whether each cell is this rank's own.
        geometry: All that is known beside the cells.
    """
    used = np.zeros(len(boxes), bool)
    for block in elements:
        used[block.sides] = True
    own = np.flatnonzero(used & owned)
    order, number = np.append(own, np.flatnonzero(used & ~owned)), np.zeros(len(used), np.int32)
    number[order] = np.arange(len(order))
    elements = tuple(replace(block, sides=number[block.sides]) for block in elements)
    x, vertices = boxes[own].reshape(-1, 3), np.arange(2 * len(own), dtype=np.int32).reshape(-1, 2)
    x.flags.writeable = vertices.flags.writeable = False  # as a mesh's, so one kernel serves both
    problem = Discretisation(space, nodes_of_cells(space, elements, len(order)), elements, no_mesh)
    return problem, replace(geometry, x=x, cell_vertices=vertices)


def nodes_of_cells(space: Space, elements: Sequence[Elements], cells: int) -> csr_array:
    """True where an element of a cell has a dof of a node. Collective."""
    node = space.local_nodes()
    total = csr_array((cells, space.nodes.size), dtype=bool)
    for block in elements:
        nodes = as_csr(Lists(block.dofs.ptr, node[block.dofs.item]), space.nodes.size)
        total = total + pattern(one_hot(block.sides[:, 0], cells)).T.tocsr() @ nodes
    return total


def no_mesh() -> NoReturn:
    """Stands for the measure of cells that are not those of one mesh."""
    raise InputError(
        "this method needs the cells of one mesh, so it cannot take blocks, constraints, unknowns "
        "on a submesh or a table of element matrices. The default method can"
    )
