import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from flow_cases import COMM, least_q1_energy

from msdd.cli import main
from msdd.media import channels_and_inclusions

MSDD = (sys.executable, "-m", "msdd")


@pytest.fixture
def strata(tmp_path):
    """Layers that alternate between 1 and 1e4 along x, with a harmonic mean of 2 / 1.0001."""
    path = tmp_path / "strata.npy"
    np.save(path, np.tile([1.0, 1e4], (20, 12)))
    return str(path)


def the_one_line(stderr):
    (line,) = stderr.splitlines()
    assert line.startswith("msdd: error: ")
    return line


@pytest.mark.ranks(2)
def test_default_medium_is_the_same_on_any_rank_count(capsys):
    assert main(["solve", "--json"]) == 0
    result = json.loads("".join(COMM.allgather(capsys.readouterr().out)))
    assert (result["converged"], result["dofs"], result["ranks"]) == (True, 129**2, COMM.size)
    assert 0 < result["iterations"] <= 30
    assert min(result["setup_seconds"], result["solve_seconds"]) > 0
    expected = least_q1_energy(channels_and_inclusions().permeability[0, 0])
    assert result["effective_permeability"] == pytest.approx(expected, rel=1e-7)


def test_text_file_with_every_option(tmp_path, capsys):
    field = np.ones((3, 4, 5, 6))
    field[1] = np.array([1.0, 10.0, 30.0, 1000.0])[:, None, None]
    path = tmp_path / "perm.dat.gz"
    np.savetxt(path, field.reshape(-1, 6))
    options = "--shape 6,5,4 --cell-size 20,10,2 --layers 2:3 --flow y --model pressure"
    assert main(["solve", str(path), *options.split()]) == 0
    output = capsys.readouterr().out
    assert "6 x 5 x 2 cells (x, y, z) of size 20 x 10 x 2" in output
    assert output.endswith("Effective permeability along y: 20 mD\n")


def test_petsc_options_reach_the_solver_and_stay_out_of_the_json(mpiexec, strata):
    options = "-ksp_view -pc_msdd_threshold 0.321 --json -ksp_rtol 1e-9 -ksp_rtoll 1"
    run = mpiexec(1, *MSDD, "solve", strata, *options.split())
    assert json.loads(run.stdout)["effective_permeability"] == pytest.approx(2 / 1.0001)
    assert "relative=1e-09" in run.stderr
    assert "0.321" in run.stderr
    warnings = [line for line in run.stderr.splitlines() if "warning" in line]
    assert len(warnings) == 1
    assert "-ksp_rtoll was not used" in warnings[0]


@pytest.mark.parametrize(
    ("ranks", "options", "status", "cause"),
    [
        (2, "-ksp_max_it 1", 1, "converge"),
        (1, "-ksp_type nonsense", 2, "nonsense"),
        pytest.param(2, "-ksp_type nonsense", 2, "nonsense", marks=pytest.mark.slow),
    ],
)
def test_a_failure_of_the_program_is_one_line(mpiexec, strata, ranks, options, status, cause):
    run = mpiexec(ranks, *MSDD, "solve", strata, "--json", *options.split())
    assert (run.returncode, run.stdout) == (status, "")
    assert cause in the_one_line(run.stderr)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "COMMAND"),
        ("solve absent.npy", "absent.npy: cannot be read: No such file"),
        ("solve --shape 60", "two or three positive whole numbers"),
        ("solve --cell-size 1,0,1", "two or three positive numbers"),
        ("solve --shape 4,4,4 --cell-size 1,2", "DX,DY,DZ"),
        ("solve --layers 3-4", "such as 85 or 36:45"),
        ("solve --layers 2", "layers 1:1"),
        ("solve --shape 4,4 --flow z", "one cell thick along z"),
        ("solve --model navier", "invalid choice"),
        ("solve --shap 4,4", "unrecognized"),
    ],
)
def test_a_mistake_is_one_line(capsys, arguments, cause):
    assert main(arguments.split()) == 2
    assert cause in the_one_line(capsys.readouterr().err)


def test_a_warning_of_rounding_is_one_line(tmp_path, capsys):
    np.save(path := tmp_path / "strata.npy", np.tile([1.0, 1e12, 1e12, 1.0], (20, 6)))
    assert main(["solve", str(path)]) == 0
    assert capsys.readouterr().err.splitlines()[-1].startswith("msdd: warning: rounding leaves")


def test_a_petsc_viewer_cannot_overwrite_the_input(capsys, strata):
    before = Path(strata).read_bytes()
    assert main(["solve", "-ksp_view", strata]) == 2
    assert "before PETSc's options" in the_one_line(capsys.readouterr().err)
    assert Path(strata).read_bytes() == before


def test_missing_fenicsx_names_the_extra(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "dolfinx", None)
    assert main(["solve"]) == 1
    assert "pip install '.[fenicsx]'" in the_one_line(capsys.readouterr().err)


def test_help_loads_no_numerical_library():
    run = subprocess.run(
        [Path(sys.executable).with_name("msdd"), "solve", "--help"],
        env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "examples:" in run.stdout
    assert "argparse" in loaded
    assert not loaded & {"dolfinx", "mpi4py", "numba", "numpy", "petsc4py"}


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_spe10_slab(mpiexec, shared, ranks):
    path = shared / "data/spe10-model2/spe_perm.dat.gz"
    options = "--shape 60,220,85 --cell-size 20,10,2 --layers 36:45 --flow y --json"
    result = json.loads(mpiexec(ranks, *MSDD, "solve", str(path), *options.split()).stdout)
    assert result["effective_permeability"] == pytest.approx(48.76052, rel=1e-5)
    assert result["iterations"] <= 30
