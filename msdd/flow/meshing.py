"""DOLFINx meshes from arrays of points and cells, which every rank has whole."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from msdd.flow.domain_cells import Indices


def distributed_mesh(
    comm: MPI.Comm, cell_type: basix.CellType, points: NDArray[np.float64], vertices: Indices
) -> Mesh:
    """A mesh that DOLFINx has parted, ghosted across facets and renumbered. Collective."""
    return dolfinx.mesh.create_mesh(
        comm,
        np.array_split(vertices, comm.size)[comm.rank],
        _ufl_mesh(cell_type, points),
        np.array_split(points, comm.size)[comm.rank],
        dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2),
    )


def mesh_as_numbered(
    comm: MPI.Comm, cell_type: basix.CellType, points: NDArray[np.float64], vertices: Indices
) -> Mesh:
    """A mesh on one rank that keeps the numbers of its points and cells. It must use every point.

    DOLFINx's `create_mesh` spends nearly all its time on finding each cell's neighbours, in order
    to part and renumber the cells. A grid on one rank needs neither, so this joins the mesh's
    topology and geometry directly.
    """
    domain, corners = _ufl_mesh(cell_type, points), vertices.astype(np.int32)
    point_map = dolfinx.common.IndexMap(comm, len(points))
    topology = dolfinx.cpp.mesh.Topology(
        dolfinx.mesh.CellType[cell_type.name],
        point_map,
        dolfinx.common.IndexMap(comm, len(corners)),
        dolfinx.cpp.graph.AdjacencyList_int32(corners),
        np.arange(len(corners), dtype=np.int64),
    )
    geometry = dolfinx.mesh.create_geometry(
        point_map,
        corners,
        dolfinx.fem.coordinate_element(domain.ufl_coordinate_element().basix_element),
        points,
        np.arange(len(points), dtype=np.int64),
    )
    return Mesh(dolfinx.cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), domain)


def _ufl_mesh(cell_type: basix.CellType, points: NDArray[np.float64]) -> ufl.Mesh:
    return ufl.Mesh(basix.ufl.element("Lagrange", cell_type, 1, shape=points.shape[1:]))
