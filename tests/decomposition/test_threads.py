"""Threads change the time and nothing else."""

import os

import numpy as np
import pytest
from gallery import COMM, box, coefficient, diffusion, fibres

from msdd.decomposition.threads import spare_cores

pytestmark = pytest.mark.ranks(2)


def test_the_solution_is_the_same_to_the_bit():
    domain = box(300)
    case = diffusion(domain, coefficient(domain, fibres(300, 2), 1e4))
    one, three = (case.problem(pc_msdd_threads=n, pc_msdd_levels=3).solve() for n in (1, 3))
    if COMM.size == 1:
        assert np.array_equal(one.x.array, three.x.array)
    assert np.allclose(one.x.array, three.x.array, rtol=0, atol=1e-8)  # MUMPS's messages may race


def test_threads_and_ranks_do_not_outnumber_the_cores(monkeypatch):
    assert COMM.size * spare_cores() <= max(len(os.sched_getaffinity(0)), COMM.size)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert spare_cores() == 1
