import pytest

from tests.study.helpers import write_culture


@pytest.fixture
def culture(tmp_path):
    write_culture(tmp_path / "day1" / "c.csv", wells=["A1"], duration_s=20)
    return tmp_path / "day1" / "c.csv"
