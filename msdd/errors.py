"""The exceptions that msdd raises, and its warnings."""

import warnings

INSTALL_FENICSX = (
    "in a clone of msdd, run pip install '.[fenicsx]' (Linux x86_64), or use the conda package "
    "fenics-dolfinx with slepc4py"
)


class MsddError(Exception):
    """Base class of every error that msdd raises on purpose."""


class InputError(MsddError, ValueError):
    """A form, file, option or method that msdd cannot use. The message names the cause."""


class ConvergenceError(MsddError, RuntimeError):
    """The Krylov method stopped before it reached its tolerance."""


class InputWarning(UserWarning):
    """Part of the input is approximated or left out, which may change the answer."""


def warn(message: str) -> None:
    """Issue an `InputWarning`."""
    warnings.warn(message, InputWarning, stacklevel=2)


class AccuracyWarning(RuntimeWarning):
    """A solve converged, but rounding keeps its error above the tolerance."""
