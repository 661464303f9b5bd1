"""The tests marked `ranks`, again under MPI."""

import sys

import pytest


@pytest.mark.parametrize("ranks", [2, 3])
def test_marked_tests_pass_on_several_ranks(ranks, mpiexec, request):
    chosen = ("-m", request.config.option.markexpr)
    run = mpiexec(ranks, sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *chosen)
    assert run.returncode == 0, run.stderr[-6000:] + run.stdout[-2000:]
    assert " passed" in run.stdout
