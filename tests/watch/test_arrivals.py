import builtins
import bz2
import gzip
import io
import lzma
import shutil
import tarfile

import pytest
from read_files import CASAVA, UUID, Log, append, as_bam, oligos, record, save, single_records, spelt
from systems import deep_folder

from dnarchive.reads import faults
from dnarchive.reads.counting.known_reads import KnownReads
from dnarchive.reads.faults import Loss
from dnarchive.watch import growing_files
from dnarchive.watch.arrivals import Arrivals
from dnarchive.watch.run_folders import RunFolder

READS = oligos(900)
NAMES = [UUID.format(i=i) for i in range(1, len(READS) + 1)]
RECORDS = single_records(READS, UUID)


class Follower:
    def __init__(self, folder, left_alone=()):
        self.log, self.known, self.reads = Log(), KnownReads(one_by_one=True), []
        self.arrivals = Arrivals([RunFolder(folder, left_alone)], self.log)

    def look(self, **options):
        """Gives all the reads so far."""
        self.arrivals.look()
        for fresh in self.arrivals.new_reads(self.known, **options):
            self.reads += [spelt(fresh.reads[read]) for read in range(len(fresh.reads))]
        return self.reads

    def end(self):
        self.look(leave_nothing=True, is_final=True)
        self.arrivals.tell_of_faults()
        return self.reads, self.log.warnings


def text(records):
    return "".join(records).encode()


def forms(folder, count):
    fastq, members = text(RECORDS[:count]), (text(RECORDS[at : min(at + 2, count)]) for at in range(0, count, 2))
    return {
        "fastq": fastq,
        "crlf": fastq.replace(b"\n", b"\r\n"),
        "gzip": gzip.compress(fastq),
        "members": b"".join(map(gzip.compress, members)),
        "bzip2": bz2.compress(fastq),
        "xz": lzma.compress(fastq),
        "bam": as_bam(folder, zip(NAMES[:count], READS, strict=False)),
        "fasta": text(f">r{i}\n{read[:80]}\n{read[80:]}\n" for i, read in enumerate(READS[:count])),
        "rows": text(f"{read}\n" for read in READS[:count]),
    }


@pytest.mark.slow
@pytest.mark.parametrize("form", ["fastq", "crlf", "gzip", "members", "bzip2", "xz", "bam", "fasta", "rows"])
@pytest.mark.parametrize(("count", "step"), [(4, 1), (900, 9973)], ids=["every byte", "several blocks"])
def test_a_file_may_stall_anywhere(tmp_path, form, count, step):
    content, follower = forms(tmp_path, count)[form], Follower(tmp_path)
    for start in range(-step, len(content), step):
        append(tmp_path / "reads", content[max(start, 0) : start + step])
        so_far = follower.look(leave_nothing=True)
        assert so_far == READS[: len(so_far)]
    assert len(follower.reads) == count - (form == "fasta")  # whose last read might have more lines
    assert follower.end() == (READS[:count], [])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_only_what_is_new_is_read(tmp_path, monkeypatch, pack):
    sizes, follower, next_bytes = [], Follower(tmp_path), growing_files.Tail._next_bytes
    monkeypatch.setattr(
        growing_files.Tail, "_next_bytes", lambda self: sizes.append(len(data := next_bytes(self))) or data
    )
    for start in range(0, 900, 30):
        path = append(tmp_path / "all.fastq", pack(text(RECORDS[start : start + 30])))
        assert follower.look() == READS[: start + 30]
    looks = len(sizes)
    assert follower.end() == (READS, []) and sum(sizes) == path.stat().st_size and len(sizes) == looks


