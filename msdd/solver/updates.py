"""What becomes of the preconditioner when the matrix changes."""

from dataclasses import dataclass

from msdd.validation import require_counts


@dataclass(frozen=True)
class Rebuild:
    """Set up anew, which keeps the iteration count whatever has changed."""


@dataclass(frozen=True)
class Refresh:
    """Keep the coarse basis and redo the matrices and factors, which spares the eigenproblems.

    That suits a coefficient whose channels stay where they are.
    """


@dataclass(frozen=True)
class Keep:
    """Keep the preconditioner as it is. The answer stays right, but may take more iterations."""


@dataclass(frozen=True)
class Adaptive:
    """Refresh, until the iterations that the old basis has cost would have paid for a new one.

    Args:
        patience: How many iterations, summed over the solves, above those of the first solve with
            the basis. The default is about what the eigenproblems cost.
    """

    patience: int = 8

    def __post_init__(self) -> None:
        require_counts("patience", self.patience)


type Update = Rebuild | Refresh | Keep | Adaptive


class Ledger:
    """The iterations that a basis has cost by growing stale."""

    def __init__(self) -> None:
        self._fresh, self._excess = 0, 0

    def note(self, iterations: int) -> None:
        """Count a solve."""
        self._fresh = self._fresh or iterations
        self._excess += max(iterations - self._fresh, 0)

    def choose(self, rule: Update) -> Update:
        """What a rule comes to at the next change of the matrix."""
        if isinstance(rule, Adaptive):
            return Rebuild() if self._excess >= rule.patience else Refresh()
        return rule
