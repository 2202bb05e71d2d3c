import signal

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from systems import change_status

from dnarchive.jit import dispatch

# Each property-based test draws the same examples in every run. Hypothesis would otherwise mix in the constants of
# whichever of our modules are loaded by then, and it has no setting against that.
settings.register_profile(
    "repeatable", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")
providers.is_local_module_file = lambda _: False


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def keeps_to_the_fast_path():
    """A kernel that only the plain path can compile gives right results, and slows every later start."""
    yield
    faults = dispatch._fast_path_faults[:]
    dispatch._fast_path_faults.clear()
    assert not faults


@pytest.fixture(params=[0, 2**64 - 1])
def no_inodes(request, monkeypatch):
    """Every file has the same number, as on some network and cloud drives."""
    change_status(monkeypatch, ["stat", "lstat", "fstat"], lambda _: {"st_ino": request.param})
