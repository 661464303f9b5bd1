"""Partitions of unity: a weight `xi_j` for each patch at each node, with a sum of one."""

from dataclasses import KW_ONLY, dataclass

from msdd.coarse.partition.energy_minimising import minimise_energy
from msdd.coarse.partition.flattening import flattened
from msdd.coarse.partition.harmonic import harmonic_in_cells
from msdd.coarse.partition.oscillatory import oscillatory_data
from msdd.coarse.projection import harmonic_on_finest, hats_on_finest
from msdd.decomposition.decomposed import Decomposed, Finest
from msdd.kernels.base import Array
from msdd.parallel.matrix import Matrix
from msdd.validation import require_counts, require_positive


@dataclass(frozen=True)
class Partition:
    """A partition of unity starts from the patches' hat functions."""

    def profile(self, t: Array) -> Array:
        """The shape of a hat between its foot, at 0, and its top, at 1."""
        return t

    def weights(self, level: Decomposed) -> Matrix:
        """The functions `xi_j`, as the columns of a matrix with a row for each node."""
        return level.cover.weights

    def on_finest(self, level: Decomposed, finest: Finest) -> Matrix:
        """The functions `xi_j` of a coarse level, with a row for each node of the finest."""
        return hats_on_finest(level, finest)


@dataclass(frozen=True)
class Linear(Partition):
    """The coarse grid's hat functions: linear on simplices, multilinear on boxes."""


@dataclass(frozen=True)
class Flattened(Partition):
    """The linear hats, made constant on each inclusion that fits inside a patch.

    Such an inclusion then needs no mode, on this level or on any further one.
    """

    def weights(self, level: Decomposed) -> Matrix:
        """The functions `xi_j`, as the columns of a matrix with a row for each node or dof."""
        return flattened(level)


@dataclass(frozen=True)
class Cubic(Partition):
    """Hats with a continuous gradient (EGLW 6.2.2), which fourth-order forms need."""

    def profile(self, t: Array) -> Array:
        """The cubic that is flat at both ends."""
        return t * t * (3 - 2 * t)


@dataclass(frozen=True)
class Multiscale(Partition):
    """Hats made harmonic inside each coarse cell, EGLW (5.1).

    They are flat on an inclusion that touches no coarse face, which then needs no mode of its own.
    """

    def weights(self, level: Decomposed) -> Matrix:
        """The functions `xi_j`, as the columns of a matrix with a row for each node."""
        return harmonic_in_cells(level, level.cover.weights)

    def on_finest(self, level: Decomposed, finest: Finest) -> Matrix:
        """The functions `xi_j` of a coarse level, with a row for each node of the finest."""
        return harmonic_on_finest(level, finest)


@dataclass(frozen=True)
class Oscillatory(Multiscale):
    """Multiscale hats whose data on the coarse edges and faces follow the coefficient, GLS 4.2.

    They are also flat on an inclusion that crosses a coarse face. Coarse levels have no mesh, and
    take linear data.
    """

    def weights(self, level: Decomposed) -> Matrix:
        """The functions `xi_j`, as the columns of a matrix with a row for each node."""
        data = oscillatory_data(level) if level.problem.has_mesh else level.cover.weights
        return harmonic_in_cells(level, data)


@dataclass(frozen=True)
class EnergyMinimising(Multiscale):
    """The functions of least total energy that sum to one and keep to their patches, ANISO 4.

    Args:
        tolerance: The energy norm of the defect in their sum at which CG stops, relative to theirs.
        max_steps: The cap on CG's steps. The report says if it was reached.
    """

    tolerance: float = 1e-6
    _: KW_ONLY
    max_steps: int = 5000

    def __post_init__(self) -> None:
        require_positive("the partition's tolerance", self.tolerance)
        require_counts("max_steps", self.max_steps)

    def weights(self, level: Decomposed) -> Matrix:
        """The functions `xi_j`, as the columns of a matrix with a row for each node."""
        guess = harmonic_in_cells(level, level.cover.weights)
        return minimise_energy(level, guess, self.tolerance, self.max_steps)
