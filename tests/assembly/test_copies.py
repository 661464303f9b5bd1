"""Cells that are shifted copies of each other share one element matrix."""

import dolfinx.fem.petsc
import numpy as np
import pytest
import ufl
from dolfinx import fem
from gallery import box, coefficient, dense, diffusion, fibres, plate, whole

from msdd.assembly.form import discretise, is_movable
from msdd.decomposition.agglomerates import agglomerate

pytestmark = pytest.mark.ranks(2)


def difference(a, movable):
    """From DOLFINx's own matrix, relative to the diagonal."""
    compiled = fem.form(a)
    A = dolfinx.fem.petsc.assemble_matrix(compiled)
    A.assemble()
    exact = dense(A)
    A.destroy()
    own = whole(agglomerate(discretise(compiled, [], movable=movable)[0], None).assemble())
    scale = np.diag(exact) ** -0.5
    return np.abs(scale[:, None] * (own - exact) * scale).max()


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
@pytest.mark.parametrize("nudge", [0.0, 1e-9])
def test_the_matrix_is_dolfinxs_even_where_cells_are_nearly_alike(cell, nudge):
    domain = box(11, cell)
    kappa = coefficient(domain, fibres(11, 2), 1e3)
    domain.geometry.x[:, :2] += nudge * np.sin(90 * domain.geometry.x[:, :2])
    for case in (diffusion(domain, kappa), plate(domain, kappa, 11))[: 1 + (cell != "triangle")]:
        assert is_movable(case.a)
        assert difference(case.a, movable=True) < 1e-12


def test_a_form_that_depends_on_the_place_gets_no_copies():
    domain = box(11)
    a = diffusion(domain, 1 + ufl.SpatialCoordinate(domain)[0]).a
    assert not is_movable(a)
    assert not is_movable(fem.form(diffusion(domain, 1.0).a))
    assert difference(a, movable=False) < 1e-12 < 0.01 < difference(a, movable=True)
