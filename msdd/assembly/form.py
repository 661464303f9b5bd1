"""A bilinear DOLFINx form as element matrices."""

import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import basix
import numpy as np
from dolfinx import fem

from msdd.assembly.measure import measure_of
from msdd.assembly.space import coordinate_element, leaf_spaces, space_of, transform_rows
from msdd.decomposition.discretisation import Discretisation, Elements, Geometry
from msdd.errors import InputError
from msdd.kernels.base import Array
from msdd.kernels.elements import tabulate
from msdd.parallel.ragged import as_csr, table


def check_petsc() -> None:
    """Refuse a PETSc for complex numbers, before any form is compiled for it."""
    if np.issubdtype(PETSc.ScalarType, np.complexfloating):
        raise InputError(
            "this PETSc was built for complex numbers, and msdd needs real ones: install "
            "dolfinx-solver-real, or conda's 'petsc=*=real*', or run `source dolfinx-real-mode` in "
            "DOLFINx's container"
        )


def check_form(a: Any) -> None:
    """Refuse a compiled form that msdd cannot decompose."""
    if not isinstance(a, fem.Form) or a.rank != 2:
        raise InputError("msdd needs one bilinear form, with a trial and a test function")
    if a.dtype != np.float64:
        raise InputError(f"msdd needs a real form in double precision, not one of {a.dtype}")
    test, trial = a.function_spaces
    if not (test.contains(trial) and trial.contains(test)):
        raise InputError("the form's trial and test functions must come from the same space")
    if a.mesh.topology is not test.mesh.topology:
        raise InputError("the form must be integrated over the mesh of its trial functions")
    offsets = a.ufcx_form.form_integral_offsets
    for kind in (fem.IntegralType.vertex, fem.IntegralType.ridge):
        if offsets[kind.value + 1] > offsets[kind.value]:
            raise InputError(
                f"msdd cannot take a {kind.name} integral. Give msdd.attach the form without it"
            )


def discretise(a: Any, bcs: Sequence[Any]) -> tuple[Discretisation, Geometry]:
    """The finest level of a compiled form, with its coefficients as they are now."""
    V = a.function_spaces[0]
    space = space_of(V, bcs)
    cells = as_csr(table(V.dofmap.map()), space.nodes.size)
    measure = cache(lambda: measure_of(V))
    return Discretisation(space, cells, tuple(_integrals(a)), measure), _geometry(a)


def fingerprint(a: Any, bcs: Sequence[Any]) -> tuple[int, ...]:
    """Checksums of all on this rank that the matrix of a form depends on."""
    form = a._cpp_object
    arrays = [
        a.mesh.geometry.x,
        *(function.x.array for function in form.coefficients),
        *(constant.value for constant in form.constants),
        *(bc.dof_indices()[0] for bc in bcs),
    ]
    return tuple(zlib.crc32(np.ascontiguousarray(array)) for array in arrays)


def _geometry(a: Any) -> Geometry:
    mesh, leaves = a.mesh, leaf_spaces(a.function_spaces[0])
    elements = [leaf.element.basix_element for leaf in leaves]
    corners = len(basix.geometry(coordinate_element(mesh).cell_type))
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    facets = mesh.comm.allreduce(fem.IntegralType.interior_facet in a.integral_types, op=MPI.LOR)
    degree = max(element.degree for element in elements)
    return Geometry(
        x=_read_only(mesh.geometry.x),
        cell_vertices=_read_only(mesh.geometry.dofmaps[0][:owned, :corners]),
        axes=mesh.geometry.dim,
        dimension=mesh.topology.dim,
        degree=degree,
        lagrange=all(element.interpolation_is_identity for element in elements),
        facet_terms=facets,
        fourth_order=facets and degree > 1 and not any(e.discontinuous for e in elements),
    )


def _integrals(a: Any) -> Iterator[Elements]:
    """The element matrices of each of a form's kernels."""
    ufcx, ffi = a.ufcx_form, a.module.ffi
    coefficients, constants = fem.pack_coefficients(a), np.array(fem.pack_constants(a))
    V = a.function_spaces[0]
    if a._cpp_object.needs_facet_permutations or V.element.needs_dof_transformations:
        a.mesh.topology.create_entity_permutations()
    for kind in fem.IntegralType:
        start, stop = (ufcx.form_integral_offsets[kind.value + k] for k in (0, 1))
        for index in range(stop - start):
            function = ufcx.form_integrals[start + index].tabulate_tensor_float64
            address = int(ffi.cast("uintptr_t", function))
            if (kind, index) in coefficients:
                yield _elements(a, kind, index, address, coefficients[kind, index], constants)


def _elements(
    a: Any, kind: Any, index: int, address: int, coefficients: Array, constants: Array
) -> Elements:
    V, mesh = a.function_spaces[0], a.mesh
    domain = np.array(a._cpp_object.domains(kind, index), np.int32)
    sides = 2 if kind == fem.IntegralType.interior_facet else 1
    if kind == fem.IntegralType.cell:
        cells, entities = domain.reshape(-1, 1), np.zeros((len(domain), 1), np.int32)
    else:
        cells, entities = np.moveaxis(domain.reshape(-1, sides, 2), 2, 0)
    permutations = np.zeros(cells.shape, np.uint8)
    facet = kind in (fem.IntegralType.exterior_facet, fem.IntegralType.interior_facet)
    if facet and a._cpp_object.needs_facet_permutations and len(cells):
        by_cell = mesh.topology.get_facet_permutations().reshape(len(V.dofmap.map()), -1)
        permutations = by_cell[cells, entities]

    cells, entities = np.ascontiguousarray(cells), np.ascontiguousarray(entities)
    bs, size = V.dofmap.bs, sides * V.element.space_dimension
    dofs = V.dofmap.map().take(cells, axis=0)
    if bs > 1:
        dofs = bs * dofs[..., None] + np.arange(bs, dtype=np.int32)
    coefficients = coefficients.reshape(len(cells), coefficients.size // max(len(cells), 1))
    vertices, x = _read_only(mesh.geometry.dofmaps[0]), _read_only(mesh.geometry.x)

    def matrices(chosen: Array) -> Array:
        data = (rows.take(chosen, axis=0) for rows in (cells, entities, permutations, coefficients))
        values = tabulate(address, size * size, *data, constants, vertices, x)
        if not np.isfinite(values.sum()):
            bad = cells[chosen[np.argmin(np.isfinite(values)) // size**2], 0]
            place = ", ".join(
                f"{c:.6g}" for c in x[vertices[bad]].mean(axis=0)[: mesh.geometry.dim]
            )
            raise InputError(
                f"the form is not finite in the cell at ({place}): look for a NaN, an infinity or "
                "a division by zero in its coefficients"
            )
        if V.element.needs_dof_transformations:
            info = mesh.topology.get_cell_permutation_info()[cells[chosen]].ravel()
            for _ in ("rows", "columns"):
                transform_rows(V, values.reshape(len(info), -1, size), info)
                values = values.reshape(-1, size, size).transpose(0, 2, 1).ravel()
        return values

    return Elements(table(dofs.reshape(len(cells), size)), cells[:, [0, -1]], matrices)


def _read_only(array: Array) -> Array:
    """A contiguous view, always of this one type, so that a kernel compiles once for it."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
