"""Opening HDF5 files in a process that has loaded DOLFINx."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from msdd.loading import import_isolated
from msdd.media.files import reading_as


@contextmanager
def opened(data: bytes) -> Iterator[Any]:
    """Give the ``h5py.File`` of a file's content, and word its faults."""
    library = import_isolated("h5py")
    with reading_as("HDF5 file"), library.File(io.BytesIO(data)) as file:
        yield file
