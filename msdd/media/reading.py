"""Choosing the reader for a file."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from msdd.errors import InputError
from msdd.media.files import read_bytes
from msdd.media.medium import Medium, grid_shape
from msdd.media.npy import NPY_MAGIC, parse_npy
from msdd.media.spe10 import parse_spe10


def read(path: str | PathLike[str], *, shape: Sequence[int] | None = None) -> Medium:
    """Read a ``.npy`` array or a text file in the SPE10 layout, gzipped or not.

    The content decides the format, not the name. Neither format states a cell size, so the cells
    are unit cubes: set another size with `dataclasses.replace`.

    Args:
        path: The file.
        shape: The number of cells, ``(nx, ny)`` or ``(nx, ny, nz)``. Text needs it.

    Raises:
        InputError: With the file's name, the cause and, for a bad value, its place.
    """
    cells = None if shape is None else grid_shape(shape)
    try:
        data = read_bytes(Path(path))
        parse = parse_npy if data.startswith(NPY_MAGIC) else parse_spe10
        return parse(data, cells)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
