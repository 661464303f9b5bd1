"""`attach_elements`: the preconditioner for element matrices from any code. It needs no DOLFINx."""

from collections.abc import Sequence

from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

from numpy.typing import ArrayLike

from msdd.assembly.tables import Tables
from msdd.errors import InputError
from msdd.petsc.attached import Attached, install
from msdd.solver.method import Method
from msdd.validation import require_counts


def attach_elements(
    ksp: PETSc.KSP,
    dofs: ArrayLike | Sequence[ArrayLike],
    matrices: ArrayLike | Sequence[ArrayLike],
    *,
    fixed: ArrayLike | None = None,
    coordinates: ArrayLike | None = None,
    block_size: int = 1,
    method: Method | None = None,
) -> Attached:
    """Make msdd the preconditioner of a KSP whose matrix is a sum of element matrices. Collective.

    The KSP gets the defaults and reads the options as under `msdd.attach`. The arrays are not
    copied: a later set-up, after the KSP's matrix has changed, takes them as they are then.

    Args:
        ksp: It must have its matrix, whose rows say which dofs each rank owns.
        dofs: The global dofs of this rank's elements, as an array `(elements, n)`. For elements of
            several sizes it is a list, of such arrays or of single elements' dofs. Any rank may
            give any element, and one rank must.
        matrices: Theirs, as `(elements, n, n)`, or a list likewise. They are symmetric, and should
            be positive semidefinite.
        fixed: The dofs whose rows in the KSP's matrix have a diagonal entry alone, by global number
            or as a mask. Any rank may name any of them.
        coordinates: A row for each node, or for each that this rank owns. They make the set-up
            faster, and shape the patches to an anisotropic medium.
        block_size: How many consecutive dofs make one node.
        method: The parts of the preconditioner. Options take precedence over it.

    Returns:
        The KSP's new PC, which has `report` and `method`.

    Raises:
        InputError: For an element whose matrix is not symmetric or not finite, or whose dofs are
            out of range. It gives the element's number, counted through this rank's arrays.
    """
    require_counts("block_size", block_size)
    matrix = ksp.getOperators()[1]
    if matrix.getType() is None:
        raise InputError("attach_elements needs the KSP's matrix: call ksp.setOperators first")
    rows = matrix.getLocalSize()[0]
    tables = Tables(ksp.comm.tompi4py(), rows, dofs, matrices, fixed, coordinates, block_size)
    tables.checked()
    install(pc := Attached(), ksp, tables, method)
    return pc
