import re
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import sparse
from scipy.sparse.linalg import spsolve

from msdd.media import channels_and_inclusions


def least_q1_energy(k):
    """Solve the demo's problem on square cells with SciPy alone."""
    n = len(k)
    nodes = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)
    corners = [nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]]
    corners = np.stack(corners, axis=-1).reshape(-1, 4)
    element = np.array([np.roll([4, -1, -2, -1], shift) for shift in range(4)]) / 6
    entries = np.outer(k, element).ravel()
    A = sparse.csr_array((entries, (corners.repeat(4), np.tile(corners, 4).ravel())))
    p, free = np.zeros(nodes.size), nodes[:, 1:-1].ravel()
    p[nodes[:, 0]] = 1
    p[free] = spsolve(A[free][:, free].tocsc(), -(A @ p)[free])
    return p @ A @ p


@pytest.mark.parametrize("ranks", [1, 2])
def test_demo_solves_and_draws(mpiexec, pytestconfig, tmp_path, ranks):
    demo, picture = pytestconfig.rootpath / "demos/high_contrast.py", tmp_path / "demo.png"
    run = mpiexec(ranks, sys.executable, str(demo), str(picture))
    assert run.returncode == 0, run.stderr
    (printed,) = re.findall(r"Effective permeability: (\S+)", run.stdout)
    expected = least_q1_energy(channels_and_inclusions((128, 128)).permeability[0, 0])
    assert float(printed) == pytest.approx(expected, rel=1e-5)

    coloured = np.ptp(imread(picture)[..., :3], axis=-1) > 0.1
    panels = [panel for row in np.array_split(coloured, 2) for panel in np.array_split(row, 4, 1)]
    assert min(panel.mean() for panel in panels) > 0.05
