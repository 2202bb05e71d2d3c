import pytest

from dnarchive.decode import cluster_pass
from dnarchive.decode.pipeline import choose_steps
from dnarchive.decode.stages.group_reads import plan_shards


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


@pytest.fixture
def as_if_large(monkeypatch):
    """A small run is cut into pieces or read in parts, and grouped in shards."""
    monkeypatch.setattr(cluster_pass, "PIECE_BYTES", 150_000)
    monkeypatch.setattr(cluster_pass, "LARGEST_SOURCE", 1000)
    monkeypatch.setattr(cluster_pass, "PART_BASES", 1)
    monkeypatch.setattr(choose_steps, "MANY_WINDOWS", 100)
    monkeypatch.setattr(plan_shards, "SHARD_BYTES", 1 << 20)
