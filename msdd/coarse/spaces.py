"""Coarse spaces: the basis functions that each patch contributes."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from scipy.sparse import csr_array, vstack

from msdd.coarse.projection import cut_on_finest, project
from msdd.coarse.spectral.eigensolvers import AutomaticEigensolver, Eigensolver
from msdd.coarse.spectral.localisation import localise
from msdd.coarse.spectral.m_forms import GenEO, MForm
from msdd.coarse.spectral.modes import ModeSearch
from msdd.coarse.spectral.pencils import PatchProblems
from msdd.coarse.spectral.selection import Selection, Threshold
from msdd.coarse.spectral.weighted import Weighted
from msdd.decomposition.decomposed import Decomposed, Finest
from msdd.kernels.base import Array, Sparse
from msdd.parallel.layout import Layout
from msdd.parallel.matrix import Matrix
from msdd.parallel.ragged import as_csr, as_sparse, offsets, pattern, row_of_entry
from msdd.parallel.space import Space


@dataclass(frozen=True)
class Basis:
    """A coarse space, and what is known of how good it is."""

    space: Space
    R: Matrix  # a row for each basis function: the transpose of the prolongation
    least_left_out: float | None = None
    finest: Finest | None = None  # for the next level, if the method goes back there
    mixed: bool = False  # whether each patch's functions are its modes as they came

    def localise(self, level: Decomposed) -> None:
        """Take mixed functions apart, in place, for a further level. Collective.

        A direct solve does better without: a function that is flat on an inclusion has so little
        energy that its rounding errors force a larger shift on all the others.
        """
        if self.mixed:
            counts = np.bincount(self.space.node_of_dof, minlength=self.space.nodes.owned)
            _localise(level, self.R.stored, counts)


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
        space = level.space
        R, patch, component = _by_component(space, xi)
        fixed = pattern(R) @ space.dofs.extended(space.fixed)
        counts = np.bincount(patch, minlength=level.cover.patches.owned)
        coarse = _basis_space(level, counts, fixed, component)
        return Basis(coarse, Matrix(coarse.dofs, space.dofs, R))


def _by_component(space: Space, xi: Matrix) -> tuple[csr_array, Array, Array]:
    """A row for each owned patch's function in each component, with its patch and component."""
    assert space.component is not None
    components = max(space.comm.allgather(int(space.component.max(initial=0)))) + 1
    rows = space.on_dofs(xi).transposed().local.tocoo()
    function = rows.row * components + space.dofs.extended(space.component)[rows.col]
    order = np.argsort(function, kind="stable")
    present, lengths = np.unique(function, return_counts=True)
    R = as_csr(Sparse(offsets(lengths), rows.col[order], rows.data[order]), space.dofs.size)
    return R, present // components, present % components


def _with_boundary_hats(
    finest: Decomposed, xi: Matrix, functions: Matrix, counts: Array
) -> tuple[Matrix, Array]:
    """Add to finest-level functions those `xi_j` that end at the Dirichlet boundary."""
    space = finest.space
    hats, patch, _ = _by_component(space, xi)
    fixed = space.dofs.extended(space.fixed)
    beside = space.dofs.extended(pattern(finest.A.local) @ fixed)
    chosen = np.flatnonzero(pattern(hats) @ beside & ~(pattern(hats) @ fixed))
    patch = np.concatenate([row_of_entry(offsets(counts)), patch[chosen]])
    rows = vstack([functions.local, hats[chosen]], format="csr")[np.argsort(patch, kind="stable")]
    counts = np.bincount(patch, minlength=len(counts))
    return Matrix(Layout(space.comm, len(patch)), space.dofs, rows), counts


def _localise(level: Decomposed, rows: csr_array, counts: Array) -> None:
    localise(as_sparse(rows), counts, level.A.with_ghost_rows(rows.indices))


@dataclass(frozen=True)
class Spectral:
    """The functions `xi_j v` for the low modes of `A_j v = lambda M_j v`, EGLW (3.1).

    Args:
        selection: Which modes to keep.
        m_form: The choice of `M_j`.
        eigensolver: How to find the modes.
        boundary_hats: Also keep `xi_j` itself where the patch touches the Dirichlet boundary, as
            in Willems (3.9). That needs the partition on the finest level, so past the first coarse
            space it takes effect only with the weighted m-form.
    """

    selection: Selection = field(default_factory=Threshold)
    m_form: MForm = field(default_factory=GenEO)
    eigensolver: Eigensolver = field(default_factory=AutomaticEigensolver)
    _: KW_ONLY
    boundary_hats: bool = False

    def search(self, level: Decomposed, xi: Matrix, prefix: str) -> ModeSearch:
        """The eigenproblems of a level, ready to be solved."""
        return ModeSearch(PatchProblems(level, xi, self.m_form), self.eigensolver, prefix)

    def basis(self, level: Decomposed, xi: Matrix, prefix: str) -> Basis:
        """The coarse space."""
        return self.basis_from(self.search(level, xi, prefix), level, xi)

    def basis_from(self, search: ModeSearch, level: Decomposed, xi: Matrix) -> Basis:
        """The coarse space, given the level's eigenproblems."""
        space, finest = level.space, level.finest
        modes = self.selection.select(search)
        counts, rows = modes.counts, as_csr(modes.functions, space.dofs.size)
        # Modes that are still to be cut off on the finest level have no energy to go by.
        mixed = finest is None and not self.boundary_hats
        if finest is None and not mixed:
            _localise(level, rows, counts)
        R = Matrix(Layout(space.comm, counts.sum()), space.dofs, rows)
        if finest is not None:
            R = cut_on_finest(level, finest, xi, R, counts)
        if self.boundary_hats and (finest or level.problem.has_mesh):
            R, counts = _with_boundary_hats(finest.level if finest else level, xi, R, counts)
        rows = R.local if finest is None else project(level, finest, R, counts)
        coarse = _basis_space(level, counts)
        R = Matrix(coarse.dofs, space.dofs, rows)
        if finest is not None:
            finest = Finest(finest.level, R @ finest.R, xi)
        elif isinstance(self.m_form, Weighted):
            finest = Finest(level, R, xi)

        troubles = (
            (modes.limited, "a cap ended the choice of modes, so robustness is not assured,"),
            (modes.unconverged, "the eigensolver stopped at its cap on steps"),
        )
        level.warnings.extend(
            f"{trouble} on {patches} of {level.cover.patches.total} patches"
            for where, trouble in troubles
            if (patches := space.comm.allreduce(int(where.sum())))
        )
        return Basis(coarse, R, search.least_left_out(modes), finest, mixed)


type CoarseSpace = NoCoarseSpace | Nodal | Spectral
