import numpy as np
import pytest
from flow_cases import spe10

import msdd
from msdd.flow import Domain, pressure_drop
from msdd.flow.pressure import PressureDrop
from msdd.media import Medium, read


def effective(medium, direction):
    return pressure_drop(medium, direction, "pressure").effective_permeability


@pytest.mark.ranks(3)
@pytest.mark.parametrize("shape", [(7, 6, 9), (12, 1, 9), (1, 12, 9)])
def test_strata_give_the_arithmetic_mean_along_and_the_harmonic_across(shape):
    # In SI units, where lengths and permeabilities are both tiny.
    strata = 1e-15 * 10 ** np.random.default_rng(0).uniform(-2, 2, (3, shape[2]))
    field = np.broadcast_to(strata[:, :, None, None], (3, *shape[::-1]))
    medium = Medium(field, (2e-9, 3e-9, 1e-9))
    expected = [strata[0].mean(), strata[1].mean(), 1 / (1 / strata[2]).mean()]
    for direction, cells, value in zip("xyz", shape, expected, strict=True):
        if cells > 1:
            assert effective(medium, direction) / value == pytest.approx(1, rel=1e-8)


def test_one_layer_in_2d_equals_two_such_layers_in_3d():
    layer = 10 ** np.random.default_rng(1).uniform(-3, 3, (1, 1, 11, 14))
    flat, thick = (Medium(layer.repeat(n, axis=1), (2.0, 1.0, 3.0)) for n in (1, 2))
    assert [Domain(medium).mesh.topology.dim for medium in (flat, thick)] == [2, 3]
    assert effective(flat, "y") == pytest.approx(effective(thick, "y"), rel=1e-8)


def test_a_row_of_cells_is_resistors_in_series():
    assert effective(Medium(np.array([[[[1.0, 2.0, 4.0]]]])), "x") == pytest.approx(12 / 7)


def test_what_cannot_be_solved_is_refused():
    field = np.ones((3, 1, 3, 4))
    field[2] = 0  # kz plays no part in one layer
    domain = Domain(Medium(field))
    with pytest.raises(msdd.InputError, match="one cell thick along z"):
        PressureDrop(domain, "z")
    with pytest.raises(msdd.InputError, match="x, y or z"):
        PressureDrop(domain, "up")
    with pytest.raises(msdd.InputError, match="no cell is permeable"):
        Domain(Medium(0 * field))


@pytest.mark.parametrize(
    ("layers", "direction", "millidarcy"),
    [
        ((1, 1), "x", 24.07552),
        ((85, 85), "x", 100.6172),
        ((85, 85), "y", 119.0985),
        pytest.param((36, 45), "y", 48.76052, marks=pytest.mark.slow),
        pytest.param((36, 45), "z", 0.09841653, marks=pytest.mark.slow),
    ],
)
def test_spe10_model_2_matches_an_independent_direct_solve(shared, layers, direction, millidarcy):
    medium = spe10(shared).layers(*layers)
    assert effective(medium, direction) == pytest.approx(millidarcy, rel=1e-5)


@pytest.mark.ranks(3)
def test_a_fracture_along_the_flow_adds_its_conductance(pytestconfig):
    path = pytestconfig.rootpath / "meshes/fractured.msh"
    medium = read(path, permeability={"matrix": 2}, fractures={"fracture_main": (1e6, 1e-3)})
    assert effective(medium, "x") == pytest.approx(1002, rel=1e-7)
    assert effective(medium.refine(2), "y") == pytest.approx(2, rel=1e-7)


@pytest.mark.ranks(2)
def test_cells_that_touch_at_a_corner_share_its_pressure():
    rows = ["......", ".##.#.", ".#.##.", "......"]
    domain = Domain(Medium(np.array([[[[float(c == ".") for c in row] for row in rows]]])))
    assert domain.mesh.topology.index_map(0).size_global == 36
    assert PressureDrop(domain, "x").V.dofmap.index_map.size_global == 35
