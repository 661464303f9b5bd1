"""From the files of a deck to a field of permeabilities or facies."""

import re
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from msdd.errors import InputError, warn
from msdd.media.field import Field
from msdd.media.files import within
from msdd.media.formats.eclipse import geometry, keywords
from msdd.media.formats.eclipse.grid import Grid
from msdd.media.formats.eclipse.walk import Walk
from msdd.media.request import Request

_HEAD = 2**18
_LINE_START = rb"(?:\A\W{0,3}|[\r\n])[ \t]*"
_CLOSED = re.compile(rb"/(?<=[\d\s.*]/)(?:\s|--|\Z)")
_STRUCTURE = b"RUNSPEC|DIMENS|SPECGRID|INCLUDE|EQUALS|COORD|ZCORN"
_ARRAYS = "|".join(keywords.CELL_ARRAYS | keywords.REGIONS).encode()


def is_eclipse(data: bytes) -> bool:
    """Tell a deck, or a part of one. A lone array needs a slash, lest it be a column's name."""
    if _has(_STRUCTURE, data):
        return True
    return _has(_ARRAYS, data) and _CLOSED.search(data.replace(b"\0", b"")) is not None


def is_whole_deck(data: bytes) -> bool:
    """Tell a deck from a file that it includes."""
    return _has(b"RUNSPEC", data)


def parse_eclipse(files: Mapping[Path, bytes], request: Request) -> Field:
    """Read the files as one deck, that with the dimensions first."""
    chosen = [] if request.field is None else request.field.upper().replace(" ", "").split(",")
    regions = keywords.REGIONS if request.mapped and not chosen else ()
    grid = Grid(keywords.CELL_ARRAYS.union(chosen, regions), request.shape)
    walk = Walk(grid, "REGIONS" if chosen or regions else "EDIT")
    for path in sorted(files, key=lambda path: not _has(b"DIMENS|SPECGRID", files[path])):
        with within(path.name) if len(files) > 1 else nullcontext():
            walk.read(path, files[path])

    names = chosen or _default_names(grid, request)
    if missing := [name for name in names if name not in grid.arrays]:
        unread = [name for name in walk.ignored if name in (*keywords.LISTS, "IMPORT")]
        others = f" ({', '.join(unread)} not honoured)" if unread else ""
        raise InputError(
            f"has no {missing[0]}{others}: give the whole deck, or the file that holds it too; or "
            "map the codes of an array such as SATNUM with --map"
        )
    values = np.stack([grid.arrays[name] for name in names])
    active = np.ones(values.shape[1:], dtype=bool)
    if "ACTNUM" in grid.arrays:
        active = grid.arrays["ACTNUM"] != 0
    sizes = geometry.cell_sizes(grid, active)
    if sizes is None:
        if "PERMX" in grid.arrays and {"GDFILE", "IMPORT"} & walk.ignored.keys():
            warn("the geometry is in a binary file, which is not read: cells are unit cubes")
        widths = [np.ones(n) for n in grid.shape]
    else:
        active &= np.all([size > 0 for size in sizes[0]], axis=0)
        widths = geometry.box(*sizes, active)
    for name, array in zip(names, values, strict=True):
        if (unset := np.isnan(array) & active).any():
            k, j, i = np.argwhere(unset)[0] + 1
            raise InputError(f"{name} is not set in the active cell i={i}, j={j}, k={k}")
    _warn_of_ignored(grid, list(walk.ignored), active, active & values.any(axis=0))

    # A layer of no thickness anywhere parts nothing.
    kept = np.ix_(*(width > 0 for width in widths[::-1]))
    if not active.any():
        raise InputError("has no active cell")
    dx, dy, dz = (tuple(width[width > 0].tolist()) for width in widths)
    values = np.stack([array[kept] for array in values])
    return Field(
        values,
        (dx, dy, dz),
        "mD",
        None if sizes is None else grid.length_unit or "m",
        active=active[kept],
        place=lambda index: grid.origins[names[index // values[0].size]],
    )


def _default_names(grid: Grid, request: Request) -> list[str]:
    if request.mapped:
        found: list[str] = [name for name in ("FACIES", "SATNUM", "ROCKNUM") if name in grid.arrays]
        if not found:
            raise InputError(
                "has no FACIES, SATNUM or ROCKNUM for --map: name an array with --field"
            )
        return found[:1]
    if "PERMX" not in grid.arrays:
        return ["PERMX"]
    absent = [name for name in keywords.PERMEABILITIES if name not in grid.arrays]
    if needed := [name for name in absent if grid.shape["XYZ".index(name[-1])] > 1]:
        warn(f"has no {' or '.join(needed)}, so PERMX is taken instead")
    if len(absent) == 2:
        return ["PERMX"]
    return ["PERMX" if name in absent else name for name in keywords.PERMEABILITIES]


def _warn_of_ignored(
    grid: Grid, ignored: list[str], active: NDArray[np.bool_], permeable: NDArray[np.bool_]
) -> None:
    if active.all():
        ignored = [name for name in ignored if name != "PINCH"]
    for name in sorted(keywords.MULTIPLIERS & grid.arrays.keys()):
        if (grid.arrays[name][permeable] != 1).any():
            ignored.append(name)
    if "PORO" in grid.arrays and (count := (grid.arrays["PORO"][permeable] == 0).sum()):
        ignored.append(f"PORO (zero in {count:,} permeable cells, which stay active)")
    if ignored:
        warn(f"not honoured, though it may change the answer: {', '.join(ignored)}")


def _has(names: bytes, data: bytes) -> bool:
    """Look for a keyword at the start of a line. Without its zeros, UTF-16 reads as ASCII."""
    pattern = _LINE_START + rb"(?:" + names + rb")[ \t]*(?:[\r\n]|--|[\d.'])"
    return re.search(pattern, data[:_HEAD].replace(b"\0", b""), re.IGNORECASE) is not None
