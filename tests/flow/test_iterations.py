"""With the defaults, the iterations stay few whatever the contrast and the mesh."""

import numpy as np
import pytest
from flow_cases import cellwise
from gallery import box, coefficient, fibres

from msdd import flow
from msdd.flow import Pressure, Velocity
from msdd.media import Medium

DROP = [Pressure("xmin", 1.0), Pressure("xmax", 0.0)]
LID = [Velocity("ymax", (1.0, 0.0))]
UNIFORM = [Velocity(lambda x: x[0] < 2, (1.0, 0.0))]

sizes = pytest.mark.parametrize("n", [64, 128, 256])
pytestmark = pytest.mark.slow


def few(result, most=30):
    print(result.report.iterations, end="")
    assert result.report.iterations <= most


@sizes
@pytest.mark.parametrize("contrast", [1e-8, 1e-2, 1e2, 1e4, 1e8])
@pytest.mark.parametrize("conditions", [DROP, UNIFORM], ids=["drop", "uniform"])
def test_darcy(n, contrast, conditions):
    domain = box(n)
    kappa = coefficient(domain, fibres(n, 2), contrast)
    few(flow.solve(domain, "darcy", conditions, permeability=kappa))


@sizes
@pytest.mark.parametrize(("contrast", "conditions"), [(1e2, DROP), (1e8, UNIFORM)])
def test_brinkman(n, contrast, conditions):
    domain = box(n)
    kappa = coefficient(domain, fibres(n, 2), 1 / contrast)
    few(flow.solve(domain, "brinkman", conditions, permeability=kappa))


@sizes
@pytest.mark.parametrize("contrast", [1e2, 1e8])
def test_stokes_with_jumps_in_viscosity(n, contrast):
    domain = box(n)
    viscosity = coefficient(domain, fibres(n, 2), contrast)
    few(flow.solve(domain, "stokes", LID, viscosity=viscosity), most=15)


@sizes
@pytest.mark.parametrize("drag", [1.0, 1e4, 1e8])
def test_cavity_with_a_porous_lower_half(n, drag):
    domain = box(n)
    kappa = cellwise(domain, lambda x: np.where(x[1] < 0.5, 1 / drag, np.inf))
    few(flow.solve(domain, "brinkman", LID, permeability=kappa))


@pytest.mark.parametrize("model", ["darcy", "stokes"])
@pytest.mark.parametrize("grains", ["hundreds", "one"])
def test_holes(model, grains):
    y, x = np.mgrid[:128, :128]
    solid = np.hypot(x - 64, y - 64) < 42
    if grains == "hundreds":
        solid = (np.random.default_rng(0).random((64, 64)) < 0.12).repeat(2, 0).repeat(2, 1)
    few(flow.pressure_drop(Medium(1.0 * ~solid[None, None]), "x", model))
