"""The ways to combine local solves and coarse corrections into a preconditioner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from msdd.kernels.base import Array
from msdd.solver.level import Level

type Solve = Callable[[Array], Array]


@dataclass(frozen=True)
class Cycle:
    """A cycle says what happens on one level, given a solver for the next."""

    #: Whether the preconditioner is a fixed linear operator, as plain CG needs.
    linear: ClassVar[bool] = True

    @property
    def coloured(self) -> bool:
        """Whether the subdomains need colours."""
        return False

    def visit(self, level: Level, correct: Solve | None, b: Array) -> Array:
        """An approximation to `A^-1 b`. `correct` is the coarse correction, `P A_c^-1 P'`."""
        raise NotImplementedError

    def preconditioner(self, levels: Sequence[Level], coarsest: Solve | None) -> Solve:
        """The whole cycle, from the first level down."""
        level, *coarser = levels
        below = self.preconditioner(coarser, coarsest) if coarser else coarsest
        if below is None:
            return lambda b: self.visit(level, None, b)
        return lambda b: self.visit(level, lambda r: level.prolong(below(level.restrict(r))), b)


@dataclass(frozen=True)
class Additive(Cycle):
    """The sum of all local and coarse solves: EGLW Algorithm 1, and BPX on several levels."""

    def visit(self, level: Level, correct: Solve | None, b: Array) -> Array:
        """An approximation to `A^-1 b`."""
        x = level.additive(b)
        return x if correct is None else x + correct(b)


@dataclass(frozen=True)
class V(Cycle):
    """A multiplicative sweep over the subdomains, the coarse correction, and a sweep back."""

    @property
    def coloured(self) -> bool:
        """Whether the subdomains need colours."""
        return True

    def visit(self, level: Level, correct: Solve | None, b: Array) -> Array:
        """An approximation to `A^-1 b`."""
        b_all, x_all = level.spread(b), level.zeros()
        level.sweep(b_all, x_all, backward=False)
        if correct is not None:
            x_all += level.spread(correct(b - level.times(x_all)))
        level.sweep(b_all, x_all, backward=True)
        return x_all[: level.owned]
