import pytest


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    """Whatever a test writes by a relative path stays out of the checkout."""
    monkeypatch.chdir(tmp_path)
