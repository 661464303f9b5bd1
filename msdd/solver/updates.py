"""What becomes of the preconditioner when the matrix changes."""

from dataclasses import dataclass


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


type Update = Rebuild | Refresh | Keep
