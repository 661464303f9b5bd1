"""Refusing settings that would not fit in memory, before the memory is spent."""

import os
import re
import resource
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np
import psutil

from msdd.errors import InputError
from msdd.kernels.base import Array

_OVERRIDE = "MSDD_MEMORY_GB"

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

#: By a control group's controller: its folder, and the files of its limit and of what is in use.
_CGROUP_FILES = {
    "": ("", "memory.max", "memory.current"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
}

#: Where MPI's launchers say how many ranks share the machine.
_LOCAL_RANKS = (
    "MPI_LOCALNRANKS",
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "SLURM_STEP_TASKS_PER_NODE",
)


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise on this rank if it cannot have so many more bytes."""
    if needed > 2**26 and needed > (free := available_bytes()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB on a rank that has "
            f"{free / 1e9:,.1f} GB to spare: {remedy}. {_OVERRIDE} sets what is to spare"
        )


def factor_bytes(rows: Array | int, entries_per_row: float, dimension: int) -> Array:
    """An estimate from below of sparse Cholesky factors under nested dissection."""
    per_node = max(entries_per_row / 3**dimension, 1.0)
    nodes = np.maximum(np.asarray(rows, float) / per_node, 2.0)
    fill = {1: 2.0, 2: 3 * np.log2(nodes)}.get(dimension, 6 * np.cbrt(nodes))
    return np.asarray(8 * nodes * per_node**2 * fill)


def available_bytes() -> float:
    """This rank's share of the machine's or the container's free memory, within its own limit."""
    if (text := os.environ.get(_OVERRIDE)) is not None:
        with suppress(ValueError):
            if (gigabytes := float(text)) >= 0:
                return 1e9 * gigabytes
        raise InputError(f"{_OVERRIDE} must be a number of gigabytes, or inf, not {text!r}")
    free = min(float(psutil.virtual_memory().available), _left_in_container()) / _ranks_on_node()
    if (space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        free = min(free, space - psutil.Process().memory_info().vms)
    return max(free, 0.0)


def _ranks_on_node() -> int:
    """As the launcher tells it. Asking MPI would be collective over ranks that may not use msdd."""
    for name in _LOCAL_RANKS:
        if counts := re.findall(r"(?<![x\d])\d+", os.environ.get(name, "")):  # Slurm: 4(x2),3
            return max(1, min(max(map(int, counts)), MPI.COMM_WORLD.size))
    return min(MPI.COMM_WORLD.size, os.cpu_count() or 1)


def _left_in_container() -> float:
    """The least that any of this process's control groups, or of those above them, has left."""
    left = np.inf
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controllers, path = line.split(":", 2)
        for controller in set(controllers.split(",")) & set(_CGROUP_FILES):
            folder, limit, usage = _CGROUP_FILES[controller]
            own = Path(path.lstrip("/"))
            for group in (_CGROUPS / folder / part for part in (own, *own.parents)):
                with suppress(OSError, ValueError):  # there is no such group, or it has no limit
                    used = int((group / usage).read_text()) - _cached(group)
                    left = min(left, int((group / limit).read_text()) - used)
    return left


def _cached(group: Path) -> int:
    """The bytes of files in a group's memory, which the system gives back when it must."""
    words = (group / "memory.stat").read_text().split()
    stat = dict(zip(words[::2], map(int, words[1::2]), strict=False))
    return sum(stat.get(f"total_{k}", stat.get(k, 0)) for k in ("active_file", "inactive_file"))
