"""The parts of a method as PETSc options."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

from msdd.coarse.eigensolvers import AutomaticEigensolver, Slepc, Subspace
from msdd.coarse.m_forms import Abstract, GenEO
from msdd.coarse.partitions import Cubic, Linear, Multiscale
from msdd.coarse.selection import Threshold
from msdd.coarse.spaces import NoCoarseSpace, Nodal, Spectral
from msdd.decomposition.patches import AutomaticPatches, CoarseGrid, GraphAgglomerates
from msdd.errors import InputError
from msdd.solver.cycles import Additive, V
from msdd.solver.method import Method

PREFIX = "pc_msdd_"

#: The options that choose a part: where it goes in a method, and its class by name.
CHOICES: dict[str, tuple[str, dict[str, type]]] = {
    "patches": (
        "patches",
        {"auto": AutomaticPatches, "grid": CoarseGrid, "graph": GraphAgglomerates},
    ),
    "partition": ("partition", {"linear": Linear, "cubic": Cubic, "multiscale": Multiscale}),
    "coarse_space": ("coarse_space", {"none": NoCoarseSpace, "nodal": Nodal, "spectral": Spectral}),
    "m_form": ("coarse_space.m_form", {"abstract": Abstract, "geneo": GenEO}),
    "eigensolver": (
        "coarse_space.eigensolver",
        {"auto": AutomaticEigensolver, "subspace": Subspace, "slepc": Slepc},
    ),
    "cycle": ("cycle", {"additive": Additive, "v": V}),
}


def _integers(text: str) -> tuple[int, ...]:
    return tuple(int(part) for part in text.split(","))


def _flag(text: str) -> bool:
    words = {
        "": True,
        "1": True,
        "true": True,
        "yes": True,
        "0": False,
        "false": False,
        "no": False,
    }
    return words[text.lower()]


_EXPECTED = {
    int: "a whole number",
    float: "a number",
    _integers: "whole numbers with commas between them",
    _flag: "true or false",
}

#: The options that set a number: its place in a method, its parser, and the part that it implies.
SETTINGS: dict[str, tuple[str, Callable[[str], Any], type | None]] = {
    "levels": ("levels", int, None),
    "coarse_cells": ("patches.cells", _integers, CoarseGrid),
    "coarse_simplices": ("patches.simplices", _flag, CoarseGrid),
    "coarsening": ("patches.coarsening", int, CoarseGrid),
    "agglomerate_size": ("patches.size", int, GraphAgglomerates),
    "agglomerate_overlap": ("patches.overlap", int, GraphAgglomerates),
    "threshold": ("coarse_space.selection.value", float, Threshold),
    "max_modes": ("coarse_space.selection.max_modes", int, None),
    "eigensolver_tolerance": ("coarse_space.eigensolver.tolerance", float, None),
    "eigensolver_max_steps": ("coarse_space.eigensolver.max_steps", int, None),
}


def with_options(method: Method, given: Mapping[str, str]) -> Method:
    """The method, changed by options whose names follow `pc_msdd_`."""
    known = [*CHOICES, *SETTINGS]
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)[0]
            raise InputError(f"unknown option {PREFIX}{name}; did you mean {PREFIX}{nearest}?")
    parts = {field.name: getattr(method, field.name) for field in fields(method)}
    chosen: dict[str, tuple[type, str]] = {}

    def choose(name: str, path: str, kind: type) -> Any:
        earlier, by = chosen.setdefault(path, (kind, name))
        if earlier is not kind:
            raise InputError(f"the options {PREFIX}{by} and {PREFIX}{name} contradict each other")
        current = _get(parts, path, name)
        return current if type(current) is kind else None

    for name, (path, kinds) in CHOICES.items():
        if name in given:
            kind = kinds.get(given[name].lower())
            if kind is None:
                raise InputError(
                    f"{PREFIX}{name} is one of {', '.join(kinds)}, not '{given[name]}'"
                )
            _set(parts, path, choose(name, path, kind) or kind(), name)
    for name, (path, parse, implied) in SETTINGS.items():
        if name in given:
            try:
                value = parse(given[name])
            except (ValueError, KeyError):
                message = f"{PREFIX}{name} takes {_EXPECTED[parse]}, not '{given[name]}'"
                raise InputError(message) from None
            parent, _, leaf = path.rpartition(".")
            if implied is not None and choose(name, parent, implied) is None:
                _set(parts, parent, implied(**{leaf: value}), name)
            else:
                _set(parts, path, value, name)
    return Method(**parts)


def _get(parts: dict[str, Any], path: str, option: str) -> Any:
    head, *rest = path.split(".")
    part = parts[head]
    for name in rest:
        if not is_dataclass(part) or name not in {field.name for field in fields(part)}:
            raise InputError(f"{PREFIX}{option} has no meaning with {type(part).__name__}")
        part = getattr(part, name)
    return part


def _set(parts: dict[str, Any], path: str, value: Any, option: str) -> None:
    _get(parts, path, option)
    parent, _, leaf = path.rpartition(".")
    if parent:
        _set(parts, parent, replace(_get(parts, parent, option), **{leaf: value}), option)
    else:
        parts[leaf] = value
