"""The arrays of a deck, and the keywords that set and change them."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msdd.errors import InputError
from msdd.media.files import within
from msdd.media.formats.eclipse import keywords
from msdd.media.formats.eclipse.records import Record
from msdd.media.formats.text import convert
from msdd.media.limits import check_cells
from msdd.media.medium import grid_shape

type Box = tuple[int, ...]

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "EQUALS": lambda _, value: value,
    "MULTIPLY": np.multiply,
    "ADD": np.add,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}


class Grid:
    """What a deck has said so far.

    Attributes:
        wanted: The names of the cell arrays to keep.
        arrays: Cell arrays indexed ``[k, j, i]``, NaN where not yet set, and the flat geometry.
        origins: For each array, where it was last given a negative value, or else was set.
        length_unit: That of the geometry.
    """

    def __init__(self, wanted: frozenset[str], shape: tuple[int, int, int] | None) -> None:
        self.wanted = wanted
        self.arrays: dict[str, NDArray[np.float64]] = {}
        self.origins: dict[str, str] = {}
        self.length_unit: str | None = None
        self._shape = shape
        self._box: Box | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of cells along i, j and k."""
        if self._shape is None:
            raise InputError(
                "no DIMENS or SPECGRID comes before it: give the whole deck, or the file with "
                "the grid too, or --shape"
            )
        check_cells(prod(self._shape))
        return self._shape

    def set_shape(self, record: Record) -> None:
        """Read DIMENS or SPECGRID."""
        items = record.items()
        if len(items) < 3:
            raise InputError("needs three numbers of cells")
        if (items[4:5] or [None])[0] in ("T", "t"):
            raise InputError("the grid is radial, and only Cartesian grids are read")
        shape = grid_shape([_whole(item or "1") for item in items[:3]])
        if self._shape not in (None, shape):
            raise InputError(f"states {shape} cells, but {self._shape} were given before")
        check_cells(prod(shape))
        self._shape = shape

    def set_box(self, record: Record | None) -> None:
        """Read BOX, or end it."""
        self._box = None
        if record is not None:
            self._box = self._narrowed(self._current_box(), record.items())

    def set_geometry(self, name: str, record: Record) -> None:
        """Read COORD, ZCORN, DXV, DYV or DZV."""
        nx, ny, nz = self.shape
        counts = {"COORD": 6 * (nx + 1) * (ny + 1), "ZCORN": 8 * nx * ny * nz}
        count = (counts | {"DXV": nx, "DYV": ny, "DZV": nz})[name]
        self.arrays[name] = _exactly(count, record.numbers(count))
        if np.isnan(self.arrays[name]).any():
            raise InputError("leaves values to a default, and there is none")

    def set_array(self, name: str, record: Record, place: str) -> None:
        """Read a value for each cell of the current box."""
        target = self._array(name)[_slices(self._current_box())]
        values = record.numbers(target.size)
        # The sizes and depths of the top layers are enough.
        if name in (*keywords.SIZES, "TOPS") and values.size and not values.size % target[0].size:
            target = target[: values.size // target[0].size]
        values = _exactly(target.size, values).reshape(target.shape)
        np.copyto(target, values, where=~np.isnan(values))
        if (values < 0).any():
            self.origins[name] = f"{place}: {record.first_negative()}"
        self.origins.setdefault(name, place)

    def operate(self, operation: str, records: list[Record], place: str) -> list[str]:
        """Apply EQUALS, COPY, MULTIPLY or the like. Return the arrays named that are not kept."""
        box, others = self._current_box(), []
        for record in records:
            line = record.line + record.text[: -len(record.text.lstrip())].count("\n")
            with within(f"line {line}"):
                first, second, *limits = [*record.items(), None]
                if first is None or second is None:
                    raise InputError("a record needs the name of an array, and a value or a name")
                # A record's box is by default that of the record before it.
                box = self._narrowed(box, limits)
                name = (second if operation == "COPY" else first).upper()
                if name not in self.wanted:
                    others.append(name)
                    continue
                self._operate(operation, name, first.upper(), second, _slices(box))
                self.origins.setdefault(name, f"{name} from {place}")
        return others

    def _operate(
        self, operation: str, name: str, source: str, operand: str, box: tuple[slice, ...]
    ) -> None:
        known = (self.arrays.keys() & self.wanted) | keywords.MULTIPLIERS
        if operation != "EQUALS" and source not in known:
            raise InputError(f"{source} has no values yet, or is not an array that is read")
        target = self._array(name)
        if operation == "COPY":
            target[box] = self._array(source)[box]
            return
        (value,) = convert([operand], lambda _: repr(operand[:40]))
        if not np.isfinite(value):
            raise InputError(f"{operand!r} is not finite")
        target[box] = _OPERATIONS[operation](target[box], value)

    def _array(self, name: str) -> NDArray[np.float64]:
        if name not in self.arrays:
            default = 1.0 if name in keywords.MULTIPLIERS else np.nan
            self.arrays[name] = np.full(self.shape[::-1], default)
        return self.arrays[name]

    def _current_box(self) -> Box:
        return self._box or tuple(end for n in self.shape for end in (1, n))

    def _narrowed(self, box: Box, items: Sequence[str | None]) -> Box:
        if any(items[6:]):
            raise InputError("a box has six limits: is a / missing?")
        given = [*items, *[None] * 6]
        box = tuple(
            old if new is None else _whole(new) for old, new in zip(box, given, strict=False)
        )
        if not all(1 <= box[2 * a] <= box[2 * a + 1] <= n for a, n in enumerate(self.shape)):
            raise InputError(f"the box {' '.join(map(str, box))} is not within {self.shape} cells")
        return box


def _slices(box: Box) -> tuple[slice, ...]:
    return tuple(slice(box[first] - 1, box[first + 1]) for first in (4, 2, 0))


def _whole(word: str) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 19):
        raise InputError(f"{word[:40]!r} is not a whole number")
    return int(word)


def _exactly(count: int, values: NDArray[np.float64]) -> NDArray[np.float64]:
    if values.size != count:
        raise InputError(f"has {values.size:,} values where {count:,} are needed")
    return values
