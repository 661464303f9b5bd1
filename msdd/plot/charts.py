"""Charts of local spectra and of convergence. Every rank gets the figure."""

import io
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from msdd.errors import InputError
from msdd.preconditioner import PatchModes
from msdd.solver.report import Report

#: Smaller eigenvalues are zero but for rounding.
_ZERO = 1e-12


class _Chart(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def spectrum(*patches: PatchModes) -> Figure:
    """The lowest eigenvalues of one or more patches, with the threshold."""
    if not patches:
        raise InputError("a spectrum needs the modes of at least one patch")
    figure, axes = _chart("Local eigenvalues: filled if kept, open if left out", "Mode")
    for modes in patches:
        values, kept = np.maximum(modes.eigenvalues, _ZERO), modes.kept
        index, place = np.arange(1, len(values) + 1), ", ".join(f"{c:.4g}" for c in modes.centre)
        (dots,) = axes.plot(index[:kept], values[:kept], "o", label=f"patch at ({place})")
        axes.plot(index[kept:], values[kept:], "o", color=dots.get_color(), fillstyle="none")
    for threshold in {modes.threshold for modes in patches if modes.threshold is not None}:
        axes.axhline(threshold, color="black", linestyle="--", label=f"threshold {threshold:g}")
    floored = any((modes.eigenvalues < _ZERO).any() for modes in patches)
    axes.set_ylabel("Eigenvalue" + f" (zero is drawn at {_ZERO:g})" * floored)
    axes.legend(loc="lower right")
    return figure


def convergence(reports: Report | Mapping[str, Report]) -> Figure:
    """The residual at each iteration of a solve, or of several by their labels."""
    figure, axes = _chart("Convergence", "Iteration")
    for label, report in ({"": reports} if isinstance(reports, Report) else reports).items():
        if not report.residuals:
            raise InputError(
                "the report has no residuals: solve first, by a method that has a norm"
            )
        residuals = np.array(report.residuals) / (report.residuals[0] or 1.0)
        count = f"{len(residuals) - 1} iterations" + ("" if report.converged else ", not converged")
        # An exact solve ends at zero, which a log scale lacks.
        shown = np.where(residuals > 0, residuals, np.finfo(float).eps)
        axes.plot(shown, "o-", markersize=4, label=f"{label}: {count}" if label else count)
    axes.set_ylabel("Residual norm over the first")
    axes.legend(loc="upper right")
    return figure


def _chart(title: str, across: str) -> tuple[Figure, Axes]:
    figure = _Chart(figsize=(6.4, 4.4), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel=across, yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3)
    return figure, axes
