"""The problems and methods of EGLW section 6."""

from collections.abc import Callable, Sequence

from msdd import parts
from msdd.coarse.partition.partitions import Partition
from msdd.coarse.spaces import CoarseSpace
from msdd.coarse.spectral.selection import Selection
from msdd.media import stand_ins
from msdd.reproduce.claims import Claim
from msdd.reproduce.quantities import CONDITION, DIMENSION, ITERATIONS
from msdd.reproduce.run import Media, Recipe, Run, Setting
from msdd.reproduce.table import Column
from msdd.solver.method import Method

SETTING = Setting("quadrilateral", "drop", "preconditioned", 1e-6)
CONTRASTS = (1e2, 1e3, 1e4, 1e5, 1e6)
GEOMETRY_1 = "long channels and a few inclusions, for geometry 1"


def spectral(selection: Selection | None = None) -> parts.Spectral:
    """The paper's spectral coarse space, by default with its threshold."""
    selection = selection or parts.Threshold(0.5)
    return parts.Spectral(selection, parts.Abstract(), parts.Subspace(tolerance=1e-4))


def additive(
    cells: int, partition: Partition, space: CoarseSpace, lines: parts.StrongLinks | None = None
) -> Method:
    """Two-level additive Schwarz on the patches of `cells` by `cells` coarse squares."""
    return Method(
        patches=parts.CoarseGrid((cells, cells)),
        subdomains=parts.PatchInteriors(),
        partition=partition,
        coarse_space=space,
        line_solves=lines,
        cycle=parts.Additive(),
        levels=2,
    )


def on(medium: Callable[..., Media], method: Method, **arguments: str) -> Callable[[float], Run]:
    """The runs of a method on a medium, by contrast."""
    return lambda c: Run(
        Recipe.of(medium, random=False, angle=0.0, contrast=c, **arguments), method, SETTING
    )


def on_picture(name: str, partition: Partition, space: CoarseSpace) -> Callable[[float], Run]:
    """The runs on a 64 x 64 stand-in with 8 x 8 coarse cells, by contrast."""
    return on(stand_ins.picture, additive(8, partition, space), name=name)


def columns(
    name: str,
    run: Callable[[float], Run],
    iterations: Sequence[float],
    dimensions: Sequence[float],
    conditions: Sequence[float],
    claims: Sequence[Claim | None] = (None, None, None),
) -> list[Column]:
    """The three columns that the paper gives for each coarse space."""
    return [
        Column(f"{name}: iterations", ITERATIONS, run, iterations, claims[0]),
        Column(f"{name}: dimension", DIMENSION, run, dimensions, claims[1]),
        Column(f"{name}: condition", CONDITION, run, conditions, claims[2]),
    ]


CHANNELS_SPECTRAL = columns(
    "spectral",
    on_picture("channels", parts.Linear(), spectral()),
    (25, 21, 18, 18, 19),
    (76, 145, 162, 162, 162),
    (15.59, 11.51, 6.20, 6.18, 6.19),
)
