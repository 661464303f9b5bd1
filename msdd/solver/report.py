"""What a preconditioner was built of, and how the last solve went."""

import math
from dataclasses import asdict, dataclass
from typing import Any

_UPDATES = {"keep": "the matrix changed, and the preconditioner was kept", "none": "none needed"}


@dataclass(frozen=True)
class ModeCounts:
    """How many basis functions the patches of a level give to the next."""

    least: int
    mean: float
    most: int


@dataclass(frozen=True)
class LevelReport:
    """One level. The coarsest has no patches.

    Attributes:
        dofs: All dofs on the finest level, and the dimension of the space on the others.
        nonzeros: Entries in the level's matrix, outside Dirichlet rows.
        ranks: How many ranks own a part of the level.
        patches: How many patches cover the level.
        decomposition: Where the patches come from.
        largest_subdomain: Dofs in the largest local solve.
        modes: Basis functions for each patch.
        least_left_out: The smallest eigenvalue whose mode is not in the coarse space.
    """

    dofs: int
    nonzeros: int
    ranks: int
    patches: int | None = None
    decomposition: str | None = None
    largest_subdomain: int | None = None
    modes: ModeCounts | None = None
    least_left_out: float | None = None


@dataclass(frozen=True)
class Report:
    """The same on every rank. The fields of the solve are `None` until there has been one.

    Attributes:
        method: The parts in use.
        levels: From the finest to the coarsest.
        memory_bytes: What the preconditioner holds, on all ranks together.
        setup_seconds: Wall time of the set-up that the last solve needed; zero if it needed none.
        phase_seconds: Wall time of each phase of the latest rebuild or refresh.
        update: The set-up that the last solve needed: `rebuild`, `refresh`, `keep` or `none`.
        null_space_dimension: That of the form's kernel, to which the solution is orthogonal.
        warnings: Whatever may have weakened the preconditioner.
        gamma: GLS's coarse space robustness indicator, if the method asks for `indicators`.
        pi: GLS's partitioning robustness indicator, likewise.
        converged: Whether the last solve reached its tolerance.
        iterations: Of the Krylov method.
        condition: The Krylov method's estimate, from below, for the preconditioned operator.
        rounding_error: The relative error in the energy norm, where rounding has kept it above
            100 times the tolerance.
        solve_seconds: Wall time of the Krylov method.
        residuals: Their norms as the Krylov method measures them, from iteration zero on.
    """

    method: str
    levels: tuple[LevelReport, ...]
    memory_bytes: int
    setup_seconds: float
    phase_seconds: dict[str, float]
    update: str = "rebuild"
    null_space_dimension: int = 0
    warnings: tuple[str, ...] = ()
    gamma: float | None = None
    pi: float | None = None
    converged: bool | None = None
    iterations: int | None = None
    condition: float | None = None
    rounding_error: float | None = None
    solve_seconds: float | None = None
    residuals: tuple[float, ...] | None = None

    @property
    def operator_complexity(self) -> float:
        """The nonzeros of all levels over those of the finest."""
        return sum(level.nonzeros for level in self.levels) / max(self.levels[0].nonzeros, 1)

    def as_dict(self) -> dict[str, Any]:
        """The report in plain types that JSON can hold."""
        return _plain(asdict(self) | {"operator_complexity": self.operator_complexity})

    def __str__(self) -> str:
        phases = ", ".join(f"{name} {t:.2f}" for name, t in self.phase_seconds.items())
        megabytes = self.memory_bytes / 1e6
        lines = [
            f"msdd: {self.method}",
            *_table(self.levels),
            f"operator complexity {self.operator_complexity:.2f}, memory {megabytes:,.1f} MB",
            f"set-up {self.setup_seconds:.2f} s ({_UPDATES.get(self.update, phases)})",
        ]
        if self.null_space_dimension:
            lines.append(
                f"the form is singular: its kernel has dimension {self.null_space_dimension}"
            )
        if self.gamma is not None:
            lines.append(f"indicators: gamma {self.gamma:.3g}, pi {self.pi:.3g}")
        if self.iterations is not None:
            outcome = "converged in" if self.converged else "NOT converged after"
            condition = f", condition estimate {self.condition:.3g}" if self.condition else ""
            time = f"solve {self.solve_seconds:.2f} s"
            lines.append(f"{time}: {outcome} {self.iterations} iterations{condition}")
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings)])


def _table(levels: tuple[LevelReport, ...]) -> list[str]:
    rows = [
        (
            *("level", "dofs", "nonzeros", "ranks", "patches"),
            *("modes least/mean/most", "least left out", "decomposition"),
        )
    ]
    for k, level in enumerate(levels):
        modes = level.modes
        rows.append(
            (
                *(str(k), f"{level.dofs:,}", f"{level.nonzeros:,}", str(level.ranks)),
                "" if level.patches is None else f"{level.patches:,}",
                f"{modes.least} / {modes.mean:.2f} / {modes.most}" if modes else "",
                "" if level.least_left_out is None else f"{level.least_left_out:.3g}",
                level.decomposition or "direct solve",
            )
        )
    widths = [max(len(row[c]) for row in rows) for c in range(len(rows[0]) - 1)]
    return ["  ".join([*map(str.rjust, row, widths), row[-1]]) for row in rows]


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
