"""From a path to bytes, and from bytes to text: every reader starts here."""

import codecs
import gzip
import zlib
from pathlib import Path

from msdd.errors import InputError

_GZIP_MAGIC = b"\x1f\x8b"

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzipped, whatever its name."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    if data.startswith(_GZIP_MAGIC):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"is a damaged or truncated gzip file: {error}") from error
    if not data:
        raise InputError("is empty")
    return data


def decode(data: bytes) -> str:
    """Return the text of a file of numbers, with every line ended by a line feed.

    Digits are the same in every legacy code page, so none has to be guessed: bytes that are not
    UTF-8 become U+FFFD, which is harmless in a title or comment and an error in a number.
    """
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError("is neither text nor a .npy array")
    # DOS ends a file with Ctrl-Z, and joining files leaves byte-order marks in the middle.
    text = text.removesuffix("\x1a").replace("\ufeff", "")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in nearly every other byte and in none between.
    even, odd = data[0:1024:2], data[1:1024:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 0 not in low and 2 * high.count(0) > len(high):
            return encoding
    return "utf-8"
