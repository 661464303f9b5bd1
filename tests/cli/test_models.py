import json
import sys

import numpy as np
import pytest

from msdd.cli import main


@pytest.fixture
def slit(tmp_path):
    """A slit 48 cells wide along x, in a picture 60 cells high."""
    field = np.zeros((60, 6))
    field[6:54] = 16.0
    np.save(tmp_path / "slit.npy", field)
    return str(tmp_path / "slit.npy")


@pytest.mark.parametrize(
    ("model", "inside"), [("darcy", 16), ("stokes", 192), ("brinkman", 16 * (1 - np.tanh(6) / 6))]
)
def test_each_axis_in_one_call(capfd, slit, model, inside):
    assert main(["solve", slit, "--model", model, "--flow", "all", "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert result["effective_permeability"] == pytest.approx({"x": 0.8 * inside, "y": 0}, rel=0.005)
    assert result["converged"]
    assert "no path" in result["directions"]["y"]["notes"][0]


def test_no_path_is_explained(capsys, slit):
    assert main(["solve", slit, "--flow", "y"]) == 0
    output = capsys.readouterr().out
    assert "Note: no path of permeable cells" in output
    assert output.endswith("Effective permeability along y: 0\n")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--shape 4,4,4 --model stokes", "Stokes flow is solved in 2D only"),
        ("--shape 4,4,4 --model brinkman", "Brinkman flow is solved in 2D only"),
        ("--flow all --inlet left", "one direction"),
        ("--shape 4,4 --inlet left", "this is a grid"),
    ],
)
def test_refusals(capsys, arguments, cause):
    assert main(["solve", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_stokes_on_two_ranks(mpiexec, slit):
    run = mpiexec(2, sys.executable, "-m", "msdd", "solve", slit, "--model", "stokes", "--json")
    assert json.loads(run.stdout)["effective_permeability"] == pytest.approx(153.6, rel=0.005)
