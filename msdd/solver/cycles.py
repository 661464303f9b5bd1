"""The ways to combine local solves and coarse corrections into a preconditioner."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import ClassVar

import numpy as np

from msdd.errors import InputError
from msdd.kernels.base import Array
from msdd.solver.level import Level
from msdd.solver.smoothers import GaussSeidel, Jacobi
from msdd.validation import require_counts

type Solve = Callable[[Array], Array]


@dataclass(frozen=True)
class Cycle:
    """A cycle says what happens on one level, given a solver for the next."""

    #: Whether the preconditioner is a fixed linear operator, as plain CG needs.
    linear: ClassVar[bool] = True

    def visit(self, level: Level, correct: Solve | None, b: Array) -> Array:
        """An approximation to `A^-1 b`. `correct` is the coarse correction, `P A_c^-1 P'`."""
        raise NotImplementedError

    def inner(self, level: Level, depth: int, cycle: Solve) -> Solve:
        """The solver for a coarse level, given the cycle that starts there."""
        return cycle

    def preconditioner(
        self, levels: Sequence[Level], coarsest: Solve | None, extra: Solve | None
    ) -> Solve:
        """The whole cycle. `extra` adds to the finest level's coarse correction."""
        below = coarsest
        if not levels:
            assert below is not None
            return below
        for depth in range(len(levels) - 1, 0, -1):
            level = levels[depth]
            below = self.inner(level, depth, partial(self.visit, level, _correction(level, below)))
        return partial(self.visit, levels[0], _correction(levels[0], below, extra))


def _correction(level: Level, below: Solve | None, extra: Solve | None = None) -> Solve | None:
    if below is None:
        return extra

    def correct(r: Array) -> Array:
        x = level.prolong(below(level.restrict(r)))
        return x if extra is None else x + extra(r)

    return correct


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
        x = x + level.additive(level.residual(b, level.spread(x)))
        return x + correct(level.residual(b, level.spread(x)))


@dataclass(frozen=True)
class V(Cycle):
    """Smoothing, the coarse correction, and smoothing backwards: AMGe Figure 5.

    Args:
        smoother: `GaussSeidel()` or `Jacobi()`.
    """

    smoother: GaussSeidel | Jacobi = field(default_factory=GaussSeidel)

    def __post_init__(self) -> None:
        if not isinstance(self.smoother, GaussSeidel | Jacobi):
            raise InputError(f"{self.smoother!r} cannot be a smoother: see msdd.parts")

    def visit(self, level: Level, correct: Solve | None, b: Array) -> Array:
        """An approximation to `A^-1 b`."""
        b_all, x_all = level.spread(b), level.zeros()
        self.smoother.smooth(level, b_all, x_all, backward=False)
        if correct is not None:
            x_all += level.spread(correct(level.residual(b, x_all)))
        self.smoother.smooth(level, b_all, x_all, backward=True)
        return x_all[: level.owned]


@dataclass(frozen=True)
class W(V):
    """A V-cycle that is repeated on some of the coarse levels: AMGe 5.4.

    Args:
        nu: How many times.
        k0: On every `k0`-th level.
    """

    _: KW_ONLY
    nu: int = 2
    k0: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_counts("nu", self.nu)
        require_counts("k0", self.k0)

    def inner(self, level: Level, depth: int, cycle: Solve) -> Solve:
        """The solver for a coarse level, given the cycle that starts there."""
        return cycle if depth % self.k0 else partial(self._iterate, level, cycle)

    def _iterate(self, level: Level, cycle: Solve, b: Array) -> Array:
        x = cycle(b)
        for _ in range(self.nu - 1):
            x = x + cycle(level.residual(b, level.spread(x)))
        return x


@dataclass(frozen=True)
class Amli(W):
    """A W-cycle whose repeats are steps of flexible CG: Willems' Algorithms 2 and 3.

    It is not linear, so the outer method must be flexible too.
    """

    linear: ClassVar[bool] = False

    def _iterate(self, level: Level, cycle: Solve, b: Array) -> Array:
        x, previous = np.zeros_like(b), None
        for _ in range(self.nu):
            d = cycle(b)
            if previous is not None:
                before, image, energy = previous
                d = d - level.dot(image, d) / energy * before
            image = level.times(level.spread(d))
            energy = level.dot(image, d)
            if energy <= 0:  # nothing is left to correct
                break
            step = level.dot(b, d) / energy
            x, b, previous = x + step * d, b - step * image, (d, image, energy)
        return x
