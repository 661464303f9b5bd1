"""With the defaults, the iterations ignore the contrast and the answer is the direct one."""

import pytest
from gallery import FAMILIES, with_contrast

pytestmark = pytest.mark.filterwarnings("ignore::msdd.AccuracyWarning")


def check(family, contrasts):
    case = FAMILIES[family]()
    problem = case.problem()
    for contrast in with_contrast(case, contrasts):
        error = case.error(problem.solve(), problem.A)
        assert problem.report.iterations <= 30, contrast
        assert error < 1e-5, contrast
        assert all("rounding" in warning for warning in problem.report.warnings)


@pytest.mark.ranks(2)
@pytest.mark.parametrize("family", FAMILIES)
def test_channels_and_barriers_at_the_highest_contrast(family):
    check(family, [1e8, 1e-8])


@pytest.mark.slow
@pytest.mark.ranks(3)
@pytest.mark.parametrize("family", FAMILIES)
def test_channels_and_barriers_at_every_contrast(family):
    check(family, [1e2, 1e4, 1e6, 1e8, 1e-2, 1e-4, 1e-6, 1e-8])


@pytest.mark.ranks(3)
@pytest.mark.parametrize("family", ["Q1", "Q1 3D"])
def test_q1_at_a_contrast_of_1e10(family):
    check(family, [1e2, 1e10, 1e-10])
