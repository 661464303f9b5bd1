"""Carrying out runs, with meshes and outcomes kept for the figures that share them."""

from functools import lru_cache, partial

from mpi4py import MPI

from msdd.assembly.compiled import check_petsc
from msdd.errors import ConvergenceError
from msdd.reproduce.run import Outcome, Run
from msdd.reproduce.square import Square
from msdd.reproduce.stream_square import StreamSquare


class Bench:
    """Solves each distinct run once. Collective."""

    def __init__(self, comm: MPI.Comm) -> None:
        check_petsc()
        self._square = lru_cache(maxsize=4)(partial(Square, comm))
        self._stream = lru_cache(maxsize=2)(partial(StreamSquare, comm))
        self._outcomes: dict[Run, Outcome | str] = {}
        self._first_use: dict[str, Run | None] = {}

    def outcome(self, run: Run, *, timed: bool = False) -> Outcome | str:
        """What a run shows, or why it did not converge.

        Args:
            run: What to solve.
            timed: Repeat the run if it was the first of its method, which loads the kernels.
        """
        kind = run.method.summary()
        if run not in self._outcomes:
            self._outcomes[run] = self._solve(run)
        if self._first_use.setdefault(kind, run) == run and timed:
            self._outcomes[run], self._first_use[kind] = self._solve(run), None
        return self._outcomes[run]

    def _solve(self, run: Run) -> Outcome | str:
        media = run.medium.make()
        tensor = len(media[0].permeability) > 1
        try:
            if run.setting.equation != "elliptic":
                return self._stream(media[0].shape[:2], run.setting.equation).solve(run, media)
            return self._square(media[0].shape[:2], run.setting.cell, tensor).solve(run, media)
        except ConvergenceError as error:
            return str(error)
