import pytest

from benchmarks.peers import SYSTEM_PYTHON, run_system_python


@pytest.fixture(scope="session")
def debian():
    if not SYSTEM_PYTHON.exists() or run_system_python("-c", "import petsc4py").returncode:
        pytest.skip("the peers need Debian's python3-petsc4py")
