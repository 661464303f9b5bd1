import numpy as np
import pytest

from msdd import InputError
from msdd.media import boundary_islands, interior_islands, random_interiors


def values(medium):
    return medium.permeability[0, 0].T


def test_interior_islands_lie_in_each_coarse_triangle_and_scale_with_it():
    square = np.ones((8, 8))
    square[5:7, 1:3] = square[1:3, 5:7] = 7
    assert np.array_equal(values(interior_islands((16, 24), contrast=7)), np.tile(square, (2, 3)))
    wider = interior_islands((16, 16), contrast=7, period=16)
    assert np.array_equal(values(wider), np.kron(square, np.ones((2, 2))))


@pytest.mark.parametrize("shape", [(6, 4), (4, 6, 8)])
def test_boundary_islands_have_odd_indices(shape):
    high = boundary_islands(shape).permeability[0].T.reshape(shape) > 1
    assert np.array_equal(high, (np.indices(shape) % 2).all(axis=0))


def test_random_interiors_are_one_exactly_where_a_triangle_touches_a_coarse_edge():
    lower, upper = map(values, random_interiors((16, 16), variance=2))
    for i, j in np.ndindex(16, 16):
        for field, corner in ((lower, (i + 1, j)), (upper, (i, j + 1))):
            corners = [(i, j), (i + 1, j + 1), corner]
            touches = any(0 in (p % 8, q % 8, (p - q) % 8) for p, q in corners)
            assert (field[i, j] == 1) == touches


def test_random_interiors_are_independent_normals_by_triangle_or_by_square():
    lower, upper = map(values, random_interiors(variance=4))
    both = (lower > 1) & (upper > 1)
    z = np.log([lower[both] - 1, upper[both] - 1])
    assert np.allclose(np.cov(z), 4 * np.eye(2), atol=0.15)
    assert abs(z.mean()) < 0.05
    first, second = map(values, random_interiors(variance=4, per_square=True))
    assert np.array_equal(first, second)
    assert np.array_equal(first > 1, both)


@pytest.mark.parametrize(
    ("make", "arguments", "cause"),
    [
        (interior_islands, {"period": 12}, "multiple of 8"),
        (interior_islands, {"shape": (8, 8, 8)}, "2D only"),
        (random_interiors, {"period": 0}, "period"),
        (boundary_islands, {"contrast": -1}, "contrast"),
    ],
)
def test_bad_arguments_are_named(make, arguments, cause):
    with pytest.raises(InputError, match=cause):
        make(**arguments)
