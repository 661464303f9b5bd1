"""The cases. To add one, write a function that returns a `System`, and list it in `CASES`."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass

from benchmarks import meshes, problems, solids, vector_fields
from benchmarks.system import System
from msdd import media


@dataclass(frozen=True)
class Case:
    """A problem of the benchmark.

    Attributes:
        title: Its name in the table.
        make: Builds it from the command line's `scale`, `seed`, `spe10` and `ketton`.
        grid: Whether its cells are those of an even grid, so that `moved` applies to it.
    """

    title: str
    make: Callable[[Namespace], System]
    grid: bool = False

    def build(self, arguments: Namespace) -> System:
        """Build it, with a grid's points moved if `arguments.moved` asks for that. Collective."""
        system = self.make(arguments)
        if self.grid and arguments.moved:
            meshes.move_points(system.V.mesh, arguments.seed)
        return system


def _cells(n: int, arguments: Namespace) -> int:
    return max(2, round(n * arguments.scale))


def _grid(title: str, make: Callable[[tuple[int, ...], int], System], n: int, d: int) -> Case:
    return Case(title, lambda a: make((_cells(n, a),) * d, a.seed), grid=True)


def _channels(shape: tuple[int, ...], seed: int) -> System:
    return problems.pressure(media.channels_and_inclusions(shape, seed=seed))


def _log_normal(shape: tuple[int, ...], seed: int) -> System:
    variance = 20 if len(shape) == 2 else 12
    return problems.pressure(
        media.log_normal(shape, variance=variance, correlation_length=4, seed=seed)
    )


CASES = {
    "spheres": Case(
        "Gmsh tetrahedra, spheres at 1e6",
        lambda a: problems.spheres(0.0181 / a.scale, a.seed, contrast=1e6),
    ),
    "spheres-anisotropy": Case(
        "Gmsh tetrahedra, turned anisotropy",
        lambda a: problems.spheres(0.0181 / a.scale, a.seed, contrast=1e4, anisotropy=1e4),
    ),
    "spheres-elasticity": Case(
        "Gmsh tetrahedra, P1 elasticity", lambda a: solids.balls(3, 0.028 / a.scale, a.seed)
    ),
    "spheres-elasticity-p2": Case(
        "Gmsh tetrahedra, P2 elasticity",
        lambda a: solids.balls(3, 0.072 / a.scale, a.seed, degree=2),
    ),
    "triangles-elasticity": Case(
        "Gmsh triangles, elasticity", lambda a: solids.balls(2, 0.003 / a.scale, a.seed)
    ),
    "ketton": Case(
        "Pores of Ketton limestone", lambda a: problems.ketton(a.ketton, _cells(128, a)), grid=True
    ),
    "topology": Case(
        "Topology optimisation", lambda a: solids.cantilever(_cells(30, a)), grid=True
    ),
    "spe10": Case(
        "SPE10 model 2", lambda a: problems.spe10(a.spe10, (1, min(85, _cells(85, a)))), grid=True
    ),
    "anisotropy-3d": _grid("Anisotropy, 3D", problems.anisotropy, 64, 3),
    "anisotropy-2d": _grid("Anisotropy, 2D", problems.anisotropy, 512, 2),
    "elasticity-3d": _grid("Elasticity, 3D", solids.fibres, 40, 3),
    "elasticity-2d": _grid("Elasticity, 2D", solids.fibres, 384, 2),
    "stokes": _grid("Stokes, Q2", problems.stokes, 256, 2),
    "channels-3d": _grid("Channels, 3D", _channels, 64, 3),
    "log-normal-3d": _grid("Log-normal, 3D", _log_normal, 64, 3),
    "log-normal-2d": _grid("Log-normal, 2D", _log_normal, 512, 2),
    # The forms below have a wide local kernel, so no small coarse space serves them.
    "laminate": Case("Laminate", lambda a: solids.laminate(_cells(48, a))),
    "incompressible": Case(
        "Poisson ratio 0.4999, P2", lambda a: solids.incompressible(_cells(14, a))
    ),
    "curl-curl": Case("curl-curl, N1curl", lambda a: vector_fields.curl_curl(_cells(20, a))),
    "grad-div": Case("grad-div, RT", lambda a: vector_fields.grad_div(_cells(20, a))),
    "shell": Case("Thin shell", lambda a: solids.shell(_cells(100, a))),
    "lattice": Case("Lattice of beams", lambda a: solids.lattice(_cells(12, a))),
}
