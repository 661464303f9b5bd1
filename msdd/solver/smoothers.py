"""What a multiplicative cycle does on a level before and after its coarse correction."""

from dataclasses import dataclass

from msdd.kernels.base import Array
from msdd.solver.level import Level
from msdd.validation import require_positive


@dataclass(frozen=True)
class GaussSeidel:
    """Multiplicative Schwarz: each solve sees the corrections of the colours before it."""

    def smooth(self, level: Level, b_all: Array, x_all: Array, *, backward: bool) -> None:
        """Improve `x`. The backward step is the adjoint of the forward one."""
        level.sweep(b_all, x_all, backward=backward)


@dataclass(frozen=True)
class Jacobi:
    """The sum of the local solves, scaled: the block-Jacobi smoother of Willems, section 4.

    Args:
        damping: His `theta`. It is safe below two over the number of colours, and by default is
            1.5 over that number.
    """

    damping: float | None = None

    def __post_init__(self) -> None:
        require_positive("damping", self.damping)

    def smooth(self, level: Level, b_all: Array, x_all: Array, *, backward: bool) -> None:
        """Improve `x`. The step is its own adjoint."""
        residual = level.residual(b_all, x_all)
        x_all += level.spread(
            (self.damping or 1.5 / level.sweeps.colours) * level.additive(residual)
        )
