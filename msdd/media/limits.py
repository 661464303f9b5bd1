"""How large an input may be. Readers check a stated size before they allocate it."""

import os

from msdd.errors import InputError

INCLUDE_DEPTH = 20
INCLUDE_COUNT = 1000
_DEFAULTS = {"MSDD_MAX_CELLS": 50_000_000, "MSDD_MAX_BYTES": 2**30}


def max_bytes() -> int:
    """Return the most bytes that a file may hold or unpack to."""
    return _limit("MSDD_MAX_BYTES")


def check_bytes(count: int) -> None:
    """Refuse a file or an array of too many bytes."""
    if count > max_bytes():
        raise InputError(
            f"holds or unpacks to more than the limit of {max_bytes():,} bytes, "
            "which the environment variable MSDD_MAX_BYTES sets"
        )


def check_cells(count: int) -> None:
    """Refuse a field of too many cells."""
    if count > (limit := _limit("MSDD_MAX_CELLS")):
        raise InputError(
            f"{count:,} cells are more than the limit of {limit:,}, "
            "which the environment variable MSDD_MAX_CELLS sets"
        )


def _limit(name: str) -> int:
    text = os.environ.get(name)
    try:
        return _DEFAULTS[name] if text is None else int(float(text))
    except (ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {text!r}") from None
