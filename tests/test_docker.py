"""The image installs nothing but its pins, so they have to keep up with the project's needs."""

import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def test_every_requirement_has_a_pin_that_meets_it(pytestconfig):
    root = pytestconfig.rootpath
    lines = (root / "docker/requirements.txt").read_text().splitlines()
    pairs = [line.split("==") for line in lines if not line.startswith("#")]
    pins = {canonicalize_name(name): version for name, version in pairs}
    settings = tomllib.loads((root / "pyproject.toml").read_text())
    extras = settings["project"]["optional-dependencies"]
    needs = [*settings["build-system"]["requires"], *settings["project"]["dependencies"]]
    for need in map(Requirement, [*needs, *extras["fenicsx"], *extras["dev"]]):
        assert pins[canonicalize_name(need.name)] in need.specifier, need
