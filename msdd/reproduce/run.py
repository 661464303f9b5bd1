"""One solve of a table, described by value, so that equal solves are done once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from msdd.media import Medium
from msdd.solver.method import Method
from msdd.solver.report import Report

type Media = Medium | tuple[Medium, Medium]


@dataclass(frozen=True)
class Recipe:
    """A call that gives a medium, or one for the lower and one for the upper triangles.

    Attributes:
        function: From `msdd.media`.
        arguments: Its keyword arguments.
        random: Whether figures are taken over several seeds.
        angle: Degrees by which the medium, repeated periodically, and its tensor are turned.
    """

    function: Callable[..., Media]
    arguments: tuple[tuple[str, Any], ...]
    random: bool = False
    angle: float = 0.0

    @classmethod
    def of(
        cls,
        function: Callable[..., Media],
        *,
        random: bool = False,
        angle: float = 0.0,
        **arguments: Any,
    ) -> Self:
        """The recipe for ``function(**arguments)``."""
        return cls(function, tuple(sorted(arguments.items())), random, angle)

    def samples(self, fields: int) -> list[Self]:
        """A recipe for each seed from 0 up if the medium is random, and else this one alone."""
        if not self.random:
            return [self]
        return [replace(self, arguments=(*self.arguments, ("seed", k))) for k in range(fields)]

    def make(self) -> tuple[Medium, Medium]:
        """The media of the lower right and the upper left triangles."""
        made = self.function(**dict(self.arguments))
        return (made, made) if isinstance(made, Medium) else made


@dataclass(frozen=True)
class Setting:
    """A paper's problem on the unit square, held on the whole boundary, and its stopping rule.

    Attributes:
        cell: Triangles for P1, cut from lower left to upper right, or quadrilaterals for Q1.
        load: ``f = 1``, or the boundary values ``1 - x`` or Willems' cosines, or a random `f`. The
            rest is zero.
        norm: PETSc's name for the norm of the residual.
        rtol: By how much CG reduces it.
        max_iterations: After so many the solve has failed.
        cap: Stop after so many iterations and accept that, for a bound on the condition number.
        equation: The last two are for the stream function, and their drop is unit flow along x.
        tensor_angle: Degrees by which the tensor is turned, in a medium that stays: Willems (5.21).
    """

    cell: Literal["triangle", "quadrilateral"]
    load: Literal["unit", "drop", "cosines", "random"]
    norm: Literal["unpreconditioned", "preconditioned", "natural"]
    rtol: float
    max_iterations: int = 20_000
    cap: int | None = None
    equation: Literal["elliptic", "darcy", "brinkman"] = "elliptic"
    tensor_angle: float = 0.0

    def for_lanczos(self) -> Self:
        """The solve whose Lanczos estimate is taken for the condition number."""
        return replace(self, load="random", norm="natural", rtol=1e-10)


@dataclass(frozen=True)
class Run:
    """A method on a medium."""

    medium: Recipe
    method: Method
    setting: Setting


@dataclass(frozen=True)
class Outcome:
    """What a run showed.

    Attributes:
        report: The solver's.
        contrast: The medium's largest value over its smallest.
        residual: ``|b - A x| / |b|``, computed from the solution and not by CG's recurrence.
    """

    report: Report
    contrast: float
    residual: float
