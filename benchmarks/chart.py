"""A picture of the ratios."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.cases import Case
from benchmarks.compare import Comparison


def draw(results: dict[Case, Comparison], path: Path) -> None:
    """One bar for each case: msdd's time over that of the fastest peer."""
    figure = Figure(figsize=(7, 1.2 + 0.32 * len(results)), layout="constrained")
    axes = figure.subplots()
    names = [f"{case.title}, against {result.fastest[0]}" for case, result in results.items()]
    ratios = [result.ratio for result in results.values()]
    bars = axes.barh(names, ratios, color=["#2b7bba" if r < 1 else "#d9813d" for r in ratios])
    axes.bar_label(bars, fmt="%.2f", label_type="center", color="white")
    axes.axvline(1, color="0.4", linewidth=0.8)
    axes.invert_yaxis()
    axes.set_xlabel("msdd's time over the fastest peer's; below 1 is a win")
    figure.savefig(path, dpi=110)