@pytest.mark.parametrize("name", [UUID, "read{i}", "r_{i}"])
def test_files_that_are_renamed_copied_replaced_or_deleted(tmp_path, name):
    records, follower = single_records(READS, name), Follower(tmp_path)
    packed = gzip.compress(text(records[:100]))
    append(tmp_path / "a.tmp", packed[:3000])
    assert 0 < len(follower.look()) < 100
    append(tmp_path / "a.tmp", packed[3000:]).rename(tmp_path / "a.fastq.gz")
    assert follower.look() == READS[:100]
    shutil.copy(tmp_path / "a.fastq.gz", tmp_path / "copy.fastq.gz")
    save(tmp_path, **{"a.fastq.gz": gzip.compress(text(records[50:300])), ".b.fastq.Xy12ab": records[300:350]})
    assert follower.look() == READS[:300]
    append(tmp_path / ".b.fastq.Xy12ab", records[350:400]).rename(tmp_path / "b.fastq")
    save(tmp_path, **{"a.fastq.gz": gzip.compress(text(records[400:410]))[:-9]})
    follower.look()
    (tmp_path / "a.fastq.gz").unlink()
    reads, warnings = follower.end()
    assert sorted(reads) in (sorted(READS[:409]), sorted(READS[:410])) and not warnings


def test_unnamed_reads_count_by_their_place(tmp_path):
    follower = Follower(save(tmp_path, a=[f"{READS[0]}\n"] * 3))
    follower.look()
    append(tmp_path / "a", [f"{READS[0]}\n"]).rename(tmp_path / "b")
    assert follower.look() == [READS[0]] * 4


def test_the_same_reads_as_bam_and_basecalled_again(tmp_path):
    follower = Follower(save(tmp_path, **{"fastq_pass/0.fastq": RECORDS[:100]}))
    follower.look()
    save(tmp_path, **{"bam_pass/0.bam": as_bam(tmp_path, zip(NAMES[:120], READS, strict=False))})
    save(tmp_path, **{"sup/0.fastq": single_records([read[:70] + read[71:] for read in READS[:120]], UUID)})
    assert follower.end() == (READS[:120], [])


def test_other_reads_under_the_same_names_all_count(tmp_path):
    follower = Follower(save(tmp_path, a=RECORDS[:100], b=single_records(READS[100:200], UUID), c=RECORDS[:100]))
    assert follower.look() == READS[:200]


def test_duplex_parents_wait_for_their_read(tmp_path):
    parents = [record(f"{name} dx:i:-1", read) for name, read in zip(NAMES[:4], READS, strict=False)]
    follower = Follower(save(tmp_path, a=[*parents, record(f"{NAMES[4]} dx:i:0", READS[4])]))
    assert follower.look() == [READS[4]]
    save(tmp_path, b=[record(f"{NAMES[0]};{NAMES[1]} dx:i:1", READS[5])])
    assert follower.end()[0] == [READS[4], READS[5], READS[2], READS[3]]


def test_untagged_reads_do_not_wait_unless_they_are_named_as_parents(tmp_path):
    follower = Follower(save(tmp_path, a=[record(f"{NAMES[0]};{NAMES[1]}", READS[9]), RECORDS[0], RECORDS[2]]))
    assert follower.look() == [READS[9], READS[2]]
    save(tmp_path, b=[RECORDS[1], RECORDS[3]])
    assert follower.end()[0] == [READS[9], READS[2], READS[3]]


@pytest.mark.parametrize("form", ["fastq", "gzip", "bam"])
def test_a_cut_file_is_truncated_only_once_the_run_has_ended(tmp_path, form):
    content = forms(tmp_path, 900)[form]
    follower = Follower(save(tmp_path, cut=content[: -28 if form == "bam" else -2000]))
    assert len(follower.look(leave_nothing=True)) > 800 and not follower.log.warnings
    assert follower.arrivals.has_unfinished_files
    reads, (warning,) = follower.end()
    assert reads == READS[: len(reads)] and isinstance(warning, Loss) and "truncated" in warning


@pytest.mark.parametrize("form", ["members", "bam"])
def test_reads_after_damage_are_used_at_once_and_it_is_told_at_the_end(tmp_path, form):
    content = bytearray(forms(tmp_path, 900)[form])
    content[5000:5040] = bytes(40)
    follower = Follower(save(tmp_path, bad=bytes(content)))
    follower.look()
    assert follower.look()[-1] == READS[-1] and not follower.log.warnings
    reads, warnings = follower.end()
    assert 400 < len(reads) == len(set(reads)) < 900 and "corrupt" in warnings[0]


