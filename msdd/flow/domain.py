"""A medium as a distributed mesh and a coefficient."""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from numpy.typing import NDArray

from msdd.errors import InputError
from msdd.media import Medium

_AXES = ("x", "y", "z")


class Domain:
    """The mesh of a medium, one element for each cell, with the permeability on it.

    A medium one cell thick along some axis gets a 2D mesh in the plane of the other two.
    Collective: every rank gives the same medium.

    Attributes:
        medium: The medium.
        axes: For each axis of the mesh, the medium's axis (0 for x) that it runs along.
        extent: The mesh's length along each of its axes. It starts at the origin.
        mesh: Quadrilaterals or hexahedra.
        permeability: A cellwise constant function: a scalar, or the tensor's diagonal.
    """

    def __init__(self, medium: Medium, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
        self.medium = medium
        thin = [axis for axis in range(3) if medium.shape[axis] == 1]
        self.axes = [axis for axis in range(3) if axis not in thin[-1:]]
        components = [0] if len(medium.permeability) == 1 else self.axes
        _refuse_zeros(medium, components)

        cells = [medium.shape[axis] for axis in self.axes]
        self._spacing = np.array(medium.cell_size)[self.axes]
        self.extent = self._spacing * cells
        corners = [np.zeros_like(self.extent), self.extent]
        if len(cells) == 2:
            quadrilateral = dolfinx.mesh.CellType.quadrilateral
            self.mesh = dolfinx.mesh.create_rectangle(comm, corners, cells, quadrilateral)
        else:
            hexahedron = dolfinx.mesh.CellType.hexahedron
            self.mesh = dolfinx.mesh.create_box(comm, corners, cells, hexahedron)
        self.permeability = self._cellwise(components)

    @property
    def kappa(self) -> ufl.core.expr.Expr:
        """The permeability as a form takes it: a scalar or a diagonal matrix."""
        return ufl.diag(self.permeability) if self.permeability.ufl_shape else self.permeability

    def axis(self, direction: str) -> int:
        """Return the mesh's axis for flow along the medium's ``"x"``, ``"y"`` or ``"z"``."""
        if direction not in _AXES:
            raise InputError(f"the direction of flow must be x, y or z, not {direction!r}")
        axis = _AXES.index(direction)
        if self.medium.shape[axis] == 1:
            raise InputError(
                f"the field is one cell thick along {direction}, so there is nothing to solve for "
                "in that direction: choose another direction of flow, or more layers"
            )
        return self.axes.index(axis)

    def at(self, x: NDArray[np.float64], axis: int, position: float) -> NDArray[np.bool_]:
        """Mark the points, given as DOLFINx gives them, that lie on a plane of the grid."""
        return np.abs(x[axis] - position) < 1e-3 * self._spacing[axis]

    def _cellwise(self, components: list[int]) -> dolfinx.fem.Function:
        shape = () if len(components) == 1 else (len(components),)
        Q = dolfinx.fem.functionspace(self.mesh, ("DG", 0, shape))
        midpoints = Q.tabulate_dof_coordinates()[:, : len(self.axes)]
        cells = np.zeros((len(midpoints), 3), dtype=np.intp)
        cells[:, self.axes] = midpoints // self._spacing
        x, y, z = cells.T
        function = dolfinx.fem.Function(Q, name="permeability")
        function.x.array[:] = self.medium.permeability[:, z, y, x][components].T.ravel()
        return function


def _refuse_zeros(medium: Medium, components: list[int]) -> None:
    zero = np.zeros(medium.permeability.shape, dtype=bool)
    zero[components] = medium.permeability[components] == 0
    if zero.any():
        raise InputError(
            f"{medium.describe(int(zero.argmax()))}, which leaves the pressure undetermined: "
            f"replace the {np.count_nonzero(zero):,} zero value(s) by a small positive one"
        )
