import numpy as np
import pytest
from scipy import ndimage

from msdd.media import channels_and_inclusions


@pytest.mark.parametrize("shape", [(128, 128), (40, 150), (48, 40, 24), (100, 1, 60)])
def test_has_long_channels_and_small_inclusions(shape):
    medium = channels_and_inclusions(shape, contrast=1e5)
    assert medium.shape == (*shape, 1)[:3]
    assert np.unique(medium.permeability).tolist() == [1, 1e5]
    high = medium.permeability[0] > 1
    assert 0.05 < high.mean() < 0.25
    boxes = ndimage.find_objects(ndimage.label(high)[0])
    lengths = np.array([max(side.stop - side.start for side in box) for box in boxes])
    assert lengths.max() >= 30
    assert np.count_nonzero(lengths <= 4) >= 10


@pytest.mark.parametrize("shape", [(1, 1), (2, 1, 3), (1, 9), (3, 3, 3)])
def test_tiny_grids(shape):
    assert channels_and_inclusions(shape).shape == (*shape, 1)[:3]


def test_the_seed_alone_decides():
    first, again, other = (channels_and_inclusions(seed=s).permeability for s in (4, 4, 5))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
