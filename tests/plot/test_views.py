from mpi4py import MPI

import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import fem, mesh
from matplotlib.image import imread

import msdd
from msdd import plot
from msdd.plot import streamlines
from msdd.plot.grids import gather
from msdd.plot.sections import borders, section, surface

pytestmark = pytest.mark.ranks(2)
COMM = MPI.COMM_WORLD


def function(domain, values, element=("DG", 0)):
    f = fem.Function(fem.functionspace(domain, element))
    f.interpolate(values)
    return f


def drawn(view):
    """For each panel of a view, which this closes, its texts and the mapper of its field."""
    panels = []
    for renderer in view.renderers:
        props = list(renderer.GetViewProps())
        texts = [prop.input for prop in props if isinstance(prop, pyvista.Text)]
        actors = [prop for prop in props if isinstance(prop, pyvista.Actor)]
        if fields := [actor.mapper for actor in actors if actor.mapper.scalar_visibility]:
            panels.append((texts, fields[0].scalar_range, fields[0].lookup_table.log_scale))
    view.close()
    return panels


@pytest.fixture(scope="module")
def solved():
    square = mesh.create_unit_square(COMM, 24, 24, mesh.CellType.quadrilateral)
    kappa = function(square, lambda x: 1 + 1e6 * (np.sin(40 * x[1]) > 0.7))
    V = fem.functionspace(square, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    bc = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0)), V)
    a = kappa * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    problem = msdd.LinearProblem(a, v * ufl.dx, bcs=[bc], petsc_options_prefix="views_")
    problem.solve()
    return problem, kappa, problem.preconditioner.modes((0.5, 0.5))


def test_the_borders_of_cores_are_the_edges_between_their_cells(solved):
    grid = gather({"coarse": solved[0].preconditioner.coarse_cells()})
    if grid is not None:
        x, y, _ = grid.cell_centers().points.round(6).T
        labels = grid["coarse"][np.lexsort((x, y))].reshape(24, 24)
        edges = sum(np.count_nonzero(np.diff(labels, axis=axis)) for axis in (0, 1))
        lines = borders(surface(grid), "coarse")
        assert lines.compute_cell_sizes()["Length"].sum() == pytest.approx(edges / 24)
        assert edges >= 2 * 24


@pytest.mark.parametrize(("n", "remark"), [(8, "with the coarse cells"), (60, "too fine to draw")])
def test_coarse_cells_are_drawn_unless_they_would_hide_the_medium(n, remark):
    square = mesh.create_unit_square(COMM, n, n, mesh.CellType.quadrilateral)
    each = function(square, lambda x: x[0] + n * x[1])
    if view := plot.medium(each, each):
        assert remark in drawn(view)[0][0][0]


def test_a_rim_has_no_inner_edges_however_the_triangles_turn():
    grid = gather({"x": function(mesh.create_unit_square(COMM, 4, 4), lambda x: x[0])})
    if grid is not None:
        assert borders(surface(grid)).compute_cell_sizes()["Length"].sum() == pytest.approx(4)


def test_a_patch_gets_a_panel_for_each_function(solved):
    _, kappa, modes = solved
    views = plot.eigenfunctions(modes, kappa), plot.basis_functions(modes)
    if COMM.rank:
        assert views == (None, None)
        return
    (medium, *eigenfunctions), basis = map(drawn, views)
    assert medium[1:] == ((1, 1e6 + 1), True)
    kept = [", kept" in texts[0] for texts, *_ in eigenfunctions]
    assert kept == [True] * modes.kept + [False] * 4
    assert len(basis) == modes.kept > 1


def test_the_charts_show_the_numbers(solved, tmp_path):
    problem, _, modes = solved
    kept, left_out, threshold = plot.spectrum(modes).axes[0].lines
    assert max(kept.get_ydata()) < threshold.get_ydata()[0] == 0.35 < min(left_out.get_ydata())
    chart = plot.convergence({"bars": problem.report})
    residuals = chart.axes[0].lines[0].get_ydata()
    assert (len(residuals), residuals[0]) == (problem.report.iterations + 1, 1)
    assert chart._repr_png_().startswith(b"\x89PNG")
    plot.save(chart, tmp_path / "chart.svg")
    assert [path.name for path in tmp_path.iterdir()] == ["chart.svg"]


