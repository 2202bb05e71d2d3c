import signal

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from systems import change_status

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


@pytest.fixture(params=[0, 2**64 - 1])
def no_inodes(request, monkeypatch):
    """Every file has the same number, as on some network and cloud drives."""
    change_status(monkeypatch, ["stat", "lstat", "fstat"], lambda _: {"st_ino": request.param})
