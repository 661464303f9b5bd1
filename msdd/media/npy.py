"""NumPy's ``.npy`` files."""

import io
from math import prod
from tokenize import TokenError

import numpy as np

from msdd.errors import InputError
from msdd.media.medium import Medium

NPY_MAGIC = b"\x93NUMPY"


def parse_npy(data: bytes, shape: tuple[int, int, int] | None) -> Medium:
    """Read an array indexed ``[y, x]``, ``[z, y, x]`` or ``[component, z, y, x]``.

    With `shape` the array may also be flat, or leave out the axes that are one cell long.
    """
    try:
        array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except (ValueError, TokenError) as error:
        raise InputError(f"is not a readable .npy array: {error}") from error
    if array.dtype.kind not in "fiub":
        raise InputError(f"holds values of type {array.dtype}, not real numbers")
    if shape is None:
        if array.ndim not in (2, 3, 4):
            raise InputError(
                f"holds an array of shape {array.shape}: save it indexed [y, x], [z, y, x] or "
                "[component, z, y, x], or give --shape for a flat one"
            )
        return Medium(array.reshape((1,) * (4 - array.ndim) + array.shape))

    for components in (1, 2, 3):
        full = (components, *shape[::-1])
        flat = array.shape == (prod(full),) and components != 2
        if flat or array.squeeze().shape == tuple(n for n in full if n > 1):
            return Medium(array.reshape(full))
    raise InputError(
        f"holds an array of shape {array.shape}, but --shape {','.join(map(str, shape))} needs "
        f"{shape[::-1]} or {(3, *shape[::-1])}: the last index runs along x"
    )
