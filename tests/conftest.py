import signal

import pytest
from systems import change_status


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(params=[0, 2**64 - 1])
def no_inodes(request, monkeypatch):
    """Every file has the same number, as on some network and cloud drives."""
    change_status(monkeypatch, ["stat", "lstat", "fstat"], lambda _: {"st_ino": request.param})
