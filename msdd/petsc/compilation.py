"""Telling the user about the one long wait: the first compilation of the kernels."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from numba.core import event


class _Announcer(event.Listener):
    """Speaks up, once in a process, when Numba starts to compile one of msdd's kernels."""

    spoken = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("msdd.")
        if ours and not self.spoken:
            self.spoken = True
            print(  # noqa: T201
                "msdd: compiling kernels. Each is compiled once, in up to a minute.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, ended: Any) -> None:
        pass


_ANNOUNCER = _Announcer()


@contextmanager
def announcing_compilation(comm: MPI.Comm) -> Iterator[None]:
    """Have the first rank say so if the block has to compile kernels."""
    if comm.rank > 0:
        yield
        return
    with event.install_listener("numba:compile", _ANNOUNCER):
        yield
