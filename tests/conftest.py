import pytest

from benchmarks.common import SHARED


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs the real data and references in ../shared")
    return SHARED
