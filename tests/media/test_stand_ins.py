import numpy as np
import pytest
from scipy import ndimage

from msdd import InputError
from msdd.media import anisotropic_channels, periodic_background, random_background
from msdd.media.stand_ins import picture


def extents(high):
    """The rows and the columns that each connected region spans."""
    boxes = ndimage.find_objects(ndimage.label(high)[0])
    return np.array([[side.stop - side.start for side in box] for box in boxes])


def test_geometry_3_has_thousands_of_small_inclusions_and_large_ones_across_coarse_edges():
    high = periodic_background().permeability[0, 0] > 1
    sizes = extents(high).max(axis=1)
    assert np.count_nonzero(sizes == 2) > 3000
    assert 70 <= np.count_nonzero(sizes >= 4) <= 100
    assert np.count_nonzero(high[15:-1:16] & high[16::16]) > 200


def test_geometry_4_has_uniform_exponents_between_its_inclusions():
    exponent = np.log10(random_background(contrast=1e4).permeability)
    assert 0.04 < np.mean(exponent == 4) < 0.1
    assert np.allclose(
        np.quantile(exponent[exponent < 4], [0, 0.25, 0.5, 1]), [0, 1, 2, 4], atol=0.05
    )


def test_anisotropic_channels_run_and_conduct_along_x():
    kx, ky = anisotropic_channels(contrast=1e3).permeability[:, 0]
    assert (np.unique(kx).tolist(), np.unique(ky).tolist()) == ([1, 1e3], [1])
    lengths = extents(kx > 1)[:, 1]
    assert np.count_nonzero(lengths >= 60) == 7
    assert np.count_nonzero(lengths <= 4) >= 10


def test_a_picture_has_its_top_row_last():
    assert picture("channels", contrast=5).permeability[0, 0, 59, 4:8].tolist() == [1, 5, 5, 1]
    with pytest.raises(InputError, match="choose from channels, "):
        picture("geometry 1")
