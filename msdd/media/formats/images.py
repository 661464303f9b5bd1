"""Pictures and TIFF stacks. The top row of pixels is the first along y."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msdd.errors import InputError
from msdd.media.field import Field, arranged
from msdd.media.files import reading_as
from msdd.media.limits import check_bytes
from msdd.media.request import Request


def parse_picture(data: bytes, request: Request) -> Field:
    """Read the grey levels of whatever Pillow reads. Colours count by their luminance."""
    from PIL import Image, ImageSequence

    with reading_as("image"), Image.open(io.BytesIO(data)) as image:
        depth = 1 if image.mode in ("1", "L") else 4
        check_bytes(image.width * image.height * depth * getattr(image, "n_frames", 1))
        frames = []
        for frame in ImageSequence.Iterator(image):
            if frame.mode[0] in "IF":
                frames.append(np.asarray(frame))
            elif frame.has_transparency_data:
                white = Image.new("RGBA", frame.size, "white")
                frames.append(
                    np.asarray(Image.alpha_composite(white, frame.convert("RGBA")).convert("L"))
                )
            else:
                frames.append(np.asarray(frame.convert("L")))
        return _field(np.stack(frames), request)


def parse_tiff(data: bytes, request: Request) -> Field:
    """Read pages along z: whole numbers as grey levels, and floats as permeabilities."""
    import tifffile

    with reading_as("TIFF"), _strictly(), tifffile.TiffFile(io.BytesIO(data)) as tiff:
        series, page = tiff.series, tiff.pages.first
        check_bytes(sum(part.nbytes for part in series))
        # Without imagecodecs, tifffile lacks LZW and JPEG, which Pillow has.
        plain = page.photometric == tifffile.PHOTOMETRIC.MINISBLACK and page.samplesperpixel == 1
        stacked = page.planarconfig == tifffile.PLANARCONFIG.SEPARATE or page.sampleformat != 1
        if page.compression not in tifffile.TIFF.DECOMPRESSORS or not (plain or stacked):
            return parse_picture(data, request)
        if len({part.shape for part in series}) > 1:
            raise InputError("holds pages of unequal sizes")
        arrays = [part.asarray() for part in series]
        return _field(arrays[0] if len(arrays) == 1 else np.stack(arrays), request)


def _field(array: NDArray[Any], request: Request) -> Field:
    values = arranged([array.view(np.uint8) if array.dtype == bool else array], request.shape)
    if values.dtype.kind != "f" and len(values) > 1:
        raise InputError(f"holds {len(values)} channels or times: save one of them")
    return Field(values, is_image=values.dtype.kind != "f")


@contextmanager
def _strictly() -> Iterator[None]:
    """Raise what tifffile only logs, lest a truncated stack pass for a shorter one."""
    logger, handler = logging.getLogger("tifffile"), BufferingHandler(2**20)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
    if faults := [record for record in handler.buffer if record.levelno >= logging.ERROR]:
        raise ValueError(faults[0].getMessage())
