import pytest
from systems import change_status


@pytest.fixture(params=[0, 2**64 - 1])
def no_inodes(request, monkeypatch):
    """Every file has the same number, as on some network and cloud drives."""
    change_status(monkeypatch, ["stat", "lstat", "fstat"], lambda _: {"st_ino": request.param})
