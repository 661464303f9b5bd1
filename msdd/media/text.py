"""A stream of numbers from text, however it was typed or exported."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import batched, islice

import numpy as np
from numpy.typing import NDArray

from msdd.errors import InputError

# A spreadsheet's error cell, such as #N/A or #DIV/0!, is a bad value and starts no comment.
_COMMENT = re.compile(r"(?:#(?!N/A|[A-Z/0]+[!?])|(?<![A-Z0])!|--|//|^[ \t]*%).*", re.MULTILINE)
_FIRST_NUMBER = re.compile(
    r"""^(?:[^\S\n]|[,;|"'])*[-+\u2212]?(?:[.,]?[0-9]|(?:nan|inf|infinity)\b)""",
    re.MULTILINE | re.IGNORECASE,
)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.,])[dD](?=[-+]?\d)")
_SEPARATING_COMMA = re.compile(r",(?!\d)|,\S*,")
_GROUPING_COMMA = re.compile(r"(?<!\S)[-+]?[1-9]\d{0,2},\d{3}(?![\deE])")


@dataclass(frozen=True, eq=False)
class Numbers:
    """The numbers of a text in reading order, the lines they came from, and those above them."""

    values: NDArray[np.float64]
    lines: list[str]
    title: list[str]

    def tally(self) -> str:
        """Say how many there are, and below which title: it may be a spoilt line of data."""
        titled = [found for found in enumerate(self.title, 1) if found[1].strip()]
        below = f" below the title on {_place(*titled[-1])}" if titled else ""
        return f"{self.values.size:,} numbers{below}"

    def place(self, index: int) -> str:
        """Say where the value at `index` stands, as ``line 3: '1.5'``."""
        return _place(*next(islice(_words(self.lines), index, None)))


def parse_numbers(text: str, expected: Container[int]) -> Numbers:
    """Read numbers parted by blanks, commas, semicolons or bars, past titles and comments.

    Args:
        text: As `decode` returns it.
        expected: The counts that the caller can use. They tell ``1,5`` as one number from the
            same as two. The caller checks the count.
    """
    title, text = _split_title(text)
    for separator in ";|\"'":
        text = text.replace(separator, " ")
    text = text.replace("\u2212", "-")
    if "d" in text or "D" in text:
        text = _FORTRAN_EXPONENT.sub("e", text)
    if "," in text:
        text = text.replace(",", "." if _has_decimal_commas(text, expected) else " ")

    lines = text.split("\n")
    try:
        values = _convert(lines)
    except ValueError:
        line, word = next(found for found in _words(lines) if not _is_number(found[1]))
        raise InputError(f"{_place(line, word)} is not a number") from None
    return Numbers(values, lines, title)


def _split_title(text: str) -> tuple[list[str], str]:
    """Return the lines above the first number, and the text with them and the comments blanked."""
    if any(mark in text for mark in ("#", "!", "--", "//", "%")):
        text = _COMMENT.sub("", text)
    first = _FIRST_NUMBER.search(text)
    if first is None:
        raise InputError("holds no line that starts with a number")
    title = text[: first.start()].split("\n")[:-1]
    return title, "\n" * len(title) + text[first.start() :]


def _has_decimal_commas(text: str, expected: Container[int]) -> bool:
    if _SEPARATING_COMMA.search(text):
        return False
    count = len(text.split())
    if count not in expected:
        return "." not in text and count + text.count(",") not in expected
    # Beside decimal points one comma that may group thousands raises the doubt; else all must.
    grouping = len(_GROUPING_COMMA.findall(text))
    if grouping >= (1 if "." in text else text.count(",")):
        words = _words(text.split("\n"))
        line, word = next(found for found in words if _GROUPING_COMMA.match(found[1]))
        raise InputError(
            f"{_place(line, word)} may have a decimal comma or a thousands separator; "
            "save the file with decimal points and no thousands separators"
        )
    return True


def _convert(lines: list[str]) -> NDArray[np.float64]:
    """Convert many lines as one row: NumPy's fastest parser wants rows of equal length."""
    rows = (" ".join(batch) for batch in batched(lines, 1024))
    return np.concatenate(
        [np.loadtxt([row], comments=None, ndmin=1) for row in rows if row.strip()]
    )


def _words(lines: list[str]) -> Iterator[tuple[int, str]]:
    return ((number, word) for number, line in enumerate(lines, 1) for word in line.split())


def _place(line: int, word: str) -> str:
    return f"line {line}: {word[:40]!r}"


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return word.isascii() and "_" not in word
