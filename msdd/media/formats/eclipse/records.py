"""The syntax of a deck: keywords, and records that end with a slash."""

import re
from collections.abc import Container
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from msdd.errors import InputError
from msdd.media.formats.text import SEPARATING_COMMA, convert

_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|--.*|^[^\S\n]*#.*""", re.MULTILINE)
_FIRST_WORD = re.compile(r"^[^\S\n]*([A-Za-z][\w+-]*)(?=[\s/]|\Z)(.*)", re.MULTILINE)
_QUOTE_OR_SLASH = re.compile(r"""'[^'\n]*'|"[^"\n]*"|/""")
_WORD = re.compile(r"""'[^'\n]*'|"[^"\n]*"|\S+""")
_PATH = re.compile(r"""\s*(?:'([^'\n]*)'|"([^"\n]*)"|(\S+?)/?(?=\s|\Z))(?:\s*/)?.*""")
_DATA_FOLLOWS = re.compile(r"""\s*(?:$|[-+.\d'"/])""")
_REPEAT = re.compile(r"(\d+)\*(.*)", re.ASCII)
_MOST_ITEMS = 64


@dataclass(frozen=True)
class Record:
    """The text before a slash, and the line on which it starts."""

    text: str
    line: int

    def items(self) -> list[str | None]:
        """Return the words of a short record, with repeats written out and None for a default."""
        items: list[str | None] = []
        for word in islice(_WORD.findall(self.text), _MOST_ITEMS):
            count, value = _repeat(word)
            items += [value.strip("'\"").strip() or None] * min(count, _MOST_ITEMS)
        return items

    def numbers(self, most: int) -> NDArray[np.float64]:
        """Return at most so many numbers, with repeats written out and NaN for a default."""
        words, counts = self.text.split(), None
        if "*" in self.text and words:
            counts, words = map(list, zip(*map(_repeat, words), strict=True))
        total = len(words) if counts is None else sum(counts)
        given = [word or "0" for word in words]
        values = convert(given, self.place)
        if total > most:
            index = (
                most if counts is None else int((np.cumsum(counts, dtype=float) > most).argmax())
            )
            raise InputError(f"{self.place(index)} takes it past the {most:,} values that fit")
        if not (finite := np.isfinite(values)).all():
            raise InputError(f"{self.place(int(finite.argmin()))} is not finite")
        if counts is None:
            return values
        values[[not word for word in words]] = np.nan
        return values.repeat(counts)

    def place(self, index: int) -> str:
        """Say where the word at an index stands."""
        word = next(islice(re.finditer(r"\S+", self.text), index, None))
        return f"line {self.line + self.text.count('\n', 0, word.start())}: {word[0][:40]!r}"

    def first_negative(self) -> str | None:
        """Say where the first negative number stands, if there is one."""
        found = (
            n for n, word in enumerate(self.text.split()) if _repeat(word)[1][:1] in ("-", "\u2212")
        )
        return next(map(self.place, found), None)


class Scanner:
    """Walks through the text of one file."""

    def __init__(self, text: str) -> None:
        self._text = _COMMENT.sub(lambda found: found[1] or "", text)
        self._position = 0
        self.line = 1

    def keyword(self, known: Container[str]) -> str | None:
        """Go to the next keyword, past the data of one that was not read, or past a title.

        A word counts if it is alone on its line, or is known and has its data beside it.
        """
        for found in _FIRST_WORD.finditer(self._text, self._position):
            name, rest = found[1].upper(), found[2]
            beside = name in known and (_DATA_FOLLOWS.match(rest) or found[1] == name)
            if beside or (not rest.strip() and (found[1] == name or name in known)):
                self._move(found.end(1))
                return name
        return None

    def record(self) -> Record:
        """Read up to a slash. What follows it on its line is a comment."""
        slashes = _QUOTE_OR_SLASH.finditer(self._text, self._position)
        slash = next((found for found in slashes if found[0] == "/"), None)
        if slash is None:
            self._move(len(self._text.rstrip()))
            raise InputError(f"the file ends on line {self.line} before the closing /")
        text = self._text[self._position : slash.start()].replace(";", " ")
        if "," in text and SEPARATING_COMMA.search(text):
            text = text.replace(",", " ")
        record = Record(text, self.line)
        self._move(slash.end())
        self.skip_line()
        return record

    def records(self) -> list[Record]:
        """Read records up to an empty one."""
        records = []
        while (record := self.record()).text.strip():
            records.append(record)
        return records

    def path(self) -> str:
        """Read a file's name, in which a slash need not end the record."""
        found = _PATH.match(self._text, self._position)
        if found is None:
            raise InputError("names no file")
        self._move(found.end())
        return (found[1] or found[2] or found[3] or "").strip()

    def skip_line(self) -> None:
        """Go to the end of this line."""
        end = self._text.find("\n", self._position)
        self._move(len(self._text) if end < 0 else end)

    def skip_title(self) -> None:
        """Go past the next line that is not blank."""
        if found := re.compile(r"\s*.*").match(self._text, self._position):
            self._move(found.end())

    def _move(self, position: int) -> None:
        self.line += self._text.count("\n", self._position, position)
        self._position = position


def _repeat(word: str) -> tuple[int, str]:
    if word == "*":
        return 1, ""
    found = _REPEAT.fullmatch(word) if "*" in word else None
    return (int(found[1].lstrip("0")[:18] or 0), found[2]) if found else (1, word)
