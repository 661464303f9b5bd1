"""Coarse spaces: the basis functions that each patch contributes."""

from dataclasses import dataclass, field

import numpy as np

from msdd.coarse.eigensolvers import AutomaticEigensolver, Eigensolver
from msdd.coarse.m_forms import GenEO, MForm
from msdd.coarse.modes import ModeSearch
from msdd.coarse.pencils import PatchProblems
from msdd.coarse.selection import Selection, Threshold
from msdd.decomposition.decomposed import Decomposed
from msdd.decomposition.discretisation import Space
from msdd.decomposition.layout import Layout
from msdd.decomposition.matrix import Matrix
from msdd.decomposition.ragged import as_csr, offsets, pattern, row_of_entry
from msdd.kernels.base import Array, Sparse


@dataclass(frozen=True)
class Basis:
    """A coarse space, and what is known of how good it is."""

    space: Space
    R: Matrix  # a row for each basis function: the transpose of the prolongation
    least_left_out: float | None = None


def _basis_space(
    level: Decomposed, counts: Array, fixed: Array | None = None, component: Array | None = None
) -> Space:
    """The next level's space, with `counts` dofs at each patch."""
    dofs = Layout(level.space.comm, counts.sum())
    fixed = np.zeros(dofs.owned, bool) if fixed is None else fixed
    patch = row_of_entry(offsets(counts))
    return Space(dofs, level.cover.patches, patch, level.cover.centres, fixed, component)


@dataclass(frozen=True)
class NoCoarseSpace:
    """One-level Schwarz, whose iterations grow with the number of patches."""

    def basis(self, level: Decomposed, xi: Matrix, prefix: str) -> None:
        """There is none."""


@dataclass(frozen=True)
class Nodal:
    """The partition's own functions, one for each component, where they meet the Dirichlet data.

    With the linear partition this is the standard coarse space, and with the others a multiscale
    one. It is small and cheap, and robust only for some media.
    """

    def basis(self, level: Decomposed, xi: Matrix, prefix: str) -> Basis:
        """The coarse space.

        A function that is not zero at the Dirichlet dofs stays, as a Dirichlet dof of the next
        level, where it gives that level's partition its boundary data.
        """
        space, patches = level.space, level.cover.patches
        assert space.component is not None
        components = max(space.comm.allgather(int(space.component.max(initial=0)))) + 1
        rows = space.on_dofs(xi).transposed().local.tocoo()
        function = rows.row * components + space.dofs.extended(space.component)[rows.col]
        order = np.argsort(function, kind="stable")
        present, lengths = np.unique(function, return_counts=True)
        R = as_csr(Sparse(offsets(lengths), rows.col[order], rows.data[order]), space.dofs.size)
        fixed = pattern(R) @ space.dofs.extended(space.fixed)
        counts = np.bincount(present // components, minlength=patches.owned)
        coarse = _basis_space(level, counts, fixed, present % components)
        return Basis(coarse, Matrix(coarse.dofs, space.dofs, R))


@dataclass(frozen=True)
class Spectral:
    """The functions `xi_j v` for the low modes of `A_j v = lambda M_j v`, EGLW (3.1).

    Args:
        selection: Which modes to keep.
        m_form: The choice of `M_j`.
        eigensolver: How to find the modes.
    """

    selection: Selection = field(default_factory=Threshold)
    m_form: MForm = field(default_factory=GenEO)
    eigensolver: Eigensolver = field(default_factory=AutomaticEigensolver)

    def search(self, level: Decomposed, xi: Matrix, prefix: str) -> ModeSearch:
        """The eigenproblems of a level, ready to be solved."""
        return ModeSearch(PatchProblems(level, xi, self.m_form), self.eigensolver, prefix)

    def basis(self, level: Decomposed, xi: Matrix, prefix: str) -> Basis:
        """The coarse space."""
        search, space = self.search(level, xi, prefix), level.space
        modes = self.selection.select(search)
        coarse = _basis_space(level, modes.counts)
        R = Matrix(coarse.dofs, space.dofs, as_csr(modes.functions, space.dofs.size))
        troubles = (
            (modes.limited, "a cap ended the choice of modes, so robustness is not assured,"),
            (modes.unconverged, "the eigensolver stopped at its cap on steps"),
        )
        level.warnings.extend(
            f"{trouble} on {patches} of {level.cover.patches.total} patches"
            for where, trouble in troubles
            if (patches := space.comm.allreduce(int(where.sum())))
        )
        return Basis(coarse, R, search.least_left_out(modes))


type CoarseSpace = NoCoarseSpace | Nodal | Spectral