def test_an_anisotropic_block_has_its_outside_and_slices_for_each_entry():
    block = mesh.create_box(COMM, [(0, 0, 0), (40, 20, 1)], (4, 3, 2))
    kappa = function(block, lambda x: np.outer([1, 1, 1e-2], 1 + 9 * (x[0] > 20)), ("DG", 0, (3,)))
    if view := plot.medium(kappa, unit="mD"):
        panels = drawn(view)
        names = ["Permeability along x and y (mD)", "Permeability along z (mD)"]
        assert [p[0][0] for p in panels] == [n + tail for n in names for tail in ("", ": slices")]
        assert {p[1:] for p in panels} == {((0.01, 10), True)}
        assert "z, stretched \N{MULTIPLICATION SIGN}10" in panels[0][0]


@pytest.mark.parametrize("cell", [mesh.CellType.hexahedron, mesh.CellType.tetrahedron])
def test_slices_along_the_faces_of_cells_are_whole(cell):
    cube = mesh.create_unit_cube(COMM, 4, 4, 4, cell)
    grid = gather({"x": function(cube, lambda x: x[0], ("Lagrange", 1))})
    if grid is not None:
        assert (grid.n_points, grid.volume) == (125, pytest.approx(1))
        for point in (None, (1, 0, 0.25)):
            cut = section(grid, point)
            assert cut.area == pytest.approx(3)
            np.testing.assert_allclose(cut["x"], cut.points[:, 0], atol=1e-6)


@pytest.mark.parametrize("speed", [1e-18, 1e6])
def test_streamlines_follow_a_saddle_flow_in_any_units(speed):
    strip = mesh.create_rectangle(COMM, [(0, 0), (100, 1)], (12, 12))
    u = function(strip, lambda x: speed * np.array([x[0], -x[1]]), ("Lagrange", 1, (2,)))
    grid = gather({"u": u})
    if grid is not None:
        lines = streamlines.trace(grid, "u")
        assert len(lines) > 10
        assert grid.bounds[:4] == pytest.approx((0, 100, 0, 1))
        for x, y, _ in (line.points.T for line in lines):
            np.testing.assert_allclose(x * y, x[0] * y[0], atol=0.05)
            assert x[-1] > x[0]


def test_a_hole_is_grey_and_a_flow_at_rest_is_drawn(tmp_path):
    square = mesh.create_unit_square(COMM, 6, 6)
    ring = mesh.locate_entities(square, 2, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.3)
    ring = mesh.create_submesh(square, 2, ring)[0]
    rest = function(ring, lambda x: 0 * x[:2], ("DG", 0, (2,)))
    plot.save(plot.solution(function(ring, lambda x: x[0]), rest), tmp_path / "ring.png")
    if COMM.rank == 0:
        image = imread(tmp_path / "ring.png")
        row = image[int(0.45 * len(image)), : image.shape[1] // 2, :3]
        grey, coloured = (abs(row - 0.827) < 0.01).all(axis=1), np.ptp(row, axis=1) > 0.1
        assert grey.sum() / coloured.sum() == pytest.approx(2, rel=0.05)


def test_mistakes_are_named_on_every_rank(solved):
    problem, kappa, _ = solved
    other = function(mesh.create_unit_square(COMM, 2, 2), lambda x: x[0])
    for cause, call in {
        "one mesh": lambda: plot.medium(kappa, other),
        "not ndarray": lambda: plot.slices(kappa.x.array),
        "vector field of 2": lambda: plot.solution(problem.u, kappa),
        "2 coordinates": lambda: plot.slices(kappa, (1, 2, 3)),
        "zero everywhere": lambda: plot.partition(fem.Function(problem.u.function_space)),
    }.items():
        with pytest.raises(msdd.InputError, match=cause):
            call()
