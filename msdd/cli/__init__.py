"""The ``msdd`` command.

Each sub-command is a module with a ``register`` function. They import NumPy, PETSc and DOLFINx
only once they run, so that ``--help`` answers at once.
"""

from msdd.cli.program import main

__all__ = ["main"]
