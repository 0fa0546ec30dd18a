import pytest

import fdjax


@pytest.fixture
def load(tmp_path):
    """Read text or bytes as a site file. Its format is told from its content, so one name serves all."""

    def read(content, **options):
        (tmp_path / "sites.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return fdjax.load_sites(tmp_path / "sites.csv", **options)

    return read
