"""Opening HDF5 files in a process that has loaded DOLFINx."""

import importlib
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from msdd.media.files import reading_as


@contextmanager
def opened(data: bytes) -> Iterator[Any]:
    """Give the ``h5py.File`` of a file's content, and word its faults."""
    library = h5py()
    with reading_as("HDF5 file"), library.File(io.BytesIO(data)) as file:
        yield file


def h5py() -> ModuleType:
    """Return h5py, bound to its own HDF5 and not to that whose symbols DOLFINx makes global."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)
