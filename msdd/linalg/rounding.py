"""How far a matrix may be from positive definite before the form is to blame."""

from collections.abc import Iterator
from typing import NamedTuple

from msdd.errors import InputError
from msdd.kernels.skyline import SHIFT_STEP


class Rounding(NamedTuple):
    """The least and the most that rounding may have changed a matrix, relative to its diagonal."""

    least: float
    most: float

    def shifts(self) -> Iterator[float]:
        """The shifts of the diagonal to try in turn. Running out of them is an error."""
        shift = self.least
        while True:
            self.check(shift)
            yield shift
            shift *= SHIFT_STEP

    def check(self, shift: float) -> None:
        """Refuse a matrix that needed a larger shift than rounding explains."""
        if shift > self.most:
            raise InputError(
                "the form is not positive definite. Look for a negative coefficient or too small a "
                "penalty; for a saddle-point form, attach msdd to a block of a field split"
            )


#: For an assembled matrix.
FINE = Rounding(1e-15, 1e-5)

#: For a Galerkin product. The upper end lets through a form that is slightly indefinite, for use
#: with a Krylov method that can take one.
COARSE = Rounding(1e-14, 0.1)
