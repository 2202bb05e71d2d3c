import faulthandler
import signal
import sys

import pytest

TEST_SECONDS = 600  # enough to compile every kernel on a busy machine
AGAIN_SECONDS = 10  # for each wait of the clean-up that follows


@pytest.hookimpl(wrapper=True)
def time_limit():
    """A test or fixture that waits too long fails, with every thread's stack. Windows has no such alarm."""
    if not hasattr(signal, "setitimer"):
        return (yield)

    def fail(*_):
        faulthandler.dump_traceback(sys.__stderr__)
        pytest.fail(f"The test has not ended after {TEST_SECONDS} seconds.")

    before = signal.signal(signal.SIGALRM, fail)
    signal.setitimer(signal.ITIMER_REAL, TEST_SECONDS, AGAIN_SECONDS)
    try:
        return (yield)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


pytest_runtest_setup = pytest_runtest_call = pytest_runtest_teardown = time_limit


@pytest.fixture(scope="module")
def cluster():
    """Real worker processes, on loopback. One that dies is replaced."""
    distributed, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    settings = {
        "distributed.comm.timeouts.connect": "5s",  # with a dead worker
        # So long after a death, LocalCluster gives up that worker for good if it is starting or dead again.
        "distributed.deploy.lost-worker-timeout": "1d",
    }
    with (
        dask.config.set(settings),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as local,
    ):
        yield local
