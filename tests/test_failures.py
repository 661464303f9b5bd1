"""Never a hang, and nothing left behind."""

import gc
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

import basix
import psutil
import pytest
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from gallery import COMM, box, coefficient, diffusion, fibres

import msdd

PRELUDE = """
from mpi4py import MPI
import sys
sys.path.insert(0, "tests")
from gallery import COMM, channels
import msdd
problem = channels().problem()
"""


def test_an_exception_on_one_rank_ends_them_all(mpiexec):
    script = """
def monitor(ksp, iteration, norm):
    if COMM.rank == 1 and iteration == 2:
        raise ZeroDivisionError("only on rank 1")
problem.solver.setMonitor(monitor)
problem.solve()
"""
    run = mpiexec(2, sys.executable, "-c", PRELUDE + script, timeout=600)
    assert run.returncode != 0
    assert "only on rank 1" in run.stderr
    assert "ending all ranks" in run.stderr


def test_ctrl_c_ends_all_ranks():
    script = """
problem.solve()
print("solving", flush=True)
for _ in range(100_000):
    problem.solve()
"""
    command = [
        Path(sys.executable).with_name("mpiexec"),
        "-n",
        "2",
        sys.executable,
        "-c",
        PRELUDE + script,
    ]
    if not command[0].exists():
        command[0] = "mpiexec"
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=Path(__file__).parents[1], **pipes) as job:
        assert job.stdout.readline().startswith(b"solving")
        ranks = psutil.Process(job.pid).children(recursive=True)
        job.send_signal(signal.SIGINT)
        _, alive = psutil.wait_procs(ranks, timeout=60)
        for process in [*alive, job]:
            process.kill()
    assert len(ranks) >= 2
    assert not alive


def test_a_missing_dolfinx_names_the_install_command(mpiexec):
    script = "import sys; sys.modules['dolfinx'] = None; import msdd; msdd.LinearProblem"
    assert "pip install '.[fenicsx]'" in mpiexec(1, sys.executable, "-c", script).stderr


@pytest.mark.slow
def test_a_complex_petsc_is_refused(mpiexec, tmp_path, monkeypatch):
    wheel = ("--no-deps", "--target", tmp_path, "dolfinx-solver-complex>=0.11,<0.12")
    if mpiexec(1, sys.executable, "-m", "pip", "install", *wheel).returncode:
        pytest.skip("the complex build of DOLFINx cannot be installed")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    (tmp_path / "basix").symlink_to(Path(basix.__file__).parent)  # the wheel looks beside itself
    commands = [(1, "solve"), (2, "solve --model darcy"), (2, "modes"), (1, "reproduce Willems")]
    for ranks, command in commands:
        run = mpiexec(ranks, sys.executable, "-m", "msdd", *command.split())
        assert run.returncode == 2
        assert "built for complex numbers" in run.stderr
        assert "Traceback" not in run.stderr


def free_communicators():
    """How many more MPI would give, up to MPICH's 2048."""
    taken = []
    with suppress(MPI.Exception):
        while len(taken) < 2048:
            taken.append(COMM.Dup())
    for comm in taken:
        comm.Free()
    return len(taken)


def through_the_class(case):
    case.problem().solve()


def through_a_ksp(case):
    A = assemble_matrix(fem.form(case.a), bcs=case.bcs)
    A.assemble()
    ksp = PETSc.KSP().create(A.comm)
    ksp.setOperators(A)
    msdd.attach(ksp, case.a, case.bcs)
    ksp.setUp()


@pytest.mark.ranks(2)
@pytest.mark.parametrize("count", [12, pytest.param(3000, marks=pytest.mark.slow)])
def test_preconditioners_that_are_dropped_leak_nothing(count):
    """Every other one is on a new mesh, which has communicators of its own."""
    process, kept, sizes, free = psutil.Process(os.getpid()), box(8), [], []
    gc.freeze()  # spares each collection the objects of earlier tests
    free_communicators()  # the first count grows the heap, and pins what later solves add to it
    for k in range(count):
        domain = box(8) if k % 2 else kept
        use = through_the_class if k % 4 < 2 else through_a_ksp
        use(diffusion(domain, coefficient(domain, fibres(8, 2), 1e4)))
        gc.collect()
        if k in (count // 3 - 1, count - 1):
            free.append(free_communicators())
            sizes.append(process.memory_info().rss)
    gc.unfreeze()
    print(f"free communicators {free}, bytes {sizes}")
    assert free[1] >= free[0]
    assert sizes[1] - sizes[0] < 2e6 + 2e3 * count
