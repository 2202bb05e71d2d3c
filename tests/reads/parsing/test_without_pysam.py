"""Windows has no pysam. BAM needs none, and CRAM gets advice."""

import struct
import sys

import pytest
from Bio import bgzf
from read_files import heard, load, oligos, save

from dnarchive.errors import DnarchiveError


@pytest.fixture(autouse=True)
def no_pysam(monkeypatch):
    monkeypatch.setitem(sys.modules, "pysam", None)


def unmapped_record(name, bases):
    nibbles = bytes.fromhex(bases.translate(str.maketrans("ACGT", "1248")) + "0" * (len(bases) % 2))
    fixed = struct.pack("<iiBBHHHIiii", -1, -1, len(name) + 1, 0, 4680, 0, 4, len(bases), -1, -1, 0)
    body = fixed + name.encode() + b"\0" + nibbles + bytes([30]) * len(bases)
    return struct.pack("<I", len(body)) + body


def test_bam_is_read(tmp_path):
    reads = oligos(500)
    with bgzf.BgzfWriter(tmp_path / "a.bam") as file:
        file.write(b"BAM\1" + bytes(8) + b"".join(unmapped_record(f"r{i}", read) for i, read in enumerate(reads)))
    assert heard(tmp_path / "a.bam") == (reads, [])


@pytest.mark.parametrize(("system", "advice"), [("win32", "on Windows.*FASTQ or BAM"), ("darwin", "pip install pysam")])
def test_cram_gets_advice_that_suits_the_system(tmp_path, monkeypatch, system, advice):
    path = save(tmp_path, a=b"CRAM\3\0" + bytes(100)) / "a"
    monkeypatch.setattr(sys, "platform", system)
    with pytest.raises(DnarchiveError, match=advice):
        load(path)
