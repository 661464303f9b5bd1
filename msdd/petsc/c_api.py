"""What msdd needs of PETSc and petsc4py does not wrap."""

import ctypes
import weakref

from petsc4py import PETSc

import numpy as np

from msdd.kernels.base import Array
from msdd.loading import petsc_library

_Integer = np.ctypeslib.as_ctypes_type(PETSc.IntType)
_Hook = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)


def call(name: str, handle: int, *arguments: object) -> None:
    """Call a function of PETSc on the object that has a handle."""
    if code := getattr(petsc_library(), name)(ctypes.c_void_p(handle), *arguments):
        raise PETSc.Error(code)


def is_reused(pc: PETSc.PC) -> bool:
    """Whether PETSc was told to skip a preconditioner's set-up when the matrix changes."""
    flag = ctypes.c_int(0)
    call("PCGetReusePreconditioner", pc.handle, ctypes.byref(flag))
    return bool(flag.value)


class KrylovType:
    """Reads the type of a KSP without holding it, since the KSP holds its preconditioner."""

    class _Token:
        """Lives as long as the KSP that it is an attribute of."""

    def __init__(self, ksp: PETSc.KSP) -> None:
        ksp.setAttr("msdd_token", token := self._Token())
        self._alive, self._handle = weakref.ref(token), ksp.handle

    def __call__(self) -> str:
        """The type as it is now, or nothing once the KSP is gone."""
        name = ctypes.c_char_p()
        if self._alive():
            call("KSPGetType", self._handle, ctypes.byref(name))
        return (name.value or b"").decode()


class KeptRows:
    """The rows that a reduced-space Newton method keeps in the matrix that it hands on.

    PETSc's `vinewtonrsls` tells them to any preconditioner that has the method by which a field
    split learns of them.
    """

    def __init__(self) -> None:
        told = self._told = list[Array]()

        def hook(pc: int, index_set: int) -> int:
            count, indices = _Integer(), ctypes.POINTER(_Integer)()
            call("ISGetLocalSize", index_set, ctypes.byref(count))
            call("ISGetIndices", index_set, ctypes.byref(indices))
            told[:] = [np.array(indices[: count.value], np.int64)]
            call("ISRestoreIndices", index_set, ctypes.byref(indices))
            return 0

        self._hook = _Hook(hook)

    @property
    def rows(self) -> Array | None:
        """The global numbers of this rank's, if the method has told any."""
        return self._told[0] if self._told else None

    def listen(self, pc: PETSc.PC, *, stop: bool = False) -> None:
        """Give a preconditioner that method, or take it away."""
        hook = None if stop else self._hook
        call("PetscObjectComposeFunction_Private", pc.handle, b"PCFieldSplitRestrictIS_C", hook)
