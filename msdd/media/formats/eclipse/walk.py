"""Going through a deck's keywords, and the files that it includes."""

from pathlib import Path

from msdd.errors import InputError
from msdd.media import limits
from msdd.media.files import decode, find, read_bytes, within
from msdd.media.formats.eclipse import keywords
from msdd.media.formats.eclipse.grid import Grid
from msdd.media.formats.eclipse.records import Scanner

_OTHERS = "INCLUDE PATHS DIMENS SPECGRID BOX ENDBOX GRIDUNIT FILEUNIT TITLE END ENDINC RADIAL"


class Walk:
    """Reads files into a grid.

    Attributes:
        ignored: The keywords met that would change the answer and are not honoured, in order.
    """

    def __init__(self, grid: Grid, last_section: str) -> None:
        self.ignored: dict[str, None] = {}
        self._grid = grid
        self._beyond = keywords.SECTIONS[keywords.SECTIONS.index(last_section) + 1 :]
        self._known = grid.wanted.union(
            _OTHERS.split(),
            keywords.GEOMETRY,
            keywords.OPERATIONS,
            keywords.SECTIONS,
            keywords.LENGTH_UNITS,
            keywords.LISTS,
            keywords.BLOCKS,
            keywords.BLOCKS.values(),
            ("PINCH", "MINPV", "MINPORV", "NNC", "MULTREGT", "TRANX", "TRANY", "TRANZ"),
        )
        self._section = "GRID"
        self._aliases: dict[str, str] = {}
        self._open: list[Path] = []
        self._until: str | None = None
        self._files = self._bytes = 0

    def read(self, path: Path, data: bytes) -> bool:
        """Read a file. Return whether the deck goes on after it."""
        if not self._open:
            self._section, self._until = "GRID", None
        self._open.append(path)
        try:
            scanner = Scanner(decode(data))
            while (name := scanner.keyword(self._known)) not in (None, "ENDINC"):
                if self._until is not None:
                    self._until = None if name == self._until else self._until
                    continue
                if name == "END" or name in self._beyond:
                    return False
                place = f"{name} on line {scanner.line}"
                with within(place):
                    if name == "INCLUDE" and not self._include(scanner.path()):
                        return False
                    self._apply(str(name), scanner, f"{place} of {path.name}")
            return True
        finally:
            self._open.pop()

    def _apply(self, name: str, scanner: Scanner, place: str) -> None:
        grid = self._grid
        if name in grid.wanted:
            grid.set_array(name, scanner.record(), place)
        elif name in keywords.GEOMETRY:
            grid.set_geometry(name, scanner.record())
        elif name in keywords.OPERATIONS:
            for other in grid.operate(name, scanner.records(), place):
                self._ignore(other)
        elif name in ("DIMENS", "SPECGRID"):
            grid.set_shape(scanner.record())
        elif name in ("BOX", "ENDBOX"):
            grid.set_box(scanner.record() if name == "BOX" else None)
        elif name in keywords.SECTIONS:
            self._section = name
            grid.length_unit = grid.length_unit or "m"
            grid.set_box(None)
        elif name in keywords.LENGTH_UNITS:
            grid.length_unit = keywords.LENGTH_UNITS[name]
        elif name in ("GRIDUNIT", "FILEUNIT"):
            self._set_unit(name, scanner)
        elif name == "PATHS":
            pairs = (record.items() for record in scanner.records())
            self._aliases |= {f"${pair[0]}": pair[-1] or "" for pair in pairs if pair}
        elif name == "RADIAL":
            raise InputError("the grid is radial, and only Cartesian grids are read")
        elif name != "INCLUDE":
            self._skip(name, scanner)

    def _set_unit(self, name: str, scanner: Scanner) -> None:
        unit = ([*scanner.record().items(), None][0] or "METRES").upper()
        units = keywords.GRID_UNITS | keywords.LENGTH_UNITS
        if unit not in units:
            raise InputError(f"{unit[:40]!r} is not a unit; known are {', '.join(units)}")
        if name == "GRIDUNIT" or self._grid.length_unit is None:
            self._grid.length_unit = units[unit]

    def _skip(self, name: str, scanner: Scanner) -> None:
        if name == "TITLE":
            scanner.skip_title()
        elif name.startswith(("RPT", "MAPUNITS")) and self._section in ("GRID", "EDIT"):
            scanner.record()
        else:
            if name in keywords.LISTS:
                scanner.records()
            self._until = keywords.BLOCKS.get(name)
            self._ignore(name)

    def _ignore(self, name: str) -> None:
        in_grid = self._section in ("GRID", "EDIT") and name not in keywords.HARMLESS
        if in_grid or name in keywords.SETTINGS_NOT_HONOURED:
            self.ignored[name] = None

    def _include(self, name: str) -> bool:
        for alias in sorted(self._aliases, key=len, reverse=True):
            name = name.replace(alias, self._aliases[alias])
        # Eclipse looks beside the deck. Some other programs look beside the including file.
        path = find(self._open[0].parent, name) or find(self._open[-1].parent, name)
        if path is None:
            raise InputError(f"the file {name[:200]!r} is not found")
        if path.resolve() in [other.resolve() for other in self._open]:
            raise InputError(f"{path.name} includes itself")
        self._files += 1
        if len(self._open) > limits.INCLUDE_DEPTH or self._files > limits.INCLUDE_COUNT:
            raise InputError(
                f"the limit is {limits.INCLUDE_COUNT:,} files, nested {limits.INCLUDE_DEPTH} deep"
            )
        with within(path.name):
            data = read_bytes(path)
            self._bytes += len(data)
            limits.check_bytes(self._bytes)
            return self.read(path, data)
