"""What goes wrong on a cluster: workers that die, are missing or differ, and a scheduler that dies."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import AS_IF_LARGE, COMMAND, MILD, NANOPORE, Archived, write_file
from read_files import Log
from systems import skip_module_on_windows

import dnarchive
from dnarchive.runners.dask import calls, connection, runner
from dnarchive.runners.dask.cluster import Cluster
from dnarchive.runners.dask.runner import DaskRunner

skip_module_on_windows()
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow
archive_as_if_large = partial(Archived, options=AS_IF_LARGE)

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask_program(name, folder, *arguments, **environment):
    command = [sys.executable, "-P", "-m", f"distributed.cli.dask_{name}", *arguments, *ON_LOOPBACK]
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)} | environment
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def worker_of(scheduler, folder, **environment):
    return dask_program("worker", folder, scheduler.address, "--no-nanny", "--nthreads", "1", **environment)


def wait_until(holds, process):
    while not holds():
        assert process.poll() is None
        time.sleep(0.05)


def worker_pids(cluster):
    """Once both answer. A worker that an earlier test killed may still be listed, or its successor be starting."""
    with distributed.Client(cluster.scheduler_address, set_as_default=False) as client:
        while len(pids := client.run(os.getpid, on_error="ignore")) < 2:
            time.sleep(0.05)
    return list(pids.values())


@pytest.fixture
def scheduler(tmp_path):
    """It has no worker."""
    note = tmp_path / "scheduler.json"
    with dask_program("scheduler", tmp_path, "--port", "0", "--scheduler-file", note) as process:
        wait_until(lambda: note.exists() and note.read_text().endswith("}"), process)
        process.address = json.loads(note.read_text())["address"]
        yield process


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.5)
    with socket.socket() as silent, pytest.raises(dnarchive.DnarchiveError, match="No Dask scheduler"):
        silent.bind(("127.0.0.1", 0))
        dnarchive.restore(
            archive_as_if_large(tmp_path).pool, None, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        )


@pytest.mark.parametrize("had_one", [False, True])
def test_with_no_worker_it_says_so_and_gives_up(had_one, tmp_path, scheduler, monkeypatch):
    log = Log()

    def lose_patience():
        monkeypatch.setattr(connection, "QUIET_SECONDS", 0)
        monkeypatch.setattr(connection, "WORKER_SECONDS", 0.5)

    with pytest.raises(dnarchive.DnarchiveError, match=r"no worker for 0\.5 seconds\. Start `dask worker`"):
        if had_one:
            with worker_of(scheduler, tmp_path), DaskRunner(scheduler.address, 1, log) as runner:
                lose_patience()
                list(runner.distribute(os._exit, [(1,)]))
        else:
            lose_patience()
            dnarchive.restore(archive_as_if_large(tmp_path).pool, None, scheduler=scheduler.address, progress=log)
    assert (
        f"The Dask scheduler at {scheduler.address} has no worker. Waiting up to 0.5 seconds for one." in log.warnings
    )


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_a_lost_scheduler_is_one_line_and_the_state_resumes(ending, tmp_path, scheduler):
    archived, state = archive_as_if_large(tmp_path, 100_000), tmp_path / "state"
    [path] = archived.simulate(MILD.changed(depth=30))
    reads, journal = Path(path).read_bytes(), state / "journal"
    command = [*COMMAND, "restore", "-", "-o", tmp_path / "out", "--state", state, "--scheduler", scheduler.address]
    with (
        worker_of(scheduler, tmp_path),
        subprocess.Popen([*command, "-q"], stdin=subprocess.PIPE, stderr=subprocess.PIPE) as restore,
    ):
        restore.stdin.write(reads[:-1000])
        restore.stdin.flush()
        wait_until(lambda: journal.stat().st_size > 100_000, restore)
        scheduler.send_signal(ending)
        scheduler.wait()
        said = restore.communicate(reads[-1000:])[1].decode().splitlines()
    [line] = [one for one in said if "has no worker" not in one]
    assert restore.returncode == 2 and f"{scheduler.address} was lost" in line and "--state" in line
    assert archived.restore(path, state=state).reads == reads.count(b"\n") // 4 and archived.is_back


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_a_wait_for_a_task_ends_with_the_scheduler(ending, tmp_path, scheduler):
    def end_it_and_work_on(pid):
        os.kill(pid, ending)
        time.sleep(3600)

    with worker_of(scheduler, tmp_path), pytest.raises(dnarchive.DnarchiveError, match="was lost"):  # noqa: SIM117
        with DaskRunner(scheduler.address) as runner:
            list(runner.distribute(end_it_and_work_on, [(scheduler.pid,)]))


def test_workers_of_another_source_are_refused(tmp_path, cluster, monkeypatch):
    monkeypatch.setattr(calls, "running_version", lambda: "another")
    with pytest.raises(dnarchive.DnarchiveError, match=r"worker at tcp://\S+ runs another version of dnarchive"):
        dnarchive.restore(archive_as_if_large(tmp_path).pool, None, scheduler=cluster.scheduler_address)


@pytest.mark.parametrize(
    ("start", "fault"), [("", "runs another version"), ("import lacking", "cannot import dnarchive .*lacking")]
)
def test_a_worker_that_joins_later_is_refused_too(start, fault, tmp_path, scheduler):
    """Its dnarchive knows nothing of the check."""
    write_file(tmp_path / "other/dnarchive/__init__.py", start.encode())
    write_file(tmp_path / "other/dnarchive/runners/__init__.py", b"")
    with worker_of(scheduler, tmp_path) as first, DaskRunner(scheduler.address) as runner:
        first.kill()
        other = worker_of(scheduler, tmp_path, PYTHONPATH=str(tmp_path / "other"))
        with other, pytest.raises(dnarchive.DnarchiveError, match=fault):
            list(runner.distribute(abs, [(-1,)]))


def test_a_task_that_wished_for_the_last_worker_goes_to_a_later_one(tmp_path, scheduler):
    with worker_of(scheduler, tmp_path) as first, connection.connect(scheduler.address, 1) as link:
        cluster, [address] = Cluster(link), link.workers()
        first.kill()
        wait_until(lambda: not link.client.nthreads(), scheduler)
        task = cluster.submit(abs, (-1,), worker=address)
        with worker_of(scheduler, tmp_path):
            assert cluster.fetch(task) == 1


def test_a_task_that_wished_for_a_paused_worker_goes_to_one_that_resumes(tmp_path, scheduler):
    """Dask pauses a worker that is short of memory. None is lost here."""

    def set_status(name, dask_worker):
        dask_worker.status = type(dask_worker.status)[name]

    start = partial(worker_of, scheduler, tmp_path, DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE="False")  # or it resumes
    with start(), start(), connection.connect(scheduler.address, 1) as link:
        cluster, client = Cluster(link), link.client
        wait_until(lambda: len(link.workers()) == 2, scheduler)
        wished, other = link.workers()
        client.run(set_status, "paused")
        wait_until(lambda: client.run_on_scheduler(lambda dask_scheduler: not dask_scheduler.running), scheduler)
        task = cluster.submit(abs, (-1,), worker=wished)
        wait_until(lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.unrunnable)), scheduler)
        client.run(set_status, "running", workers=[other])
        assert cluster.fetch(task) == 1


def test_a_file_that_workers_do_not_find(tmp_path, cluster):
    pool = archive_as_if_large(tmp_path, 100).pool

    class Remover(dnarchive.Progress):
        def stage(self, name, total=None, unit=""):
            pool.rename(tmp_path / "elsewhere")

    with pytest.MonkeyPatch.context() as patch, pytest.raises(dnarchive.DnarchiveError, match="at the same paths"):
        patch.setattr("dnarchive.reads.cut_sources.cut_points", lambda *_: None)  # the client's last look at it
        dnarchive.restore(pool, None, scheduler=cluster.scheduler_address, progress=Remover(), _options=AS_IF_LARGE)


@pytest.mark.parametrize("name", ["reads.fastq", "reads.fastq.gz"])
def test_a_worker_is_killed_while_the_reads_come_in(name, tmp_path, cluster):
    archived, victims = archive_as_if_large(tmp_path, 100_000), worker_pids(cluster)[:1]

    class Killer(dnarchive.Progress):
        def advance(self, amount):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)

    reads = archived.simulate(MILD.changed(depth=8), name=name)
    result = archived.restore(reads, scheduler=cluster.scheduler_address, progress=Killer())
    assert not victims and archived.is_back and result.reads == 8 * len(archived.oligos)


@pytest.mark.parametrize(
    ("pieces", "name", "deaths"),
    [("SketchPiece", "reads.fastq", 1), ("GroupPiece", "reads.fastq.gz", 1), ("GroupPiece", "reads.fastq.gz", 2)],
)
def test_a_worker_is_killed_in_the_middle_of_a_shuffle(pieces, name, deaths, tmp_path, cluster, monkeypatch):
    """It dies as it gathers a shard, with pending reads, windows and pieces in its memory.

    If both die, the parts of a compressed file are to be read again while there is no worker.
    """
    death, pids = tmp_path / "death", worker_pids(cluster)

    def gather_or_die(*bundles):
        from dnarchive.runners.dask.runner import _gather_shard

        shard = _gather_shard(*bundles)
        if type(shard[0]).__name__ == pieces:
            with suppress(FileExistsError):
                death.touch(exist_ok=False)  # both workers may come here at the same moment
                others = [pid for pid in pids if pid != os.getpid()]
                for pid in [*others[: deaths - 1], os.getpid()]:
                    os.kill(pid, signal.SIGKILL)
        return shard

    monkeypatch.setattr(runner, "_gather_shard", gather_or_die)
    archived = archive_as_if_large(tmp_path, 150_000)
    reads = archived.simulate(NANOPORE.changed(depth=5), name=name)
    result = archived.restore(reads, scheduler=cluster.scheduler_address)
    assert death.exists() and archived.is_back and result.reads == 5 * len(archived.oligos)


def test_a_lost_value_that_comes_out_differently_is_refused(tmp_path, cluster):
    reads = write_file(tmp_path / "reads", b"ACGT")
    with DaskRunner(cluster.scheduler_address) as runner:
        [(held, holder)] = runner.keep(lambda path: (np.fromfile(path, np.uint8), os.getpid()), [(reads,)])
        reads.write_bytes(b"ACGTT")
        os.kill(holder, signal.SIGKILL)
        with pytest.raises(dnarchive.DnarchiveError, match="came out differently"):
            held.load()


def test_a_task_that_kills_every_worker_ends_the_job(cluster):
    with DaskRunner(cluster.scheduler_address) as runner, pytest.raises(dnarchive.DnarchiveError, match="memory"):
        list(runner.distribute(os._exit, [(1,)]))
