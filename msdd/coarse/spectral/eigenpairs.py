"""What an eigensolver returns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from msdd.kernels.base import Array
from msdd.parallel.ragged import offsets


@dataclass(frozen=True)
class Eigenpairs:
    """For each pencil, its wanted eigenpairs and one more, from the lowest up."""

    value_ptr: Array
    values: Array  # infinite beyond the rank of M
    vector_ptr: Array
    vectors: Array  # each pencil's vectors, one after another
    capped: Array  # whether the iteration stopped at its cap

    @classmethod
    def room(cls, sizes: Array, wanted: Array) -> Self:
        """Space for the eigenpairs of pencils of the given sizes."""
        value_ptr, vector_ptr = offsets(wanted + 1), offsets((wanted + 1) * sizes)
        values, vectors = np.full(value_ptr[-1], np.inf), np.zeros(vector_ptr[-1])
        return cls(value_ptr, values, vector_ptr, vectors, np.zeros(len(sizes), bool))

    def count_below(self, bound: float) -> Array:
        """How many of each pencil's computed eigenvalues lie below a bound."""
        return np.diff(offsets(self.values < bound)[self.value_ptr])
