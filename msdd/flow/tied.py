"""The space of stream functions that are constant along each wall."""

from dataclasses import dataclass

import dolfinx.cpp
import numpy as np
from dolfinx import fem

from msdd.flow.boundary import Boundary
from msdd.flow.conditions import Pressure
from msdd.flow.domain_cells import components
from msdd.flow.tree import CellGraph
from msdd.kernels.base import Array


@dataclass(frozen=True)
class StreamSpace:
    """Stream functions whose curls have no flux through a wall.

    Attributes:
        V: A Lagrange space in which all dofs along one wall, such as a hole's, are one unknown.
        bc: It holds one of those at zero in each separate part of the mesh.
        exits: A mask of this rank's boundary facets: in each piece, the openings of one loop.
        inlets: For each other loop with an opening, a mask of one facet of that. A net flux
            through a loop is the curl of no stream function.
    """

    V: fem.FunctionSpace
    bc: fem.DirichletBC
    exits: Array
    inlets: list[Array]


def stream_space(boundary: Boundary, graph: CellGraph, degree: int) -> StreamSpace:
    """Find the walls and loops of the boundary, of which every rank gets a copy. Collective."""
    mesh, comm = boundary.mesh, boundary.mesh.comm
    plain = fem.functionspace(mesh, ("Lagrange", degree))
    closure = np.array(plain.element.basix_element.entity_closure_dofs[1])
    own = plain.dofmap.list[boundary.cells[:, None], closure[boundary.local]]
    numbers = plain.dofmap.index_map.local_to_global(own.ravel()).reshape(own.shape)
    rows = comm.allgather(
        np.column_stack([boundary.has(Pressure), graph.piece[boundary.cells], numbers])
    )
    start, whole = sum(map(len, rows[: comm.rank])), np.concatenate(rows)
    is_open, piece = whole[:, 0] > 0, whole[:, 1]
    dofs, nodes = np.unique(whole[:, 2:], return_inverse=True)
    nodes = nodes.reshape(len(whole), -1)

    wall = _joined(nodes[~is_open], len(dofs))
    loop = _joined(nodes, len(dofs))[nodes[:, 0]]
    leader = dofs[np.unique(wall, return_index=True)[1]][wall]

    # Pieces that touch at a vertex share a constant. The longest wall of each part is held.
    part = _joined(np.column_stack([piece, graph.pieces + loop]), graph.pieces + len(dofs))[piece]
    order = np.argsort(-np.bincount(wall)[wall[nodes[:, 0]]], kind="stable")
    held = leader[nodes[order[np.unique(part[order], return_index=True)[1]], 0]]
    V, fixed = _tie(plain, dofs, leader, held)

    openings = np.flatnonzero(is_open)
    first = openings[np.unique((piece * len(dofs) + loop)[openings], return_index=True)[1]]
    main = first[np.unique(piece[first], return_index=True)[1]]
    main_loop = np.full(graph.pieces, -1)
    main_loop[piece[main]] = loop[main]
    mine = np.arange(start, start + len(own))
    return StreamSpace(
        V,
        fem.dirichletbc(0.0, fixed, V),
        (is_open & (loop == main_loop[piece]))[mine],
        [mine == facet for facet in np.setdiff1d(first, main)],
    )


def _joined(rows: Array, count: int) -> Array:
    """A label for each of `count` nodes, which is the same for the nodes of a row."""
    return components(rows[:, 0].repeat(rows.shape[1]), rows.ravel(), count)


def _tie(
    plain: fem.FunctionSpace, dofs: Array, leader: Array, held: Array
) -> tuple[fem.FunctionSpace, Array]:
    """The space with each of some global dofs replaced by its leader, and its dofs for `held`."""
    mesh, old = plain.mesh, plain.dofmap.index_map
    dropped = dofs[dofs != leader]

    def renumbered(numbers: Array) -> Array:
        at = np.searchsorted(dofs, numbers).clip(max=len(dofs) - 1)
        kept = np.where(dofs[at] == numbers, leader[at], numbers)
        return kept - np.searchsorted(dropped, kept)

    bounds = np.cumsum([0, *mesh.comm.allgather(old.size_local)])
    bounds -= np.searchsorted(dropped, bounds)
    start, stop = bounds[mesh.comm.rank : mesh.comm.rank + 2]
    numbers = renumbered(np.concatenate([np.arange(*old.local_range), old.ghosts]))
    foreign = (numbers < start) | (numbers >= stop)
    ghosts = np.unique(numbers[foreign])
    owners = (np.searchsorted(bounds, ghosts, side="right") - 1).astype(np.int32)
    local = np.where(foreign, stop - start + np.searchsorted(ghosts, numbers), numbers - start)
    local = local.astype(np.int32)

    cpp = dolfinx.cpp
    index_map = cpp.common.IndexMap(mesh.comm, stop - start, ghosts, owners, 1)
    cells = cpp.graph.AdjacencyList_int32(local[plain.dofmap.list])
    dofmap = cpp.fem.DofMap(plain.dofmap.dof_layout, index_map, 1, cells, 1)
    space = cpp.fem.FunctionSpace_float64(mesh._cpp_object, plain.element._cpp_object, dofmap)
    fixed = np.unique(local[np.isin(numbers, renumbered(held))])
    return fem.FunctionSpace(mesh, plain.ufl_element(), space), fixed
