"""The picture that ends a demo: its fields, side by side."""

from collections.abc import Collection, Mapping
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from msdd.plot.grids import gather
from msdd.plot.panels import Panel, save_panels


def draw(
    path: str,
    fields: Mapping[str, fem.Function],
    *,
    log: Collection[str] = (),
    contours: tuple[str, np.ndarray] | None = None,
) -> None:
    """Save a panel for each field, or for its magnitude. Collective.

    Args:
        path: A PNG file.
        fields: By title.
        log: The titles of those that get a logarithmic scale, of at most five decades.
        contours: A field's title and some of its values, whose lines are drawn on every panel.
    """
    grid = gather(fields)
    if grid is None:
        return
    lines = grid.contour(contours[1], contours[0]) if contours else None
    panels = []
    for title in fields:
        if grid[title].ndim > 1:
            grid[title] = np.linalg.norm(grid[title], axis=1)
        least, most = grid.get_data_range(title)
        limits = (max(least, 1e-5 * most), most) if title in log else (least, most)
        panels.append(Panel(title, grid, title, limits=limits, log=title in log, outline=lines))
    save_panels(Path(path), panels, columns=len(panels))
    print(f"Picture: {path}")