def test_a_container_is_read_whole(tmp_path):
    with tarfile.open(tmp_path / "run.tar.gz", "w:gz") as container:
        member = tarfile.TarInfo("a.fastq")
        member.size = len(content := text(RECORDS))
        container.addfile(member, io.BytesIO(content))
    follower = Follower(tmp_path)
    follower.look()
    assert follower.look() == READS and follower.end() == (READS, [])


def test_other_files_and_our_own_are_passed_over_in_silence(tmp_path):
    others = {
        "pod5/a.pod5": b"\x8bPOD\r\n\x1a\n" + bytes(99),
        "b.pod5": b"\x8bPOD\r\n\x1a\n" + bytes(99),
        "bam_pass/a.bam.bai": b"BAI\1" + bytes(12),
        "sequencing_summary.txt": ["read_id\tchannel\n", *(f"{name}\t7\n" for name in NAMES * 2)],
        "report.html": ["<html>\n</html>\n"],
        "fastq_fail/empty.fastq.gz": b"",
        "restored/stored.fastq": RECORDS[10:20],
        "journal": RECORDS[20:30],
    }
    save(tmp_path, **others, **{"fastq_pass/barcode01/a.fastq": RECORDS[:10]})
    (tmp_path / "loop").symlink_to(tmp_path)
    follower = Follower(tmp_path, [tmp_path / "restored", tmp_path / "journal", tmp_path])
    follower.look()
    append(tmp_path / "sequencing_summary.txt", ["more\t1\n"])
    assert not follower.arrivals.look() and follower.end() == (READS[:10], [])


def test_a_locked_file_is_tried_again_and_none_stays_open(tmp_path, monkeypatch):
    follower, opened, locked = Follower(save(tmp_path, a=RECORDS[:10], b=RECORDS[10:20])), [], {"a", "b"}

    def windows_open(path, mode):
        if path[-1] in locked:
            raise PermissionError(13, "Permission denied")
        opened.append(builtins.open(path, mode))  # noqa: SIM115
        return opened[-1]

    monkeypatch.setattr(growing_files, "open", windows_open, raising=False)
    assert not follower.look() and not follower.log.warnings
    locked.remove("a")
    for fresh in follower.arrivals.new_reads(follower.known):
        assert len(fresh.reads) and all(file.closed for file in opened)
    (warning,) = follower.end()[1]
    assert opened and isinstance(warning, Loss) and "b: Permission denied" in warning


def test_short_reads_get_a_word_on_mates(tmp_path):
    (warning,) = Follower(save(tmp_path, a=single_records(READS[:5], CASAVA))).end()[1]
    assert "mates" in warning


@pytest.mark.slow
def test_a_very_deep_folder(tmp_path):
    with deep_folder(tmp_path, 1200) as (top, bottom):
        save(bottom, reads=RECORDS[:5])
        assert Follower(top).end() == (READS[:5], [])


def test_qualities_of_another_length_in_a_growing_file(tmp_path):
    follower = Follower(tmp_path)
    for entry in RECORDS[:9]:
        append(tmp_path / "reads", [entry[:-1] + "FFF\n"])
        follower.look()
    assert follower.reads == READS[:9]
    reads, (warning,) = follower.end()
    assert reads == READS[:9] and "not as long as the bases" in warning


def test_empty_records_end_the_following_of_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(faults, "MAX_BARREN_LINES", 2000)
    tail = growing_files.Tail(str(append(tmp_path / "reads", RECORDS[:5])))
    assert sum(map(len, tail.new_records())) == 5
    append(tmp_path / "reads", b"@\n\n+\n\n" * 1000)
    assert not list(tail.new_records()) and tail.is_stuck


def test_the_pools_own_file_is_no_run(tmp_path):
    design = [f">dnarchive_4be5_{number:03}\n{read}\n" for number, read in enumerate(READS[100:200], 1)]
    reads, warnings = Follower(save(tmp_path, **{"reference.fasta": design, "0.fastq": RECORDS[:10]})).end()
    assert reads == READS[:10] and len(warnings) == 1 and "a design, not reads" in warnings[0]
