"""One picture of a solve: the medium, the solution and a patch's eigenfunctions."""

from os import PathLike
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import dolfinx
import pyvista

from msdd.decomposition.exchange import together
from msdd.plot.grids import gather
from msdd.plot.panels import Panel, save_panels
from msdd.problem import PatchModes

_COLUMNS = 4


def save_overview(
    path: str | PathLike[str],
    permeability: dolfinx.fem.Function,
    solution: dolfinx.fem.Function,
    modes: PatchModes,
) -> None:
    """Draw the medium, the solution and the eigenfunctions of one patch. Collective.

    Args:
        path: The PNG file to write.
        permeability: Drawn on a log scale. A vector field, here or elsewhere, shows its magnitude.
        solution: On the same mesh.
        modes: From ``problem.preconditioner.modes(point)``. The first few are drawn.
    """
    shown = min(len(modes.eigenfunctions), _COLUMNS)
    grid = gather(
        {
            "permeability": permeability,
            "solution": solution,
            "partition": modes.partition,
            "support": modes.support,
            **{f"mode {k}": modes.eigenfunctions[k] for k in range(shown)},
        }
    )
    with together(solution.function_space.mesh.comm):
        if grid is not None:
            save_panels(Path(path), _panels(grid, modes, shown), columns=_COLUMNS)


def _panels(grid: pyvista.UnstructuredGrid, modes: PatchModes, shown: int) -> list[Panel]:
    inside = grid["support"].reshape(grid.n_points, -1).max(axis=1) > 0.5
    cells = grid.cell_connectivity.reshape(grid.n_cells, -1)
    patch = grid.extract_cells(inside[cells].all(axis=1))
    joined = patch.clean(tolerance=1e-9 * patch.length)
    rim = joined.extract_feature_edges(non_manifold_edges=False, manifold_edges=False)
    span = grid.get_data_range("permeability")
    panels = [
        Panel("Permeability, with one patch", grid, "permeability", "cividis", span, True, rim),
        Panel("Solution", grid, "solution"),
        Panel("Permeability on the patch", patch, "permeability", "cividis", span, True),
        Panel("Partition of unity on the patch", patch, "partition", limits=(0, 1)),
    ]
    for k in range(shown):
        fate = "kept" if k < modes.kept else "left out"
        title = f"Eigenfunction {k + 1}, {fate}\neigenvalue {max(modes.eigenvalues[k], 0):.2g}"
        panels.append(Panel(title, patch, f"mode {k}", "RdBu_r", (-1, 1)))
    return panels
