"""Refusing settings that would not fit in memory, before the memory is spent."""

import os
import resource
from pathlib import Path

from mpi4py import MPI

import numpy as np
import psutil

from msdd.errors import InputError
from msdd.kernels.base import Array

_CGROUP = Path("/sys/fs/cgroup")


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise on this rank if it cannot have so many more bytes."""
    if needed > 2**26 and needed > (free := available_bytes()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB on a rank that has "
            f"{free / 1e9:,.1f} GB to spare: {remedy}"
        )


def factor_bytes(rows: Array | int, entries_per_row: float, dimension: int) -> Array:
    """An estimate from below of sparse Cholesky factors under nested dissection."""
    per_node = max(entries_per_row / 3**dimension, 1.0)
    nodes = np.maximum(np.asarray(rows, float) / per_node, 2.0)
    fill = {1: 2.0, 2: 3 * np.log2(nodes)}.get(dimension, 6 * np.cbrt(nodes))
    return np.asarray(8 * nodes * per_node**2 * fill)


def available_bytes() -> float:
    """This rank's share of the machine's or the container's free memory, within its own limit."""
    free = float(psutil.virtual_memory().available)
    if (limit := _CGROUP / "memory.max").is_file() and (text := limit.read_text().strip()) != "max":
        free = min(free, int(text) - psutil.Process().memory_info().rss)
    free /= min(MPI.COMM_WORLD.size, os.cpu_count() or 1)
    if (space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        free = min(free, space - psutil.Process().memory_info().vms)
    return max(free, 0.0)
