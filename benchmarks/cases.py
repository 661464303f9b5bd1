"""The cases. To add one, write a function in `problems` and list it in `CASES`."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass

from benchmarks import problems
from benchmarks.system import System
from msdd import media


@dataclass(frozen=True)
class Case:
    """A problem, and the ratio to the fastest peer that msdd aims at."""

    title: str
    build: Callable[[Namespace], System]
    dimension: int
    target: float


def _sized(
    title: str, make: Callable[[tuple[int, ...], int], System], n: int, d: int, target: float
) -> Case:
    def build(arguments: Namespace) -> System:
        return make((max(2, round(n * arguments.scale)),) * d, arguments.seed)

    return Case(title, build, d, target)


def _channels(shape: tuple[int, ...], seed: int) -> System:
    return problems.pressure(media.channels_and_inclusions(shape, seed=seed))


def _log_normal(shape: tuple[int, ...], seed: int) -> System:
    variance = 20 if len(shape) == 2 else 12
    return problems.pressure(
        media.log_normal(shape, variance=variance, correlation_length=4, seed=seed)
    )


CASES = {
    "spe10": Case("SPE10 model 2", lambda a: problems.spe10(a.spe10, (1, 85)), 3, 0.8),
    "spe10-slab": Case("SPE10, layers 36:45", lambda a: problems.spe10(a.spe10, (36, 45)), 3, 3),
    "anisotropy-3d": _sized("Anisotropy, 3D", problems.anisotropy, 64, 3, 0.8),
    "elasticity-3d": _sized("Elasticity, 3D", problems.elasticity, 40, 3, 0.7),
    "stokes": _sized("Stokes, Q2", problems.stokes, 256, 2, 0.7),
    "anisotropy-2d": _sized("Anisotropy, 2D", problems.anisotropy, 512, 2, 1),
    "elasticity-2d": _sized("Elasticity, 2D", problems.elasticity, 384, 2, 1),
    "channels-3d": _sized("Channels, 3D", _channels, 64, 3, 2),
    "log-normal-3d": _sized("Log-normal, 3D", _log_normal, 64, 3, 2),
    "log-normal-2d": _sized("Log-normal, 2D", _log_normal, 512, 2, 2),
}
