"""The promise to users: a line of `public_names.txt` may be added, but never changed or removed."""

import contextlib
import importlib
import inspect
import io
import json
import re
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest

from msdd.cli import main
from msdd.solver import options

PINNED = Path(__file__).with_name("public_names.txt")
MODULES = ["msdd", "msdd.flow", "msdd.forms", "msdd.media", "msdd.parts", "msdd.plot"]


def parameters(name, function):
    """One line for each parameter, with its place if it can be given by position."""
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if p.name != "self":
            yield f"{name}({'*' if p.kind is p.KEYWORD_ONLY else place}: {p.name})"


def members(name, cls):
    if is_dataclass(cls):
        yield from (f"{name}.{f.name}" for f in fields(cls) if not f.name.startswith("_"))
    if name.startswith("msdd.parts"):
        return  # a part's methods are for the hierarchy to call
    for key, member in vars(cls).items():
        if not key.startswith("_"):
            yield f"{name}.{key}"
            if inspect.isfunction(member):
                yield from parameters(f"{name}.{key}", member)


def python_names():
    for module in map(importlib.import_module, MODULES):
        for key in module.__all__:
            name, thing = f"{module.__name__}.{key}", getattr(module, key)
            yield name
            if inspect.isfunction(thing):
                yield from parameters(name, thing)
            elif inspect.isclass(thing) and not issubclass(thing, Exception):
                yield from parameters(name, thing)
                yield from members(name, thing)


def option_names():
    yield from (f"-pc_msdd_{name}" for name in options.SETTINGS)
    for name, (_, choices) in options.CHOICES.items():
        yield from (f"-pc_msdd_{name} {choice}" for choice in choices)


def printed(*argv):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        main(argv)
    return output.getvalue()


def flags():
    for command in ("solve", "modes", "reproduce"):
        found = re.findall(r"^  (--[a-z-]+)", printed(command, "--help"), re.MULTILINE)
        yield from (f"msdd {command} {flag}" for flag in found)


def keys(path, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            if key != "phase_seconds":
                yield from keys(f"{path}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from keys(f"{path}[]", inner)


def json_keys(folder):
    for argv in [
        ("solve", "--shape", "24,24"),
        ("solve", "--shape", "24,24", "--flow", "all"),
        ("modes", "--shape", "24,24", "--output", str(folder)),
        ("reproduce", "AMGe", "1"),
    ]:
        yield from keys(f"{argv[0]} json", json.loads(printed(*argv, "--json")))


def test_the_public_names_are_the_pinned_ones(tmp_path):
    found = {*python_names(), *option_names(), *flags(), *json_keys(tmp_path / "modes")}
    pinned = set(PINNED.read_text().splitlines())
    assert not pinned - found, "this would break a user's program"
    assert not found - pinned, "add to public_names.txt:\n" + "\n".join(sorted(found - pinned))


@pytest.mark.parametrize("name", ["LinearProblem", "Method", "flow", "forms", "parts", "plot"])
def test_any_name_may_be_imported_first(name, mpiexec):
    run = mpiexec(1, sys.executable, "-c", f"from msdd import {name}")
    assert run.returncode == 0, run.stderr
