"""PETSc's options on msdd's command line: one dash for theirs, two for ours."""

import os
import re
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from msdd.cli.output import complain
from msdd.errors import InputError, MsddError

_NAME = re.compile(r"-[A-Za-z]\w+")
_ANY_OPTION = re.compile(r"-[-A-Za-z]")


def split(argv: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return msdd's arguments and PETSc's. As in PETSc, the word after an option is its value."""
    own: list[str] = []
    theirs: list[str] = []
    for previous, word in zip(["", *argv], argv, strict=False):
        if word == "-help":
            own.append("--help")
        elif _NAME.fullmatch(word):
            theirs.append(word)
        elif (
            theirs[-1:] == [previous] and _NAME.fullmatch(previous) and not _ANY_OPTION.match(word)
        ):
            # A viewer such as -ksp_view would write over the file.
            if os.path.isfile(word) and not previous.startswith("-options_file"):  # noqa: PTH113
                raise InputError(
                    f"{previous} would take the existing file {word} as its value: put the input "
                    f"file before PETSc's options, or write ascii:{word} to print into it"
                )
            theirs.append(word)
        else:
            own.append(word)
    return own, theirs


@contextmanager
def applied(options: list[str]) -> Iterator[None]:
    """Start PETSc with the options, word its errors in one line, and warn of options not used."""
    import petsc4py
    from mpi4py import MPI  # noqa: F401

    try:
        # PETSc's own list of unused options would follow the JSON on standard output.
        petsc4py.init(["msdd", "-options_left", "0", *options])
    except RuntimeError as error:
        raise InputError(f"PETSc cannot start with the options {' '.join(options)}") from error
    from petsc4py import PETSc

    # End quietly under `| head`, which PETSc's handler would report as a crash.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        yield
    except PETSc.Error as error:
        if isinstance(error.__cause__, MsddError):
            raise error.__cause__ from None
        if not options:
            raise
        cause = str(error).strip().splitlines()[-1].partition("] ")[2] or error
        raise InputError(f"PETSc failed with the options {' '.join(options)}: {cause}") from error

    database = PETSc.Options()
    for name in filter(_NAME.fullmatch, options):
        if not database.used(name[1:]) and not name.startswith("-options_"):
            complain(f"warning: the PETSc option {name} was not used; is it spelt right?")
