from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

from msdd import InputError
from msdd.forms import elliptic, rotated


def test_q1_on_a_box_is_the_tensor_product_of_1d_matrices():
    sides, k = np.array([20.0, 10.0, 2.0]), np.array([3.0, 5.0, 0.01])
    box = mesh.create_box(MPI.COMM_SELF, [np.zeros(3), sides], [1, 1, 1], mesh.CellType.hexahedron)
    V = fem.functionspace(box, ("Lagrange", 1))
    a, _ = elliptic(V, fem.Constant(box, np.diag(k)), 1.0)
    assert a.integrals()[0].metadata() == {"quadrature_degree": 2}

    expected = np.zeros((8, 8))
    for axis in range(3):
        factors = [np.array([[2, 1], [1, 2]]) * h / 6 for h in sides]
        factors[axis] = np.array([[1, -1], [-1, 1]]) / sides[axis]
        expected += k[axis] * np.kron(factors[0], np.kron(factors[1], factors[2]))
    order = (V.tabulate_dof_coordinates() > 1) @ [4, 2, 1]
    A = fem.assemble_matrix(fem.form(a)).to_dense()
    np.testing.assert_allclose(A, expected[np.ix_(order, order)], atol=1e-12)


@pytest.mark.parametrize("cell", [mesh.CellType.triangle, mesh.CellType.quadrilateral])
def test_polynomial_data_is_integrated_exactly(cell):
    square = mesh.create_unit_square(MPI.COMM_SELF, 1, 1, cell)
    V = fem.functionspace(square, ("Lagrange", 2))
    x, y = ufl.SpatialCoordinate(square)
    a, L = elliptic(V, 1 + x**2, y**3)
    u = fem.Function(V)
    u.interpolate(lambda p: p[0] ** 2)
    assert fem.assemble_scalar(fem.form(ufl.energy_norm(a, u))) == pytest.approx(4 / 3 + 4 / 5)
    assert fem.assemble_scalar(fem.form(ufl.action(L, u))) == pytest.approx(1 / 12)


@pytest.mark.parametrize(
    ("shape", "kappa", "f", "cause"),
    [
        ((2,), 1.0, 1.0, "scalar space"),
        ((), ufl.Identity(3), 1.0, "2 by 2 matrix"),
        ((), 1.0, 0.0, "Constant"),
    ],
)
def test_bad_arguments_are_named(shape, kappa, f, cause):
    V = fem.functionspace(mesh.create_unit_square(MPI.COMM_SELF, 1, 1), ("Lagrange", 1, shape))
    with pytest.raises(InputError, match=cause):
        elliptic(V, kappa, f)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_full_tensor_field_gives_its_energy(dim):
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    domain = create(MPI.COMM_SELF, *(2,) * dim)
    tensor = np.array([[4.0, 1.5, -1.0], [1.5, 2.0, 0.5], [-1.0, 0.5, 3.0]])[:dim, :dim]
    kappa = fem.Function(fem.functionspace(domain, ("DG", 0, (dim, dim))))
    kappa.interpolate(lambda x: np.outer(tensor, np.where(x[0] < 0.5, 1.0, 5.0)))
    u, slope = fem.Function(fem.functionspace(domain, ("Lagrange", 1))), np.arange(1.0, dim + 1)
    u.interpolate(lambda x: slope @ x[:dim])
    a, _ = elliptic(u.function_space, kappa, 1.0)
    energy = fem.assemble_scalar(fem.form(ufl.energy_norm(a, u)))
    assert energy == pytest.approx(3 * slope @ tensor @ slope)


@pytest.mark.parametrize("kappa", [ufl.as_vector([9.0, 2.0]), ufl.as_matrix([[9.0, 0], [0, 2.0]])])
def test_a_rotated_tensor_conducts_best_along_its_angle(kappa):
    dx = ufl.dx(mesh.create_unit_square(MPI.COMM_SELF, 1, 1))
    along = ufl.as_vector([np.sqrt(3) / 2, 1 / 2])
    conducted = ufl.inner(rotated(kappa, 30) * along, along) * dx
    assert fem.assemble_scalar(fem.form(conducted)) == pytest.approx(9)


def test_only_a_plane_tensor_is_rotated():
    with pytest.raises(InputError, match="2 by 2"):
        rotated(ufl.Identity(3), 30)
