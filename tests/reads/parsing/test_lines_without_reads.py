"""Separators between clusters are no damage, and empty records are data without a read."""

import gzip
import struct

import pytest
from read_files import heard, oligos, record, save

from dnarchive.errors import DnarchiveError
from dnarchive.reads import faults
from dnarchive.reads.faults import Loss
from dnarchive.reads.parsing import bam, formats

READS = oligos(30)
LAYOUTS = {"rows": lambda name, read: f"{read}\n", "fasta": lambda name, read: f">{name}\n{read}\n", "fastq": record}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("separator", ["=" * 31, "*****\r", "====\n====", "CLUSTER 7", "== cluster 7 (3 reads) =="])
def test_separators_are_no_damage(layout, separator, tmp_path):
    lines = [f"{separator}\n" * (i % 3 == 0) + LAYOUTS[layout](f"read{i}", read) for i, read in enumerate(READS)]
    assert heard(save(tmp_path, clusters=[*lines, separator])) == (READS, [])


@pytest.mark.parametrize("separator", ["-----", "17", "@strand 4"])
def test_any_heading_may_stand_between_bare_reads(separator, tmp_path):
    assert heard(save(tmp_path, clusters=[f"{separator}\n{read}\n" for read in READS])) == (READS, [])


def test_a_separator_joins_no_reads_and_hides_no_damage(tmp_path):
    assert heard(save(tmp_path, clusters=[f">a\n{READS[0]}\n====\n{READS[1]}\n"])) == (READS[:2], [])
    reads, (warning,) = heard(save(tmp_path, clusters=[f"{READS[0]}\n====\n{READS[1]}?\n{READS[2]}\n"]))
    assert reads == [READS[0], READS[2]] and "line 3" in warning


def bam_record(nibbles):
    size = 2 * len(nibbles)
    body = struct.pack("<iiBBHHHiiii", -1, -1, 2, 0, 0, 0, 4, size, -1, -1, 0) + b"r\0" + nibbles + b"\xff" * size
    return struct.pack("<i", len(body)) + body


SAM = b"r\t4\t*\t0\t0\t*\t*\t0\t0\t%s\t*\n"
FIRST_AND_EMPTY = {
    "fastq": (b"@r\nACGT\n+\nFFFF\n", b"@\n\n+\n\n"),
    "fasta": (b">r\nACGT\n", b">\n"),
    "rows": (b"ACGT\n", b"=\n"),
    "sam": (SAM % b"ACGT", SAM % b"*"),
    "bam": (bam.BAM_MAGIC + bytes(8) + bam_record(b"\x12\x48"), bam_record(b"")),
}


@pytest.fixture
def low_limits(monkeypatch):
    monkeypatch.setattr(faults, "MAX_BARREN_LINES", 2000)
    monkeypatch.setattr(bam, "MAX_BARREN_BYTES", 2000)
    monkeypatch.setattr(bam, "STEP_BYTES", 1000)


@pytest.mark.parametrize("layout", FIRST_AND_EMPTY)
def test_empty_records_reach_the_limit(layout, low_limits, tmp_path, monkeypatch):
    if layout == "sam":  # the others' lines are so short that they end their chunks
        monkeypatch.setattr(formats, "CHUNK_BYTES", 1000)
    first, empty = FIRST_AND_EMPTY[layout]
    members = [gzip.compress(part) for part in (first, *[empty * 20_000] * 9, first)]
    reads, (warning,) = heard(save(tmp_path, reads=b"".join(members)))
    assert reads == ["ACGT"] and "no read in" in warning and isinstance(warning, Loss)


def test_a_file_of_only_empty_records_holds_no_reads(tmp_path):
    with pytest.raises(DnarchiveError, match="No reads were found"):
        heard(save(tmp_path, reads=b"@r\n\n+\n\n" * 100))
