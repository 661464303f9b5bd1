"""Computing a table's figures, and holding them against its claims."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from math import isnan, nan
from typing import Any

from msdd.reproduce.bench import Bench
from msdd.reproduce.claims import Context
from msdd.reproduce.run import Run
from msdd.reproduce.table import Column, Table


@dataclass(frozen=True)
class Size:
    """How much to compute: all of a table or its quick part, and how many random fields."""

    full: bool
    fields: int


@dataclass(frozen=True)
class Figure:
    """One entry of a table.

    Attributes:
        row: The row's label.
        column: The column's name.
        quantity: What the number is.
        computed: `None` if a solve failed.
        published: `None` if the paper has no such figure.
        fields: How many media it is taken over.
        claim: What must hold, if anything.
        passed: False if the claim or a solve failed.
        remarks: Why a solve failed, and the solver's warnings.
    """

    row: str
    column: str
    quantity: str
    computed: float | None
    published: float | None
    fields: int
    claim: str | None
    passed: bool
    remarks: tuple[str, ...]


@dataclass(frozen=True)
class Result:
    """A table with its figures, row by row."""

    table: Table
    figures: tuple[Figure, ...]

    @property
    def heading(self) -> str:
        """The paper and the table."""
        table = self.table
        return f"{table.paper} {'Table ' if table.name[0].isdigit() else ''}{table.name}"

    @property
    def failures(self) -> list[Figure]:
        """The figures whose claim or solve failed."""
        return [figure for figure in self.figures if not figure.passed]

    def as_dict(self) -> dict[str, Any]:
        """The result in plain types that JSON can hold."""
        shown = ("paper", "name", "title", "parameter", "stand_in", "note")
        return {key: getattr(self.table, key) for key in shown} | {
            "passed": not self.failures,
            "figures": [asdict(figure) for figure in self.figures],
        }


def planned(table: Table, size: Size) -> list[tuple[Any, Column, list[Run]]]:
    """The row, the column and the runs of each figure."""
    entries = []
    for row in table.rows if size.full else table.quick:
        for column in table.columns:
            if (size.full or column.quick) and (run := column.run(row)) is not None:
                setting = run.setting.for_lanczos() if column.quantity.lanczos else run.setting
                media = run.medium.samples(size.fields)
                runs = [replace(run, medium=medium, setting=setting) for medium in media]
                entries.append((row, column, runs))
    return entries


def compute(
    table: Table, size: Size, bench: Bench, advance: Callable[[], object] = lambda: None
) -> Result:
    """Compute a table, calling `advance` after each planned run. Collective."""
    entries = planned(table, size)
    values: dict[Any, dict[str, float]] = {}
    remarks = []
    for row, column, runs in entries:
        value, said = _measure(column, runs, bench, advance)
        values.setdefault(row, {})[column.name] = value
        remarks.append(said)

    first, figures = entries[0][0], []
    for (row, column, runs), said in zip(entries, remarks, strict=True):
        value, claim = values[row][column.name], column.claim_for(row)
        published = column.published[table.rows.index(row)] if column.published else None
        start = (first, values[first].get(column.name, nan))
        context = Context(nan if published is None else published, row, values[row], start)
        figures.append(
            Figure(
                row=_label(row),
                column=column.name,
                quantity=column.quantity.name,
                computed=None if isnan(value) else value,
                published=published,
                fields=len(runs),
                claim=claim.text if claim else None,
                passed=not isnan(value) and (claim is None or claim.holds(value, context)),
                remarks=said,
            )
        )
    return Result(table, tuple(figures))


def _measure(
    column: Column, runs: list[Run], bench: Bench, advance: Callable[[], object]
) -> tuple[float, tuple[str, ...]]:
    quantity, values, remarks = column.quantity, [], []
    for run in runs:
        outcome = bench.outcome(run, timed=quantity.timed)
        if isinstance(outcome, str):
            remarks.append(outcome)
        elif (value := quantity.read(outcome)) is None:
            remarks.append(f"the report has no {quantity.name}")
        else:
            values.append(value)
            remarks.extend(outcome.report.warnings)
        advance()
    figure = float(quantity.over_fields(values)) if len(values) == len(runs) else nan
    return figure, tuple(dict.fromkeys(remarks))


def _label(row: Any) -> str:
    if isinstance(row, tuple):
        return ", ".join(map(_label, row))
    if isinstance(row, float) and row >= 100:
        mantissa, exponent = f"{row:e}".split("e")
        return f"{float(mantissa):g}e{int(exponent)}"
    return f"{row:g}" if isinstance(row, float) else str(row)
