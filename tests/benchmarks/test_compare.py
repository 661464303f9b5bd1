import numpy as np
import pytest

from benchmarks.compare import compare
from benchmarks.peers import SYSTEM_PYTHON, Peer, all_peers, run_system_python
from benchmarks.system import System
from msdd import MsddError
from msdd.flow import Domain
from msdd.flow.pressure import PressureDrop
from msdd.media import channels_and_inclusions


@pytest.fixture(scope="module")
def system():
    if not SYSTEM_PYTHON.exists() or run_system_python("-c", "import petsc4py").returncode:
        pytest.skip("the peers need Debian's python3-petsc4py")
    flow = PressureDrop(Domain(channels_and_inclusions((24, 20), contrast=1e3)), "x")
    return System(flow.a, flow.L, flow.bcs)


def test_msdd_and_its_peers_solve_the_same_system(system):
    comparison = compare(system, all_peers(system, 2), repeats=2, patience=1e4)
    dense = system.A.getValues(range(system.b.size), range(system.b.size))
    exact = np.linalg.solve(dense, system.b.array)
    for run in (comparison.own, *comparison.peers.values()):
        np.testing.assert_allclose(run.solution, exact, atol=1e-5)
    assert not system.b.array[system.bcs[0].dof_indices()[0]].any()
    assert "BoomerAMG" in str(comparison)
    assert "BoomerAMG" in comparison.iterative
    assert comparison.further.split(" of ")[1] in comparison.iterative


@pytest.mark.parametrize(
    ("options", "cause"), [({"ksp_rtol": "0.1"}, "differ by"), ({"ksp_max_it": "1"}, "convergence")]
)
def test_a_peer_that_stops_early_is_caught(system, options, cause):
    with pytest.raises(MsddError, match=cause):
        compare(system, [Peer("Jacobi", {"pc_type": "jacobi", **options})], repeats=1, patience=1)
