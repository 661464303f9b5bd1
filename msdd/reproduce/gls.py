"""The problems and methods of GLS section 5."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from msdd import media, parts
from msdd.reproduce.run import Recipe, Run, Setting
from msdd.solver.method import Method

SETTING = Setting("triangle", "unit", "unpreconditioned", 1e-6)
CONTRASTS = (1.0, 1e2, 1e4, 1e6)
VARIANCES = (0, 2, 4, 8, 12, 16, 20)
MESHES = (128, 256, 512, 1024)
GAMMA_NOTE = "By its definition gamma is 4 for a constant coefficient, where the paper prints 3."

_PARTITIONS: dict[str, Any] = {
    "one level": parts.Linear(),
    "linear": parts.Linear(),
    "multiscale": parts.Multiscale(),
    "oscillatory": parts.Oscillatory(),
}


def example_1(contrast: float, n: int = 256, period: int = 8) -> Recipe:
    """Example 5.1 with ``h = 1 / n`` and ``H = period * h``."""
    return Recipe.of(media.interior_islands, shape=(n, n), contrast=contrast, period=period)


def example_2(variance: float, *, per_square: bool, random: bool = False) -> Recipe:
    """Example 5.2: one field, or several."""
    return Recipe.of(
        media.random_interiors,
        shape=(256, 256),
        variance=variance,
        per_square=per_square,
        random=random,
    )


def example_3(contrast: float, n: int = 256) -> Recipe:
    """Example 5.3 with ``h = 1 / n``."""
    return Recipe.of(media.boundary_islands, shape=(n, n), contrast=contrast)


def example_4(variance: float) -> Recipe:
    """Example 5.4, with a correlation length of four cells."""
    return Recipe.of(media.log_normal, shape=(256, 256), variance=variance, random=variance > 0)


def schwarz(
    medium: Recipe,
    space: str,
    subdomains: parts.PatchInteriors,
    *,
    period: int = 8,
    indicators: bool = False,
    cap: int | None = None,
) -> Run:
    """Additive Schwarz with a named coarse space, on coarse triangles `period` cells wide."""
    nx, ny = dict(medium.arguments)["shape"]
    one_level = space == "one level"
    method = Method(
        patches=parts.CoarseGrid((nx // period, ny // period), simplices=True),
        subdomains=subdomains,
        partition=_PARTITIONS[space],
        coarse_space=parts.NoCoarseSpace() if one_level else parts.Nodal(),
        cycle=parts.Additive(),
        levels=1 if one_level else 2,
        indicators=indicators,
    )
    return Run(medium, method, replace(SETTING, cap=cap))


def down(
    example: Callable[[Any], Recipe], space: str, subdomains: parts.PatchInteriors, **options: Any
) -> Callable[[Any], Run]:
    """The runs of a column whose rows change the medium only."""
    return lambda row: schwarz(example(row), space, subdomains, **options)


def refined(space: str) -> Callable[[int], Run]:
    """The runs of Tables 7 and 8."""
    return down(lambda n: example_3(1e6, n), space, parts.GrownCells(2))
