"""The text layout of the SPE10 data set: all kx, then optionally all ky and all kz, in mD."""

from math import prod

from msdd.errors import InputError
from msdd.media.files import decode
from msdd.media.medium import Medium, first_invalid
from msdd.media.text import parse_numbers


def parse_spe10(data: bytes, shape: tuple[int, int, int] | None) -> Medium:
    """Read a field in which x runs fastest, then y, then z. Line breaks mean nothing."""
    text = decode(data)
    if shape is None:
        raise InputError("is text, which does not state its grid: give --shape NX,NY,NZ")
    cells = prod(shape)
    expected = (cells, 3 * cells)
    numbers = parse_numbers(text, expected)
    if numbers.values.size not in expected:
        raise InputError(
            f"holds {numbers.tally()}, but --shape {','.join(map(str, shape))} "
            f"needs {cells:,} (one permeability) or {3 * cells:,} (kx, ky, kz)"
        )
    if (index := first_invalid(numbers.values)) is not None:
        raise InputError(
            f"{numbers.place(index)} is not a permeability, which is finite and not negative"
        )
    return Medium(numbers.values.reshape(-1, *shape[::-1]), unit="mD")
