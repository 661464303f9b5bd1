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
    def demo(name, panels):
        folder, picture = pytestconfig.rootpath / "demos", tmp_path / "picture.png"
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setattr(sys, "argv", [name, str(picture)])
        names = runpy.run_path(str(folder / f"{name}.py"))
        if COMM.rank == 0:
            coloured = np.ptp(imread(picture)[..., :3], axis=-1) > 0.1
            assert min(part.mean() for part in np.array_split(coloured, panels, axis=1)) > 0.2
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
    demo = run("darcy", 3)
    mesh, kappa = demo["domain"].mesh, demo["domain"].kappa
    flux = driven_from_the_left(
        mesh, raviart_thomas(mesh, 1), lambda u, v, dx: ufl.dot(u, v) / kappa * dx, demo["n"]
    )
    assert demo["effective"]["x"] == pytest.approx(flux, rel=1e-6)
    assert demo["result"].flux == pytest.approx(1)


def test_stokes(run):
    demo = run("stokes", 2)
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
    demo = run("brinkman", 2)
    lid = [flow.Velocity("ymax", (1.0, 0.0))]
    mixed = flow.solve(demo["square"], "brinkman", lid, permeability=demo["kappa"])
    assert distance(demo["velocity"], mixed.velocity) < 1e-6


def test_elasticity(run):
    demo = run("elasticity", 2)
    assert Case(demo["a"], demo["L"], demo["bcs"]).error(demo["uh"]) < 1e-6
    assert demo["problem"].report.iterations <= 30
