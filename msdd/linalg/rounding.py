"""How far a matrix may be from positive definite before the form is to blame."""

from collections.abc import Iterator
from typing import NamedTuple

from msdd.errors import InputError
from msdd.kernels.skyline import SHIFT_STEP

FOR_INDEFINITE = "if it is meant to be indefinite, set ksp_type to minres or gmres"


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
                f"penalty; {FOR_INDEFINITE}. For a saddle-point form, attach msdd to a block of a "
                "field split"
            )

    def coarser(self) -> "Rounding":
        """That of a Galerkin product of the matrix."""
        return Rounding(COARSE.least, max(COARSE.most, self.most))


#: For an assembled matrix.
FINE = Rounding(1e-15, 1e-5)

#: For a Galerkin product. The upper end lets through a form that is slightly indefinite, for CG to
#: find out.
COARSE = Rounding(1e-14, 0.1)

#: For a matrix that may be indefinite. Its shifted factors still make a definite preconditioner.
INDEFINITE = Rounding(FINE.least, 1e3)
