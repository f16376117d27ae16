import pytest

from support.tables import ALARMS, TREND, read


@pytest.fixture(scope="session")
def clean(tmp_path_factory):
    return read(tmp_path_factory.mktemp("clean"), TREND, ALARMS)
