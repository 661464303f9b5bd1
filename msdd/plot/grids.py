"""Distributed DOLFINx functions as one PyVista grid."""

from collections.abc import Mapping

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import pyvista
from numpy.typing import NDArray


def gather(functions: Mapping[str, dolfinx.fem.Function]) -> pyvista.UnstructuredGrid | None:
    """Return on rank 0 the mesh that the functions share, with each under its name. Collective.

    A cellwise constant becomes cell data. Any other function is sampled at the corners of each
    cell, so that a discontinuous one shows its jumps.
    """
    mesh = next(iter(functions.values())).function_space.mesh
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    corners = dolfinx.fem.functionspace(mesh, ("DG", 1))
    cells, types, points = dolfinx.plot.vtk_mesh(corners, np.arange(owned, dtype=np.int32))
    cell_data, point_data = {}, {}
    for name, function in functions.items():
        V = function.function_space
        if V.ufl_element().embedded_superdegree == 0:
            cell_data[name] = _by_node(function)[V.dofmap.list[:owned, 0]]
        else:
            sampled = dolfinx.fem.Function(
                dolfinx.fem.functionspace(mesh, ("DG", 1, function.ufl_shape))
            )
            sampled.interpolate(function)
            point_data[name] = _by_node(sampled)

    pieces = mesh.comm.gather((cells, types, points, cell_data, point_data))
    if pieces is None:
        return None
    grids = []
    for cells, types, points, cell_data, point_data in pieces:
        if len(types):
            grids.append(pyvista.UnstructuredGrid(cells, types, points))
            grids[-1].cell_data.update(cell_data)
            grids[-1].point_data.update(point_data)
    return pyvista.merge(grids, merge_points=False).remove_unused_points()


def _by_node(function: dolfinx.fem.Function) -> NDArray[np.float64]:
    width = function.function_space.dofmap.index_map_bs
    return function.x.array if width == 1 else function.x.array.reshape(-1, width)
