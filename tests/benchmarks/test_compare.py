import numpy as np
import pytest

from benchmarks import problems, solids
from benchmarks.compare import compare
from benchmarks.peers import Peer
from benchmarks.settings import CHOLMOD, MUMPS_AMF, boomeramg, every_peer, gamg
from benchmarks.tables import details, summary
from msdd import MsddError
from msdd.media import channels_and_inclusions


@pytest.fixture(scope="module")
def system():
    return problems.pressure(channels_and_inclusions((24, 20), contrast=1e3))


def assert_all_exact(system, comparison):
    dense = system.A.getValues(range(system.b.size), range(system.b.size))
    exact = np.linalg.solve(dense, system.b.array)
    for run in (comparison.own, *comparison.peers.values()):
        np.testing.assert_allclose(run.solution, exact, atol=1e-5)


@pytest.mark.usefixtures("debian")
def test_msdd_and_its_peers_solve_the_same_system(system):
    peers = [boomeramg(0.25, aggressive=True), gamg(0.02), CHOLMOD, MUMPS_AMF]
    comparison = compare(system, peers, repeats=2, patience=1e4)
    assert_all_exact(system, comparison)
    assert not system.b.array[system.bcs[0].dof_indices()[0]].any()
    assert "BoomerAMG" in details(comparison)
    assert comparison.report.method in details(comparison)
    assert comparison.iterative == (peers[0].name, peers[1].name)
    assert comparison.further.split(" of ")[1] in comparison.iterative
    for run in comparison.peers.values():
        assert run.seconds > run.setup_seconds + run.solve_seconds
    assert summary({"Channels": comparison}).endswith(f"| {comparison.ratio:.2f} |")


@pytest.mark.slow
@pytest.mark.usefixtures("debian")
def test_every_setting_solves_the_same_system(system):
    assert_all_exact(system, compare(system, every_peer(elastic=False), repeats=1, patience=1e4))
    peers = every_peer(elastic=True)
    comparison = compare(solids.cantilever(6), peers, repeats=1, patience=1e4)
    # Some settings of GAMG break down on such a medium, which the benchmark reports as a result.
    assert {peer.name for peer in peers if peer.debian} <= set(comparison.differences)


def test_msdd_runs_alone_and_beside_the_unmoved_grid(system):
    comparison = compare(system, [], repeats=1, patience=1, unmoved=system)
    heads = summary({"Channels": comparison}).splitlines()[0]
    assert "Moved / unmoved" in heads
    assert "Ratio" not in heads


@pytest.mark.parametrize(
    ("options", "cause"), [({"ksp_rtol": "0.1"}, "differ by"), ({"ksp_max_it": "1"}, "convergence")]
)
def test_a_peer_that_stops_early_is_caught(system, options, cause):
    with pytest.raises(MsddError, match=cause):
        compare(system, [Peer("Jacobi", {"pc_type": "jacobi", **options})], repeats=1, patience=1)
