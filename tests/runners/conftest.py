import pytest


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
