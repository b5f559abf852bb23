import pytest
from support import read_stretches


@pytest.fixture
def log(tmp_path):
    """Writes a log, given as text or bytes, and returns its stretches."""

    def written(content, name="log.txt", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_stretches(tmp_path / name, **options)

    return written
