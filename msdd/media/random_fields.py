"""Log-normal fields with exponential covariance, by circulant embedding."""

from collections.abc import Sequence
from functools import lru_cache
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from msdd.errors import InputError
from msdd.media.generated import from_cells, generator
from msdd.media.medium import Medium, grid_shape
from msdd.validation import require_positive

# Cutting off an embedding's negative eigenvalues may change a correlation by this much.
_TOLERANCE = 1e-6
# The most cells to which an embedding is padded.
_LARGEST = 2**26


def log_normal(
    shape: Sequence[int] = (256, 256),
    *,
    variance: float = 8.0,
    correlation_length: float = 4.0,
    seed: int = 0,
) -> Medium:
    """Generate ``exp(Z)`` for a Gaussian field `Z` of mean 0: GLS Example 5.4.

    Two cells at a distance `r` have the covariance ``variance * exp(-r / correlation_length)``.

    Args:
        shape: The number of cells, ``(nx, ny)`` or ``(nx, ny, nz)``.
        variance: Of `Z`. For one seed it scales the same field.
        correlation_length: In cells.
        seed: The same seed gives the same medium, on every rank.
    """
    cells, rng = grid_shape(shape), generator(seed)
    require_positive("the correlation length", correlation_length)
    torus, root = _embedding(cells, float(correlation_length))
    field = fft.irfftn(root * fft.rfftn(rng.standard_normal(torus)), torus)
    return from_cells(exponential(field[tuple(map(slice, cells))], variance))


def exponential(normal: NDArray[np.float64], variance: float) -> NDArray[np.float64]:
    """Return ``exp(Z)``, where `Z` is a standard normal field scaled to a variance."""
    if not 0 <= variance < np.inf:
        raise InputError(f"the variance must be a number that is not negative, not {variance}")
    exponent = np.sqrt(variance) * normal
    if np.abs(exponent).max() > np.log(np.finfo(np.float64).max):
        raise InputError(f"a variance of {variance:g} gives values beyond double precision")
    return np.exp(exponent)


@lru_cache(maxsize=1)
def _embedding(cells: tuple[int, ...], length: float) -> tuple[list[int], NDArray[np.float64]]:
    """A periodic grid round the cells, and the roots of its correlation matrix's eigenvalues."""
    least = 0
    while True:
        torus = [1 if n == 1 else fft.next_fast_len(max(2 * n - 2, least), True) for n in cells]
        if least and prod(torus) > _LARGEST:
            raise InputError(
                f"a correlation length of {length:g} cells is too long for a grid of {cells}: "
                f"its circulant embedding would need more than {_LARGEST:,} cells"
            )
        lags = np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)) for n in torus))
        eigenvalues = fft.rfftn(np.exp(-np.sqrt(sum(lag**2 for lag in lags)) / length)).real
        if -2 * eigenvalues[eigenvalues < 0].sum() <= _TOLERANCE * prod(torus):
            return torus, np.sqrt(np.maximum(eigenvalues, 0))
        least = 3 * min(n for n in torus if n > 1) // 2
