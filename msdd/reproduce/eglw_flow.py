"""The tables of EGLW for the stream function, which differ in their equation only."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

from msdd import parts
from msdd.coarse.spaces import CoarseSpace
from msdd.reproduce import eglw
from msdd.reproduce.claims import at_most
from msdd.reproduce.run import Run
from msdd.reproduce.table import Column

#: The paper's iterations, dimensions and condition numbers.
type Figures = tuple[Sequence[float], Sequence[float], Sequence[float]]


def columns(
    equation: Literal["darcy", "brinkman"], standard: Figures, spectral: Figures
) -> list[Column]:
    """Both coarse spaces, with the cubic partition, on the stand-in for geometry 1."""
    setting = replace(eglw.SETTING, equation=equation)

    def runs(space: CoarseSpace) -> Callable[[float], Run]:
        run = eglw.on_picture("channels", parts.Cubic(), space)
        return lambda contrast: replace(run(contrast), setting=setting)

    robust = (at_most(30), None, at_most(25))
    return [
        *eglw.columns("standard", runs(parts.Nodal()), *standard),
        *eglw.columns("spectral", runs(eglw.spectral()), *spectral, robust),
    ]
