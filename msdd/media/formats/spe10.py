"""The text layout of the SPE10 data set: all kx, then optionally all ky and all kz, in mD."""

from contextlib import suppress
from math import prod

from msdd.errors import InputError, warn
from msdd.media.field import Field
from msdd.media.formats.table import read_rows
from msdd.media.formats.text import parse_numbers


def parse_spe10(text: str, shape: tuple[int, int, int]) -> Field:
    """Read a field in which x runs fastest, then y, then z. Line breaks mean nothing."""
    cells = prod(shape)
    expected = (cells, 3 * cells)
    try:
        numbers = parse_numbers(text, expected)
        if numbers.values.size not in expected:
            raise InputError(
                f"holds {numbers.tally()}, but --shape {','.join(map(str, shape))} "
                f"needs {cells:,} (one permeability) or {3 * cells:,} (kx, ky, kz)"
            )
    except InputError:
        # Labels of rows and columns, or quoted decimal commas, show only in a table.
        with suppress(InputError):
            if text.count("\n") < 2 * shape[1] * shape[2] + 20:
                rows = read_rows(text)
                if rows.values.shape == (cells // shape[0], shape[0]):
                    return Field(rows.values.reshape(1, *shape[::-1]), unit="mD", place=rows.place)
        raise
    nx, ny, nz = shape
    first = next(line for line in numbers.lines if line.strip())
    if nz == 1 and nx != ny == len(first.split()) != 6 and numbers.values.size == cells and ny > 1:
        warn(f"its rows hold {ny} numbers and run along x: should --shape be {ny},{nx}?")
    return Field(numbers.values.reshape(-1, *shape[::-1]), unit="mD", place=numbers.place)
