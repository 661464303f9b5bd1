"""CG's estimate of the condition number.

PETSc sizes the arrays for it once, by `ksp_max_it`. It writes past their end if that is raised
later, and fails if it is unlimited. So msdd turns the estimate on only as a solve begins.
"""

from petsc4py import PETSc

#: The iterations that the arrays get room for. Room that is never written to costs no memory.
_ROOM = 10**6

_WANTED = "msdd_lanczos"


def ask_for(ksp: PETSc.KSP) -> None:
    """Have the solves of a KSP make the estimate."""
    ksp.setAttr(_WANTED, True)


class Lanczos:
    """Makes room for the estimate in the KSP of one preconditioner."""

    def __init__(self) -> None:
        self._prepared: tuple[str, int] | None = None

    def prepare(self, ksp: PETSc.KSP) -> None:
        """Turn the estimate on or off for the solve that is beginning."""
        kind, most = settings = ksp.getType(), ksp.getTolerances()[3]
        if not ksp.getAttr(_WANTED) or settings == self._prepared:
            return
        self._prepared = settings
        tuned = PETSc.Options(f"{ksp.getOptionsPrefix() or ''}ksp_{kind}_").getAll()
        if kind not in ("cg", "fcg") or most > _ROOM or tuned:
            ksp.setComputeSingularValues(False)
            return
        # Only a change of type makes PETSc size the arrays again. It would drop the type's options.
        norm, guess = ksp.getNormType(), ksp.getInitialGuessNonzero()
        ksp.setType("richardson")
        ksp.setType(kind)
        ksp.setNormType(norm)
        ksp.setInitialGuessNonzero(guess)
        ksp.setComputeSingularValues(True)
        ksp.setTolerances(max_it=_ROOM)
        ksp.setUp()
        ksp.setTolerances(max_it=most)


def condition(ksp: PETSc.KSP) -> float | None:
    """The estimate, where the Krylov method has made one."""
    if not ksp.getComputeSingularValues() or ksp.getIterationNumber() == 0:
        return None
    try:
        largest, smallest = ksp.computeExtremeSingularValues()
    except PETSc.Error:  # the method broke down
        return None
    return float(largest / smallest) if smallest > 0 else None
