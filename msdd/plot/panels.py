"""A figure made of titled panels, each a field on a grid with its colour bar."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path

import pyvista

from msdd.errors import InputError

_PANEL_SIZE = (440, 560)


@dataclass(frozen=True)
class Panel:
    """One field on a grid.

    Attributes:
        title: Shown above it.
        grid: The cells to draw.
        field: The name of the grid's array that colours them.
        colours: A matplotlib colour map.
        limits: The ends of the colour bar; by default the field's range.
        log: Whether the colours follow the field's logarithm.
        outline: Lines to draw over it.
    """

    title: str
    grid: pyvista.DataSet
    field: str
    colours: str = "viridis"
    limits: tuple[float, float] | None = None
    log: bool = False
    outline: pyvista.PolyData | None = None


def save_panels(path: Path, panels: Sequence[Panel], *, columns: int) -> None:
    """Draw the panels row by row, off screen, into a PNG file."""
    if path.suffix.lower() != ".png":
        raise InputError(f"{path}: the picture's name must end in .png")
    rows = ceil(len(panels) / columns)
    width, height = _PANEL_SIZE
    # Without a display VTK warns, and then renders through EGL all the same.
    with pyvista.vtk_verbosity("error"):
        plotter = pyvista.Plotter(
            shape=(rows, columns),
            window_size=[columns * width, rows * height],
            off_screen=True,
            border=False,
        )
        try:
            for index, panel in enumerate(panels):
                plotter.subplot(*divmod(index, columns))
                _draw(plotter, panel, index)
            plotter.screenshot(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error
        finally:
            plotter.close()


def _draw(plotter: pyvista.Plotter, panel: Panel, index: int) -> None:
    x0, x1, y0, y1, z0, z1 = panel.grid.bounds
    flat = z0 == z1
    bar = {
        "title": " " * (index + 1),  # PyVista shares one bar between equal titles
        "position_x": 0.12,
        "position_y": 0.05,
        "width": 0.76,
        "height": 0.09,
        "n_labels": 3,
        "label_font_size": 16,
        "fmt": "%.3g",
    }
    least, most = panel.limits or panel.grid.get_data_range(panel.field)
    if not panel.log and abs(least) < 1e-6 * most:
        least = 0  # round-off would make an unreadable label
    plotter.add_mesh(
        panel.grid.copy(deep=False),  # a grid has one active field
        scalars=panel.field,
        cmap=panel.colours,
        clim=(least, most),
        log_scale=panel.log,
        lighting=not flat,
        ambient=0.0 if flat else 0.4,
        diffuse=1.0 if flat else 0.7,
        scalar_bar_args=bar,
    )
    if panel.outline is not None:
        plotter.add_mesh(panel.outline, color="red", line_width=3, lighting=False)
    plotter.add_text(panel.title, position="upper_edge", font_size=9)
    plotter.enable_parallel_projection()
    if flat:
        plotter.view_xy()
        width, height = _PANEL_SIZE
        plotter.camera.parallel_scale = max(0.66 * (y1 - y0), 0.54 * (x1 - x0) * height / width)
    else:
        plotter.view_isometric()
