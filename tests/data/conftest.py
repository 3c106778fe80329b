import pytest

import fvphase as fv


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        path = tmp_path / "plants.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return saved


@pytest.fixture
def read(saved):
    return lambda content, **options: fv.read_table(saved(content), **options)
