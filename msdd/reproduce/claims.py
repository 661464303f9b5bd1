"""What must hold of a computed figure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Context:
    """What a figure may be held against. A figure that could not be computed is NaN.

    Attributes:
        published: The paper's figure, or NaN.
        row: The row's parameter.
        beside: The row's computed figures, by column.
        first: The first row's parameter, and its figure in the same column.
    """

    published: float
    row: float
    beside: Mapping[str, float]
    first: tuple[float, float]


@dataclass(frozen=True)
class Claim:
    """A statement in words, and its test. Every comparison with NaN fails."""

    text: str
    holds: Callable[[float, Context], bool]


def within(fraction: float) -> Claim:
    """The figure is near the paper's."""
    return Claim(
        f"within {fraction:.0%} of the paper",
        lambda value, c: abs(value - c.published) <= fraction * c.published,
    )


def not_above(fraction: float) -> Claim:
    """The figure is not much more than the paper's."""
    return Claim(
        f"at most {fraction:.0%} above the paper",
        lambda value, c: value <= (1 + fraction) * c.published,
    )


def above_bound() -> Claim:
    """The figure exceeds the paper's, which is a lower bound."""
    return Claim("above the paper's lower bound", lambda value, c: value > c.published)


def between(least: float, most: float) -> Claim:
    """The figure lies in a range, ends included."""
    return Claim(f"from {least:g} to {most:g}", lambda value, _: least <= value <= most)


def at_most(bound: float) -> Claim:
    """The figure does not exceed a bound."""
    return Claim(f"at most {bound:g}", lambda value, _: value <= bound)


def under(bound: float) -> Claim:
    """The figure stays below a bound."""
    return Claim(f"under {bound:g}", lambda value, _: value < bound)


def less_than(column: str) -> Claim:
    """The figure is below another one of its row."""
    return Claim(f"less than '{column}'", lambda value, c: value < c.beside[column])


def in_step(factor: float) -> Claim:
    """From the first row on, the figure grows as the row's parameter does, up to a factor."""
    return Claim(
        f"in proportion to the row's parameter, up to a factor of {factor:g}",
        lambda value, c: 1 / factor <= (value / c.first[1]) / (c.row / c.first[0]) <= factor,
    )
