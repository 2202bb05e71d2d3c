"""Real worker processes, on loopback."""

import json
import os
import signal
import socket

import pytest
from helpers import MILD, NANOPORE, Archived, run

import dnarchive
from dnarchive.runners import dask_connection, dask_runner

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as local:
        yield local


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(dask_runner, "PIECE_BYTES", 150_000)


class Killer(dnarchive.Progress):
    """Kills a worker when the first piece comes back, while others are under way."""

    def __init__(self, cluster):
        self.victim = next(iter(cluster.workers.values())).pid
        self.killed = False

    def advance(self, amount):
        if not self.killed:
            os.kill(self.victim, signal.SIGKILL)
            self.killed = True


def test_reads_of_one_oligo_on_different_workers_are_decoded_jointly(tmp_path, cluster):
    archived = Archived(tmp_path, 20_000)
    reads = archived.simulate(NANOPORE.changed(depth=4))
    result = archived.restore(reads, scheduler=cluster.scheduler_address)
    assert archived.is_back and result.reads == 4 * len(archived.oligos)


def test_a_worker_is_killed_midway(tmp_path, cluster):
    archived, killer = Archived(tmp_path, 40_000), Killer(cluster)
    result = archived.restore(
        archived.simulate(MILD.changed(depth=4)), scheduler=cluster.scheduler_address, progress=killer
    )
    assert killer.killed and archived.is_back
    assert result.reads == 4 * len(archived.oligos)


def test_a_file_that_cannot_be_cut_is_dealt_out(tmp_path, cluster, monkeypatch):
    monkeypatch.setattr(dask_runner, "LARGEST_SOURCE", 1000)
    archived = Archived(tmp_path)
    archived.restore(archived.simulate(MILD, name="reads.fastq.gz"), scheduler=cluster.scheduler_address)
    assert archived.is_back


def test_trials_on_a_local_cluster_are_those_of_one_machine(tmp_path):
    Archived(tmp_path)
    command = "roundtrip", tmp_path / "in0/a.bin", "--channel", "nanopore", "--trials", 3, "--seed", 1, "--json"
    here, there = (json.loads(run(*command, *more).stdout) for more in ((), ("--scheduler", "local")))
    assert here["points"] == there["points"] and here["successes"] == 3


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_connection, "CONNECT_SECONDS", 0.5)
    with socket.socket() as silent, pytest.raises(dnarchive.DnarchiveError, match="No Dask scheduler"):
        silent.bind(("127.0.0.1", 0))
        dnarchive.restore(Archived(tmp_path).pool, None, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
