import pytest

from msdd.media import read


@pytest.fixture
def load(tmp_path):
    """Writes text or bytes to a file whose name says nothing, and reads it."""

    def load(content, shape=None, name="FIELD.DAT", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, shape=shape, **options)

    return load
