"""Never a hang, and nothing left behind."""

import gc
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from gallery import COMM, box, coefficient, diffusion, fibres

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


@pytest.mark.ranks(2)
@pytest.mark.parametrize("count", [60, pytest.param(3000, marks=pytest.mark.slow)])
def test_preconditioners_that_are_dropped_leak_nothing(count):
    """MPICH has 2048 communicators, so 3000 solvers cannot each keep one."""
    domain = box(8)
    case = diffusion(domain, coefficient(domain, fibres(8, 2), 1e4))
    compiled = case.problem()
    process, sizes = psutil.Process(os.getpid()), []
    for k in range(count):
        problem = type(compiled)(
            compiled.a, compiled.L, bcs=case.bcs, u=compiled.u, petsc_options_prefix="leak_"
        )
        problem.solve()
        if k in (count // 3, count - 1):
            gc.collect()
            COMM.barrier()
            sizes.append(process.memory_info().rss)
    assert sizes[1] - sizes[0] < 2e6 + 2e3 * count
