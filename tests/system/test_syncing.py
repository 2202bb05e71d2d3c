"""What reaches the disk, and when, as seen at os.fsync."""

import errno
import os
import queue
import stat
import sys
import threading
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import write_file
from systems import needs_posix

from dnarchive.decode.state.journal import HEADER, open_journal
from dnarchive.errors import DnarchiveError
from dnarchive.files.extract import Extractor
from dnarchive.files.gather import pack
from dnarchive.progress import SILENT
from dnarchive.system import syncing
from dnarchive.system.output import atomic_output


def state_of(place):
    """Of a path or a descriptor: its inode, its time, and its names or size."""
    found = os.stat(place)
    content = tuple(sorted(os.listdir(place))) if stat.S_ISDIR(found.st_mode) else found.st_size
    return found.st_ino, found.st_mtime_ns, content


@pytest.fixture
def synced(monkeypatch):
    states = []
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(os, "fsync", lambda descriptor: states.append(state_of(descriptor)))
    return states


def fail_with(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


def extract(folder, out):
    data = np.frombuffer(pack([folder]).data, np.uint8)
    return Extractor(out).extract(data, 1, np.ones(len(data), bool), "id")


def write(path, force=False):
    with atomic_output(path, force) as file:
        file.write(b"data")


@needs_posix
def test_an_output_is_synced_and_then_its_folder(tmp_path, synced):
    for force in False, True:
        synced.clear()
        write(tmp_path / "out", force)
        assert synced == [state_of(tmp_path / "out"), state_of(tmp_path)]


@pytest.mark.parametrize("nameless", [True, False])
@needs_posix
def test_each_restored_file_and_folder_is_synced_once_as_it_ends_up(tmp_path, synced, monkeypatch, nameless):
    if not nameless:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    for name in "a", "b", "e/c", "e/d":
        write_file(tmp_path / "in" / name, name.encode())
    (tmp_path / "in/empty").mkdir()
    assert extract(tmp_path / "in", tmp_path / "new/out").complete
    changed = [tmp_path, tmp_path / "new", *(tmp_path / "new").rglob("*")]
    assert len(changed) == 10 and Counter(synced) == Counter(map(state_of, changed))
    assert (tmp_path / "new/out/in/a").stat().st_mtime == 1.7e9


@pytest.mark.parametrize("number", [errno.EINVAL, errno.ENOTSUP])
def test_a_file_system_that_cannot_sync_is_still_written_to(tmp_path, monkeypatch, number):
    monkeypatch.setattr(os, "fsync", fail_with(number))
    write(tmp_path / "a")
    assert extract(tmp_path / "a", tmp_path / "out").complete and (tmp_path / "out/a").read_bytes() == b"data"


def test_a_folder_that_cannot_be_opened_is_passed_over(tmp_path, synced, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", fail_with(errno.EACCES))
        syncing.sync_folder(tmp_path)
    assert synced == []


@needs_posix
def test_a_failed_sync_of_a_folder_is_an_error(tmp_path, synced, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: os.path.isdir(descriptor) and fail_with(errno.EIO)())
    (tmp_path / "out").mkdir()
    with pytest.raises(DnarchiveError, match="Cannot write .*a: Input/output error"):
        write(tmp_path / "a")
    with pytest.raises(DnarchiveError, match="Cannot write .*out: Input/output error"):
        extract(tmp_path / "a", tmp_path / "out")


@needs_posix
def test_macos_flushes_the_drive_where_it_can(tmp_path, synced, monkeypatch):
    calls = []
    fcntl = SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda descriptor, command: calls.append(command))
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setitem(sys.modules, "fcntl", fcntl)
    syncing.sync_folder(tmp_path)
    assert (calls, synced) == ([51], [])
    fcntl.fcntl = fail_with(errno.ENOTSUP)
    syncing.sync_folder(tmp_path)
    assert synced == [state_of(tmp_path)]


@pytest.fixture
def sizes(monkeypatch):
    """The size of each ordinary file as it is synced."""
    seen = queue.Queue()
    monkeypatch.setattr(sys, "platform", sys.platform.replace("darwin", "linux"))
    monkeypatch.setattr(os, "fsync", lambda file: os.path.isdir(file) or seen.put(os.stat(file).st_size))
    return seen


@needs_posix
def test_a_new_journal_is_synced_with_its_folders(tmp_path, synced):
    with open_journal(tmp_path / "state") as journal:
        assert list(journal.earlier_records(SILENT)) == []
        assert synced == [state_of(tmp_path / name) for name in (".", "state/journal", "state")]


def test_records_that_come_quickly_share_a_sync(tmp_path, sizes, monkeypatch):
    monkeypatch.setattr(syncing, "PAUSE_SECONDS", 3600)
    threads, path = threading.enumerate(), tmp_path / "journal"
    with open_journal(tmp_path) as journal:
        list(journal.earlier_records(SILENT))
        assert sizes.get_nowait() == len(HEADER)
        journal._append({"a": 1})
        assert sizes.get(timeout=60) == path.stat().st_size
        for _ in range(20):
            journal._append({"a": 1})
    assert list(sizes.queue) == [path.stat().st_size] and set(threading.enumerate()) <= set(threads)


def test_a_write_during_the_pause_is_synced_without_another(tmp_path, sizes, monkeypatch):
    monkeypatch.setattr(syncing, "PAUSE_SECONDS", 0.05)
    with (tmp_path / "file").open("wb", buffering=0) as file:
        sync = syncing.BackgroundSync(file.fileno())
        for size in 1, 2, 3:
            file.write(b"x")
            sync.request()
            assert sizes.get(timeout=60) == size
        sync.close()


def test_an_error_in_the_background_is_not_lost(synced, monkeypatch):
    failed = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda descriptor: failed.is_set() or failed.set() or fail_with(errno.EIO)())
    sync = syncing.BackgroundSync(0)
    sync.request()
    assert failed.wait(60)
    for call in sync.close, sync.request:
        with pytest.raises(OSError, match="Input/output"):
            call()
