import pytest

from rps_spark.tasks import per_key


@pytest.fixture
def eager(monkeypatch):
    """In this process, rows hardly wait, and a few make a total."""
    monkeypatch.setattr(per_key, "WAITING_CELLS", 50)
    monkeypatch.setattr(per_key, "WAITING_CELLS_IN_PROCESS", 50)
    monkeypatch.setattr(per_key, "MOST_ROWS_FOR_A_TOTAL", 3)
