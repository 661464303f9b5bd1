"""The ways to combine local solves and coarse corrections into a preconditioner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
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

    def preconditioner(
        self, levels: Sequence[Level], coarsest: Solve | None, extra: Solve | None = None
    ) -> Solve:
        """The whole cycle, from the first level down. `extra` adds to that level's correction."""
        level, *coarser = levels
        below = self.preconditioner(coarser, coarsest) if coarser else coarsest
        if below is None:
            return partial(self.visit, level, extra)

        def correct(r: Array) -> Array:
            x = level.prolong(below(level.restrict(r)))
            return x if extra is None else x + extra(r)

        return partial(self.visit, level, correct)


@dataclass(frozen=True)
class Additive(Cycle):
    """The sum of all local and coarse solves: EGLW Algorithm 1, and BPX on several levels."""

    def visit(self, level: Level, correct: Solve | None, b: Array) -> Array:
        """An approximation to `A^-1 b`."""
        x = level.additive(b)
        return x if correct is None else x + correct(b)


@dataclass(frozen=True)
class Hybrid(Cycle):
    """The sum of the local solves between two coarse corrections: the balanced form, GLS 3.13."""

    def visit(self, level: Level, correct: Solve | None, b: Array) -> Array:
        """An approximation to `A^-1 b`."""
        assert correct is not None
        x = correct(b)
        x = x + level.additive(b - level.times(level.spread(x)))
        return x + correct(b - level.times(level.spread(x)))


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
