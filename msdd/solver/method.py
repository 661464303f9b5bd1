"""A method: one choice for each part of the construction."""

from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

from msdd.coarse.partitions import Partition
from msdd.coarse.spaces import CoarseSpace, NoCoarseSpace, Nodal, Spectral
from msdd.decomposition.patches import AutomaticPatches, CoarseGrid, GraphAgglomerates, Patches
from msdd.decomposition.validation import require_counts
from msdd.errors import InputError
from msdd.solver.cycles import Cycle, V


@dataclass(frozen=True, kw_only=True)
class Method:
    """The parts of a preconditioner, from `msdd.parts`. The defaults are fast and robust.

    Args:
        patches: How each level is covered by patches.
        partition: The partition of unity. By default it is cubic for a fourth-order form, which
            shows by having interior-facet terms on a continuous space, and linear otherwise.
        coarse_space: What each patch contributes to the next level.
        cycle: How the local solves and the coarse correction are combined.
        levels: The number of levels, the finest included.
    """

    patches: Patches = field(default_factory=AutomaticPatches)
    partition: Partition | None = None
    coarse_space: CoarseSpace = field(default_factory=Spectral)
    cycle: Cycle = field(default_factory=V)
    levels: int | None = None

    def __post_init__(self) -> None:
        kinds = {
            "patches": AutomaticPatches | CoarseGrid | GraphAgglomerates,
            "partition": Partition | None,
            "coarse_space": NoCoarseSpace | Nodal | Spectral,
            "cycle": Cycle,
        }
        for name, kind in kinds.items():
            if not isinstance(part := getattr(self, name), kind):
                raise InputError(f"{part!r} cannot be a method's {name}: see msdd.parts")
        require_counts("levels", self.levels)
        if isinstance(self.coarse_space, NoCoarseSpace) and (self.levels or 1) > 1:
            raise InputError(f"{self.levels} levels need a coarse space, but it is switched off")

    def summary(self) -> str:
        """The parts in one line, with the settings that differ from their defaults."""
        parts = (self.partition, self.coarse_space, self.cycle)
        return ", ".join(_describe(part) for part in parts if part is not None)


def _describe(part: Any) -> str:
    settings = [
        _describe(value) if is_dataclass(value) else f"{spec.name}={value}"
        for spec in fields(part)
        if (value := getattr(part, spec.name)) != spec.default
    ]
    return type(part).__name__ + (f"({', '.join(settings)})" if settings else "")
