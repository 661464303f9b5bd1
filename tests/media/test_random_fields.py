from mpi4py import MPI

import numpy as np
import pytest

from msdd import InputError
from msdd.media import log_normal


@pytest.mark.parametrize(
    ("shape", "length", "samples"),
    [((96, 64), 4, 60), ((24, 20, 16), 2, 60), ((6, 5), 5, 2000)],
    ids=["2D", "3D", "padded embedding"],
)
def test_the_covariance_is_exponential_in_the_euclidean_distance(shape, length, samples):
    fields = [
        log_normal(shape, variance=3, correlation_length=length, seed=k) for k in range(samples)
    ]
    z = np.log([field.permeability[0].T.reshape(shape) for field in fields])
    assert abs(z.mean()) < 0.1
    for lag in [(0, 0, 0), (1, 0, 0), (0, 2, 0), (3, 4, 0), (2, 2, 1), (shape[0] - 2, 0, 0)]:
        steps = lag[: len(shape)]
        here = z[:, *(slice(0, n - k) for n, k in zip(shape, steps, strict=True))]
        there = z[:, *(slice(k, None) for k in steps)]
        expected = np.exp(-np.linalg.norm(steps) / length)
        assert np.mean(here * there) / 3 == pytest.approx(expected, abs=0.05)


@pytest.mark.ranks(2)
def test_the_seed_alone_decides_on_every_rank():
    field = log_normal((20, 12), seed=3).permeability
    assert np.array_equal(field, MPI.COMM_WORLD.bcast(log_normal((20, 12), seed=3).permeability))
    assert not np.allclose(field, log_normal((20, 12), seed=4).permeability)
    assert np.allclose(field**2, log_normal((20, 12), variance=32, seed=3).permeability)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 1, 3)])
def test_no_variance_gives_ones_on_any_grid(shape):
    assert np.array_equal(
        log_normal(shape, variance=0).permeability.ravel(), np.ones(np.prod(shape))
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"variance": -1}, "variance"),
        ({"variance": 1e7}, "beyond double precision"),
        ({"correlation_length": 0}, "correlation length"),
        ({"seed": None}, "seed"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        log_normal((8, 8), **arguments)
