"""Checks of the numbers that the parts of a method take."""

import math
from numbers import Integral, Real

from msdd.errors import InputError


def require_counts(name: str, *values: object, least: int = 1) -> None:
    """Refuse anything but whole numbers from `least` up. `None` stands for a default."""
    for value in values:
        if value is not None and not (isinstance(value, Integral) and int(value) >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def require_positive(name: str, value: object) -> None:
    """Refuse anything but a finite positive number. `None` stands for a default."""
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} must be a positive number, not {value!r}")
