"""Each demo draws its picture, and its result agrees with one that was found another way."""

import runpy
import sys

import numpy as np
import pytest
import ufl
from flow_cases import (
    distance,
    integral,
    left,
    raviart_thomas,
    saddle_point,
    tagged,
    taylor_hood,
)
from gallery import COMM, Case
from matplotlib.image import imread

from msdd import flow

pytestmark = pytest.mark.ranks(2)


@pytest.fixture
def run(monkeypatch, pytestconfig, tmp_path):
    def demo(name, **panels):
        """Run a demo, and count on colour in so many panels of each picture."""
        monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "result.png")])
        names = runpy.run_path(str(pytestconfig.rootpath / f"demos/{name}.py"))
        for stem, count in panels.items() if COMM.rank == 0 else ():
            image = imread(tmp_path / f"{stem.replace('_', '-')}.png")
            coloured = np.ptp(image[..., :3], axis=-1) > 0.1
            assert min(part.mean() for part in np.array_split(coloured, count, axis=1)) > 0.2
        return names

    return demo


def driven_from_the_left(domain, elements, momentum, width):
    tags, ds = tagged(domain, left, lambda x: np.isclose(x[0], width))
    normal = ufl.FacetNormal(domain)
    u, _ = saddle_point(
        domain, elements, momentum, lambda v, dx: -ufl.dot(v, normal) * ds(1), tags.find(0)
    )
    return integral(ufl.dot(u, normal) * ds(2))


def test_darcy(run):
    demo = run("darcy", result=2, result_medium=1)
    mesh, kappa = demo["domain"].mesh, demo["domain"].kappa
    flux = driven_from_the_left(
        mesh, raviart_thomas(mesh, 1), lambda u, v, dx: ufl.dot(u, v) / kappa * dx, demo["n"]
    )
    assert demo["effective"]["x"] == pytest.approx(flux, rel=1e-6)
    assert demo["result"].flux == pytest.approx(1)


def test_stokes(run):
    demo = run("stokes", result=2)
    mesh = demo["result"].region.mesh
    flux = driven_from_the_left(
        mesh,
        taylor_hood(mesh),
        lambda u, v, dx: ufl.inner(ufl.grad(u), ufl.grad(v)) * dx,
        5 * demo["n"],
    )
    print(demo["result"].effective_permeability, flux)
    # The throats are a few pixels wide, which neither method resolves well.
    assert demo["result"].effective_permeability == pytest.approx(flux, rel=0.1)


def test_brinkman(run):
    demo = run("brinkman", result=2)
    lid = [flow.Velocity("ymax", (1.0, 0.0))]
    mixed = flow.solve(demo["square"], "brinkman", lid, permeability=demo["kappa"])
    assert distance(demo["velocity"], mixed.velocity) < 1e-6


def test_elasticity(run):
    demo = run("elasticity", result=1, result_medium=1)
    assert Case(demo["a"], demo["L"], demo["bcs"]).error(demo["uh"]) < 1e-6
    assert demo["problem"].report.iterations <= 30
