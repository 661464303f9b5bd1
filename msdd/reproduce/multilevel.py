"""The problems and methods of AMGe section 7 and Willems section 6."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from msdd import parts
from msdd.coarse.partition.partitions import Partition
from msdd.coarse.spaces import CoarseSpace
from msdd.media.multilevel_stand_ins import nine_channels
from msdd.reproduce.quantities import Quantity
from msdd.reproduce.run import Media, Outcome, Recipe, Run, Setting
from msdd.reproduce.table import Column
from msdd.solver.method import Method

COMPLEXITY = Quantity("operator complexity", lambda o: o.report.operator_complexity)
WILLEMS_SPECTRAL = parts.Spectral(
    parts.Threshold(0.5), parts.Weighted(per_patch=True), boundary_hats=True
)

_AMGE = Setting("quadrilateral", "unit", "preconditioned", 1e-6)
_WILLEMS = Setting("quadrilateral", "cosines", "preconditioned", 1e-6)


def _least_factor(outcome: Outcome) -> float:
    return min(fine.dofs / coarse.dofs for fine, coarse in pairwise(outcome.report.levels))


LEAST_FACTOR = Quantity("coarsening factor", _least_factor)


def amge(n: int, levels: int, partition: Partition, inclusions: int = 0) -> Callable[[float], Run]:
    """The runs of AMGe's V-cycle by contrast, with the mesh width doubled on each level."""
    method = Method(
        patches=parts.CoarseGrid((n // 2, n // 2), coarsening=2),
        partition=partition,
        coarse_space=parts.Spectral(parts.Threshold(0.1), parts.Abstract()),
        cycle=parts.V(parts.GaussSeidel()),
        levels=levels,
    )
    return lambda c: Run(
        Recipe.of(nine_channels, shape=(n, n), contrast=c, inclusions=inclusions), method, _AMGE
    )


def willems(
    medium: Callable[..., Media],
    contrast: float,
    partition: Partition,
    space: CoarseSpace,
    angle: float = 0.0,
) -> Run:
    """Willems' nonlinear W-cycle on meshes of 256, 64, 16 and 4 cells a side."""
    method = Method(
        patches=parts.CoarseGrid((64, 64), coarsening=4),
        partition=partition,
        coarse_space=space,
        cycle=parts.Amli(parts.Jacobi(), nu=2),
        levels=4,
    )
    return Run(Recipe.of(medium, contrast=contrast), method, replace(_WILLEMS, tensor_angle=angle))


def dimensions(
    name: str,
    run: Callable[[float], Run | None],
    published: Mapping[int, Sequence[float]],
    quick: bool = True,
) -> list[Column]:
    """A column for the dimension of each given level, counted from the finest."""
    return [
        Column(f"{name}level {k}", _dimension(k), run, figures, quick=quick)
        for k, figures in published.items()
    ]


def left_out(
    name: str, run: Callable[[float], Run], published: Mapping[int, Sequence[float]]
) -> list[Column]:
    """A column for the least eigenvalue left out of each given level."""
    return [
        Column(f"{name}level {k}", _left_out(k), run, figures) for k, figures in published.items()
    ]


def _dimension(k: int) -> Quantity:
    return Quantity("dimension", lambda o: o.report.levels[k].dofs)


def _left_out(k: int) -> Quantity:
    return Quantity("eigenvalue", lambda o: o.report.levels[k - 1].least_left_out)
