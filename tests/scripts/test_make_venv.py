"""`make` on machines that cannot take DOLFINx's wheels: each has a PATH with few programs."""

import platform
import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64") or not shutil.which("make"),
    reason="needs make on Linux x86_64",
)


@pytest.fixture
def make_demo(tmp_path, pytestconfig):
    programs = tmp_path / "bin"
    programs.mkdir()
    for name in ("make", "sh", "cat", "uname", "getconf"):
        (programs / name).symlink_to(shutil.which(name))

    def make_demo(*variables, launcher=()):
        run = subprocess.run(
            [*launcher, "make", "demo", f"VENV={tmp_path / 'venv'}", *variables],
            cwd=pytestconfig.rootpath,
            env={"PATH": str(programs), "HOME": str(tmp_path)},
            capture_output=True,
            text=True,
            check=False,
        )
        assert run.returncode != 0
        assert "conda create" in run.stderr
        assert "docker run" in run.stderr
        assert not (tmp_path / "venv").exists()
        return run.stderr

    return make_demo


def test_no_python(make_demo):
    assert "found no Python 3.12 or later" in make_demo()


def test_an_unsuitable_choice_of_python(make_demo):
    assert "/absent/python is not Python 3.12" in make_demo("PYTHON=/absent/python")


def test_another_platform(make_demo):
    if not (setarch := shutil.which("setarch")):
        pytest.skip("needs setarch")
    assert "need Linux x86_64, and this is Linux i686" in make_demo(launcher=(setarch, "i686"))


def test_a_python_in_pyenv_is_found_and_then_the_compiler_is_missed(make_demo, tmp_path):
    python = tmp_path / ".pyenv/versions/3.12.1/bin/python"
    python.parent.mkdir(parents=True)
    python.symlink_to(sys.executable)
    assert "found no C compiler" in make_demo()
