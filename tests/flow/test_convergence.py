"""Manufactured solutions: a stream function of degree k gives order k in velocity."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from flow_cases import distance, distorted, integral
from ufl import cos, div, grad, sin

from msdd import flow
from msdd.flow import Velocity

slow = pytest.mark.slow


def errors(model, cell, degree, n, varying):
    domain = distorted(n, cell)
    x = ufl.SpatialCoordinate(domain)
    u = ufl.as_vector([2 * sin(3 * x[0]) * cos(2 * x[1]), -3 * cos(3 * x[0]) * sin(2 * x[1])])
    p, source = 5 * cos(2 * x[0] + x[1]), None
    if model == "darcy":
        u = ufl.as_vector([sin(2 * x[i] + x[(i + 1) % len(x)]) for i in range(len(x))])
        source = div(u)
    mu = 1 + 4 * x[0] * x[1] if varying else 0.5
    kappa = None if model == "stokes" else 0.1 + 0.1 * x[0]
    f = grad(p) if kappa is None else grad(p) + mu / kappa * u
    if model != "darcy":
        f -= div(mu * (grad(u) + grad(u).T))
    result = flow.solve(
        domain,
        model,
        [Velocity(lambda x: x[0] < 2, u)],
        permeability=kappa,
        viscosity=mu,
        force=f,
        source=source,
        degree=degree,
    )
    mean = fem.Constant(domain, integral(p * ufl.dx(degree=6)))
    return distance(result.velocity, u), distance(result.pressure, p - mean)


@pytest.mark.parametrize(
    ("model", "cell", "degree", "n", "varying"),
    [
        ("darcy", "triangle", 1, 16, False),
        pytest.param("brinkman", "triangle", 2, 48, True, marks=slow),
        ("stokes", "quadrilateral", 2, 16, False),
        pytest.param("darcy", "quadrilateral", 1, 16, False, marks=slow),
        pytest.param("darcy", "quadrilateral", 2, 16, False, marks=slow),
        pytest.param("darcy", "tetrahedron", 1, 6, False, marks=slow),
        pytest.param("darcy", "hexahedron", 1, 8, False, marks=slow),
        pytest.param("stokes", "triangle", 2, 32, False, marks=slow),
        pytest.param("stokes", "triangle", 3, 16, True, marks=slow),
        pytest.param("brinkman", "quadrilateral", 2, 16, False, marks=slow),
    ],
)
def test_order(model, cell, degree, n, varying):
    coarse, fine = (errors(model, cell, degree, size, varying) for size in (n, 2 * n))
    velocity, pressure = np.log2(np.divide(coarse, fine))
    print(model, cell, degree, fine, velocity, pressure)
    assert velocity > degree - 0.15
    # With a viscous term the pressure's error is of the order of the velocity gradient's.
    assert pressure > degree - (model != "darcy") - 0.15
