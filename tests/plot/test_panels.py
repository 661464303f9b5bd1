import matplotlib as mpl
import numpy as np
import pytest
import pyvista
from matplotlib.image import imread

from msdd import InputError
from msdd.plot import save
from msdd.plot.panels import Panel, compose


@pytest.fixture
def stripes():
    grid = pyvista.ImageData(dimensions=(4, 4, 1))
    grid.cell_data["k"] = np.tile([1.0, 1e3, 1e6], 3)
    return grid


def test_the_middle_stripe_takes_the_colour_of_its_scale(tmp_path, stripes):
    panels = [Panel("linear", stripes, "k"), Panel("log", stripes, "k", log=True)]
    save(compose(panels), tmp_path / "k.png")
    image = imread(tmp_path / "k.png")
    height, width, _ = image.shape
    centres = image[height // 2, [width // 4, 3 * width // 4], :3]
    np.testing.assert_allclose(centres, mpl.colormaps["viridis"]([0.0, 0.5])[:, :3], atol=0.02)


@pytest.mark.parametrize(("name", "cause"), [("k.txt", r"end in \.png"), ("no/k.png", "written")])
def test_a_bad_path_is_named(tmp_path, stripes, name, cause):
    with pytest.raises(InputError, match=cause):
        save(compose([Panel("k", stripes, "k")]), tmp_path / name)
