import errno
import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import COMMAND, MILD, NANOPORE, Archived

import dnarchive
from dnarchive.decode.state.journal import open_journal


@pytest.mark.parametrize("channel", [MILD.changed(depth=0.9), NANOPORE.changed(depth=1.6)], ids=["mild", "nanopore"])
def test_a_later_run_adds_to_the_state(tmp_path, channel):
    archived, state = Archived(tmp_path, 15_000), tmp_path / "state"
    first, second = (archived.simulate(channel, seed, f"run{seed}.fastq") for seed in (1, 2))
    assert not archived.restore(second).complete
    before = archived.restore(first, state=state)
    assert not before.complete
    assert archived.restore(first, state=state).reads == before.reads
    after = archived.restore(second, state=state)
    assert archived.is_back and after.archive_reads <= after.reads == 2 * before.reads


def test_a_killed_restore_resumes(tmp_path):
    archived, journal = Archived(tmp_path, 200_000), tmp_path / "state/journal"
    reads = Path(archived.simulate(MILD.changed(depth=12))[0]).read_bytes()
    command = [*COMMAND, "restore", "-", "-o", tmp_path / "out", "--state", journal.parent, "--jobs", "1"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        process.stdin.write(reads[: len(reads) * 3 // 4])
        while process.poll() is None and (not journal.exists() or journal.stat().st_size < 5_000_000):
            time.sleep(0.05)
        with pytest.raises(dnarchive.DnarchiveError, match="Another restore"):
            archived.restore(archived.pool, state=journal.parent)
        assert process.poll() is None
        process.kill()
    assert not archived.is_back
    with journal.open("ab") as file:
        file.write(b"half a record, as a kill may leave it")
    (tmp_path / "one.fastq").write_bytes(b"".join(reads[:2000].splitlines(keepends=True)[:4]))
    kept = dnarchive.restore(tmp_path / "one.fastq", None, state=journal.parent).reads
    assert kept > 10_000
    assert archived.restore(tmp_path / "reads.fastq", state=journal.parent).reads == reads.count(b"\n") // 4 + 1
    assert archived.is_back


def test_a_folder_with_another_journal_is_left_alone(tmp_path):
    archived = Archived(tmp_path)
    (tmp_path / "journal").write_text("Dear diary")
    with pytest.raises(dnarchive.DnarchiveError, match="not a state"):
        archived.restore(archived.pool, state=tmp_path)
    assert (tmp_path / "journal").read_text() == "Dear diary"


def test_a_state_is_locked_while_it_is_open(tmp_path):
    with open_journal(tmp_path), pytest.raises(dnarchive.DnarchiveError, match="Another restore"):
        open_journal(tmp_path).__enter__()
    with open_journal(tmp_path):
        pass


def test_windows_locks_the_first_byte_where_it_can(tmp_path, monkeypatch):
    calls, errors = [], [errno.EINVAL, errno.EACCES]

    def locking(descriptor, mode, size):
        calls.append((os.lseek(descriptor, 0, os.SEEK_CUR), mode, size))
        raise OSError(errors.pop(0), "")

    (tmp_path / "journal").write_text("earlier")
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(LK_NBLCK=2, locking=locking))
    with open_journal(tmp_path), pytest.raises(dnarchive.DnarchiveError, match="Another restore"):
        open_journal(tmp_path).__enter__()
    assert calls == [(0, 2, 1)] * 2
