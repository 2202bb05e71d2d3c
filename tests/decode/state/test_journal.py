import errno
import gzip
import io
import os
import struct
import subprocess
import sys
import time
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import COMMAND, MILD, NANOPORE, Archived, write_file, write_reads
from read_files import Log
from systems import needs_posix

import dnarchive
from dnarchive.decode.state.journal import open_journal


@pytest.mark.slow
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


@pytest.mark.slow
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


@needs_posix
@pytest.mark.parametrize("room", [5, 100], ids=["header", "record"])
def test_a_failed_write_names_the_journal(room, tmp_path):
    import resource

    archived, limits = Archived(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    archived.restore(archived.pool)  # so that no kernel is cached under the limit
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(dnarchive.DnarchiveError, match="Cannot write .*state/journal: File too large.*--state"):
            archived.restore(archived.pool, state=tmp_path / "state")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_file_in_place_of_the_state_folder(tmp_path):
    (tmp_path / "state").touch()
    with pytest.raises(dnarchive.DnarchiveError, match="journal: a file is where its folder belongs"):
        open_journal(tmp_path / "state").__enter__()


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


def framed(body):
    return struct.pack(">QI", len(body), zlib.crc32(body)) + body


def npz(arrays, save=np.savez):
    save(packed := io.BytesIO(), **arrays)
    return packed.getvalue()


@pytest.fixture(scope="module")
def golden():
    """The header and the records of a journal that restores its archive."""
    return gzip.decompress((Path(__file__).parents[2] / "golden/tree/journal.gz").read_bytes()).partition(b"1\n")


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    """The arrays of a batch in which some reads gave oligos, and others stayed pending."""
    archived = Archived(folder := tmp_path_factory.mktemp("batch"), 1000)
    for seed in 1, 2:
        start = (folder / "journal").stat().st_size if seed > 1 else 0
        archived.restore(archived.simulate(MILD.changed(depth=0.8), seed, f"{seed}.fastq"), state=folder)
    record = (folder / "journal").read_bytes()[start:]
    arrays = dict(np.load(io.BytesIO(record[12 : 12 + int.from_bytes(record[:8])])))
    return arrays | {"prints": np.zeros((arrays["reads"], 2), np.uint64)}


def warnings_past(damage, golden, folder):
    """Of a restore whose journal starts with `damage`. The records after it must be used, and all must be kept."""
    journal, log = b"".join([*golden[:2], damage, golden[2]]), Log()
    write_file(folder / "journal", journal)
    result = dnarchive.restore(write_reads(folder / "reads.fastq", ["ACGT" * 40]), None, state=folder, progress=log)
    assert any(archive.complete for archive in result.archives)
    assert (folder / "journal").read_bytes().startswith(journal)
    return [warning for warning in log.warnings if "journal is damaged after byte 18" in warning]


MALFORMED = {
    "offsets": [lambda a: a * 1000, lambda a: a[::-1], lambda a: a[:0], lambda a: a[[0, 2, 1, *range(3, len(a))]]],
    "symbols": [lambda a: a[:10], lambda a: a[None], lambda a: a.astype("S1"), lambda a: a.astype(object)],
    "used_offsets": [lambda a: a + 1],
    "flags": [lambda a: np.tile(a, 2), lambda a: a + 8],
    "prints": [lambda a: a[:, 0]],
    "digest": [lambda a: a[1:]],
    "reads": [lambda a: a * 0, lambda a: a * np.nan],
    ".indices": [lambda a: a + 10**6, lambda a: ~a],
    ".rows": [lambda a: a[1:], lambda a: a[:, 1:]],
    ".payloads": [lambda a: np.tile(a, 2), lambda a: a + 4],
    ".confidence": [lambda a: a * np.nan],
    ".origins": [lambda a: a + 100],
    ".recognised": [lambda a: np.append(a, 10**6)],
    ".counted": [lambda a: a + 1],
    ".places": [lambda a: a.T, lambda a: a - 1],
    ".qualities": [lambda a: a + np.inf],
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "spoil"), [(name, spoil) for name, ways in MALFORMED.items() for spoil in ways])
def test_a_record_with_a_malformed_array_is_passed_over_and_kept(name, spoil, batch, golden, tmp_path):
    (key,) = [key for key in batch if key == name or name[0] == "." and key.endswith(name)]
    assert len(warnings_past(framed(npz(batch | {key: spoil(batch[key])})), golden, tmp_path)) == 1


DAMAGE = {
    "no zip file": lambda batch: framed(b"text"),
    "half a zip file": lambda batch: framed(npz(batch)[:999]),
    "an array is missing": lambda batch: framed(npz({"digest": batch["digest"]})),
    "no descriptor": lambda batch: framed(npz(batch | {"z.indices": 0})),
    "compressed": lambda batch: framed(npz(batch, np.savez_compressed)),
    "wrong CRC": lambda batch: framed(npz(batch))[:-1] + b"?",
    "wrong length": lambda batch: b"?" + framed(npz(batch))[1:],
    "a hole": lambda batch: bytes(100_000),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_damage_costs_none_of_the_records_after_it(damage, batch, golden, tmp_path):
    assert len(warnings_past(damage(batch), golden, tmp_path)) == 1


def test_a_record_from_a_big_endian_machine_is_used(batch, golden, tmp_path):
    swapped = {name: array.astype(array.dtype.newbyteorder(">")) for name, array in batch.items()}
    assert warnings_past(framed(npz(swapped)), golden, tmp_path) == []
