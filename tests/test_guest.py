"""msdd in a process that it shares: PETSc's settings, other libraries, and memory."""

import ctypes.util
import sys
import warnings
from contextlib import suppress

from petsc4py import PETSc

import numpy as np
import pytest
from dolfinx import mesh
from gallery import COMM, box, coefficient, diffusion, dirichlet, fibres
from systems import error_of, krylov, load_of, matrix_of

import msdd
from msdd.parallel import memory

UNLIMITED = np.iinfo(PETSc.IntType).max


@pytest.fixture
def case():
    domain = box(48)
    return diffusion(domain, coefficient(domain, fibres(48, 2), 1e4))


@pytest.mark.ranks(2)
def test_unlimited_iterations(case):
    assert case.error(case.problem(ksp_max_it="unlimited").solve()) < 1e-6
    ksp, b = krylov(matrix_of(case.a, case.bcs)), load_of(case.L, case.a, case.bcs)
    pc = msdd.attach(ksp, case.a, case.bcs)
    for most in (UNLIMITED, 100, UNLIMITED):
        ksp.setTolerances(max_it=most)
        assert error_of(ksp, b) < 1e-6
        assert (pc.report.condition is None) == (most == UNLIMITED)


@pytest.mark.ranks(2)
def test_a_second_attach_with_more_iterations(case):
    ksp, b = krylov(matrix_of(case.a, case.bcs), max_it=3), load_of(case.L, case.a, case.bcs)
    msdd.attach(ksp, case.a, case.bcs)
    ksp.solve(b, b.duplicate())
    ksp.setTolerances(max_it=1000)
    pc = msdd.attach(ksp, case.a, case.bcs, method=msdd.Method(levels=1))
    assert error_of(ksp, b) < 1e-5
    assert (pc.report.iterations > 15, pc.report.condition > 100) == (True, True)
    ksp.destroy()


@pytest.mark.ranks(2)
def test_a_tolerance_of_petscs_own_size_is_kept(case):
    assert case.problem(ksp_rtol=1e-5).solver.getTolerances()[0] == 1e-5
    typed, by_option = (krylov(matrix_of(case.a), kind, rtol=1e-5) for kind in ("cg", None))
    by_option.setOptionsPrefix("loose_")
    PETSc.Options()["loose_ksp_rtol"] = 1e-5
    for ksp in (typed, by_option, by_option):
        msdd.attach(ksp, case.a)
        assert ksp.getTolerances()[0] == 1e-5
    del PETSc.Options()["loose_ksp_rtol"]


@pytest.mark.parametrize("library", ["pymetis", "jemalloc"])
@pytest.mark.parametrize("ranks", [1, 2])
def test_beside_other_libraries(library, ranks, mpiexec, monkeypatch, tmp_path):
    if library == "jemalloc":
        if not (path := ctypes.util.find_library("jemalloc")):
            pytest.skip("jemalloc is not installed")
        monkeypatch.setenv("LD_PRELOAD", path)
    script = f"""
from mpi4py import MPI
import sys
sys.path.insert(0, "tests")
from gallery import COMM, box, channels
import dolfinx, msdd
{"import pymetis" * (library == "pymetis")}
case = channels()
assert case.error(case.problem(pc_msdd_patches="graph").solve()) < 1e-5
with dolfinx.io.XDMFFile(COMM, "{tmp_path}/mesh.xdmf", "w") as file:
    file.write_mesh(box(4, "triangle"))
assert len(msdd.media.read("{tmp_path}/mesh.xdmf").cells) == 32
"""
    run = mpiexec(ranks, sys.executable, "-c", script)
    assert run.returncode == 0, run.stderr


@pytest.mark.ranks(2)
@pytest.mark.parametrize("layers", [2, 100, 50_000])
@pytest.mark.parametrize("first", [0, 1])
def test_a_clamped_rod_beyond_double_precision_is_not_called_singular(layers, first):
    domain, stiff = mesh.create_unit_interval(COMM, 50_000), np.arange(layers) % 2 == first
    case = diffusion(domain, coefficient(domain, stiff, 1e8))
    case.bcs = [dirichlet(case.V, lambda x: 0 * x[0], lambda x: np.isclose(x[0], 0))]
    problem = case.problem(ksp_max_it=100)
    middles = (np.arange(50_000) + 0.5) / 50_000
    tip = np.mean((1 - middles) / np.where(stiff[(layers * middles).astype(int)], 1e8, 1))
    with (
        suppress(msdd.ConvergenceError, msdd.AccuracyWarning),
        warnings.catch_warnings(action="error", category=msdd.AccuracyWarning),
    ):
        assert max(COMM.allgather(problem.solve().x.array.max())) == pytest.approx(tip, rel=1e-4)
    assert problem.report.null_space_dimension == 0


def test_the_memory_of_a_container_and_of_the_groups_above_it(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", membership := tmp_path / "cgroup")
    for line, folder, names, cache in [
        ("0::/job/step", "", ("memory.max", "memory.current"), "inactive_file"),
        (
            "4:cpu,memory:/job/step",
            "memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes"),
            "total_inactive_file",
        ),
    ]:
        membership.write_text(f"3:pids:/\n{line}\n")
        for group, limit in [("job", 9_000_000), ("job/step", "max")]:
            (path := tmp_path / folder / group).mkdir(parents=True)
            (path / names[0]).write_text(f"{limit}\n")
            (path / names[1]).write_text("5000000\n")
            (path / "memory.stat").write_text(f"anon 3000000\n{cache} 2000000\n")
        assert memory.available_bytes() == 6e6


@pytest.mark.ranks(2, 3)
def test_the_ranks_of_one_machine_share_its_memory(monkeypatch):
    monkeypatch.setattr(memory, "_left_in_container", lambda: 6e6)
    assert memory.available_bytes() == 6e6 / COMM.size
    for name in memory._LOCAL_RANKS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SLURM_STEP_TASKS_PER_NODE", "1(x30)")
    assert memory.available_bytes() == 6e6


def test_the_memory_guard_can_be_overridden(monkeypatch):
    monkeypatch.setenv("MSDD_MEMORY_GB", "0.5")
    with pytest.raises(msdd.InputError, match=r"has 0\.5 GB to spare.*MSDD_MEMORY_GB"):
        memory.require_memory(1e9, "this", "do less")
    monkeypatch.setenv("MSDD_MEMORY_GB", "inf")
    assert memory.available_bytes() == np.inf
    monkeypatch.setenv("MSDD_MEMORY_GB", "lots")
    with pytest.raises(msdd.InputError, match="must be a number of gigabytes"):
        memory.available_bytes()
