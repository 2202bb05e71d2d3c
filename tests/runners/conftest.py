import pytest


@pytest.fixture(scope="module")
def cluster():
    """Real worker processes, on loopback. One that dies is replaced."""
    distributed, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    patience = dask.config.set({"distributed.comm.timeouts.connect": "5s"})  # with a dead worker
    with (
        patience,
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as local,
    ):
        yield local
