"""Rules for which local modes enter the coarse space."""

from dataclasses import dataclass
from typing import Protocol

from msdd.coarse.modes import Modes, ModeSearch
from msdd.decomposition.validation import require_counts, require_positive


class Selection(Protocol):
    """A rule for which modes to keep."""

    def select(self, search: ModeSearch) -> Modes:
        """The modes to keep."""


@dataclass(frozen=True)
class Threshold:
    """Keep the modes with an eigenvalue below `value`, which bounds the condition number.

    Args:
        value: EGLW's `1 / tau_lambda`.
        max_modes: A cap for each patch. The report warns where it ended the choice.
    """

    value: float = 0.5
    max_modes: int | None = None

    def __post_init__(self) -> None:
        require_positive("the threshold", self.value)
        require_counts("max_modes", self.max_modes)

    def select(self, search: ModeSearch) -> Modes:
        """The modes to keep."""
        return search.below(self.value, self.max_modes)
