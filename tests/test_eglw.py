"""The additive method against values computed by a separate dense implementation."""

import pytest
from gallery import channels, condition_number

from msdd import Method, parts

SPECTRAL = parts.Spectral(parts.Threshold(0.5), parts.Abstract())

# medium, contrast, partition, coarse space, dimension, condition number
ROWS = [
    ("channels", 1e2, parts.Linear(), SPECTRAL, 53, 15.7),
    ("channels", 1e4, parts.Linear(), SPECTRAL, 139, 6.06),
    ("channels", 1e6, parts.Linear(), SPECTRAL, 143, 5.94),
    ("channels", 1e10, parts.Linear(), SPECTRAL, 143, 5.94),
    ("channels", 1e6, parts.Cubic(), SPECTRAL, 143, 5.93),
    ("channels", 1e6, parts.Linear(), parts.Nodal(), 49, 1.48e5),
    ("channels-and-islands", 1e6, parts.Linear(), SPECTRAL, 811, 5.10),
    ("channels-and-islands", 1e6, parts.Multiscale(), SPECTRAL, 65, 9.73),
    ("channels-and-islands", 1e6, parts.Multiscale(), parts.Nodal(), 49, 5.81e4),
]


@pytest.mark.ranks(2)
@pytest.mark.parametrize(("name", "contrast", "partition", "space", "dimension", "condition"), ROWS)
def test_dimension_and_condition_number(name, contrast, partition, space, dimension, condition):
    method = Method(
        patches=parts.CoarseGrid((8, 8)),
        partition=partition,
        coarse_space=space,
        cycle=parts.Additive(),
        levels=2,
    )
    problem = channels(contrast, name, marker=None, source=0.0).problem(method)
    problem.solve()
    assert problem.report.levels[1].dofs == pytest.approx(dimension, rel=0.05)
    assert condition_number(problem) == pytest.approx(condition, rel=0.15)
