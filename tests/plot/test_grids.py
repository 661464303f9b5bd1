from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh

from msdd.plot.grids import gather


@pytest.mark.ranks(3)
def test_each_cell_comes_once_with_its_values():
    square = mesh.create_unit_square(MPI.COMM_WORLD, 5, 4, mesh.CellType.quadrilateral)
    cellwise = fem.Function(fem.functionspace(square, ("DG", 0)))
    cellwise.interpolate(lambda x: x[0] + 10 * x[1])
    vector = fem.Function(fem.functionspace(square, ("Lagrange", 2, (2,))))
    vector.interpolate(lambda x: x[:2] ** 2)
    grid = gather({"cellwise": cellwise, "vector": vector})
    if MPI.COMM_WORLD.rank:
        assert grid is None
        return
    assert (grid.n_cells, grid.area) == (20, pytest.approx(1))
    np.testing.assert_allclose(grid["cellwise"], grid.cell_centers().points @ [1, 10, 0])
    np.testing.assert_allclose(grid["vector"], grid.points[:, :2] ** 2, atol=1e-14)
