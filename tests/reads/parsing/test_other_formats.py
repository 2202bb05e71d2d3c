"""A format that is not read is named, with the tool that converts it, wherever the file is."""

import gzip
import io
import random
import tarfile

import pytest
from read_files import heard, oligos, save, single_records

from dnarchive.errors import DnarchiveError
from dnarchive.reads.faults import Loss
from dnarchive.reads.find_sources import find_sources

READS = oligos(20)
FASTQ = single_records(READS)
NOISE = random.Random(0).randbytes(2000)


def tarred(name, content):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo(name)
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


CASES = {
    "s_R1_001.fastq.ora": (NOISE, "ORA", "orad"),
    "SRR1": (b"NCBI.sra" + NOISE, "SRA", "fasterq-dump"),
    "s.pod5": (b"\x8bPOD" + NOISE, "POD5", "dorado"),
    "s.fast5": (b"\x89HDF" + NOISE, "FAST5", "pod5 convert"),
    "s.blow5": (b"BLOW5\1" + NOISE, "BLOW5", "buttery-eel"),
    "pod5_skip/s.pod5": (b"\x8bPOD" + NOISE, "not basecalled", "dorado"),
    "s.bax.h5": (b"\x89HDF" + NOISE, "PacBio", "bax2bam"),
    "L001_1.cbcl": (NOISE, "CBCL", "bcl-convert"),
    "s_1_1101.bcl.gz": (gzip.compress(NOISE), "BCL", "bcl2fastq"),
    "s.scf": (b".scf" + NOISE, "SCF", "extract_fastq"),
    "s.spring": (tarred("cp.bin", NOISE), "Spring", "spring -d"),
    "s.fq.genozip": (b"\x27\x05\x20\x12" + NOISE, "Genozip", "genounzip"),
    "s.7z": (b"7z\xbc\xaf" + NOISE, "7z", "7z x"),
    "s.7z.002": (NOISE, "7z", "7z x"),
    "s.rar": (b"Rar!\x1a" + NOISE, "RAR", "unrar"),
    "s.fastq.gz.gpg": (NOISE, "GPG", "gpg -d"),
    "s.fastq.gz": (b"<!DOCTYPE html>\n<html>", "web page", "Download"),
    "s.tar": (tarred("s.fastq.ora", NOISE), "ORA", "orad"),
}
BASECALLED = {"s.pod5", "s.fast5", "s.blow5"}  # if there are reads beside them


@pytest.mark.parametrize("name", CASES)
def test_the_format_and_its_tool_are_named(name, tmp_path):
    content, what, tool = CASES[name]
    save(tmp_path, **{name: content, "md5.txt": b"d41d8cd98f00b204  s\n"})
    for path in tmp_path / name, tmp_path:
        with pytest.raises(DnarchiveError, match=f"{what}.*{tool}") as refusal:
            find_sources([path])
        assert "No reads" not in str(refusal.value)
    reads, warnings = heard(save(tmp_path, **{"other.fastq": FASTQ}))
    (warning,) = (one for one in warnings if tool in one)
    assert reads == READS and what in warning and isinstance(warning, Loss) == (name not in BASECALLED)


@pytest.mark.parametrize(
    ("converted", "count", "is_loss"), [("s.fastq", 20, False), ("s.fastq", 1, True), ("rerun/s.fastq", 20, True)]
)
def test_a_file_that_has_been_converted_is_no_loss(converted, count, is_loss, tmp_path):
    reads, (warning,) = heard(save(tmp_path, **{"s.fastq.ora": NOISE, converted: FASTQ[:count]}))
    assert reads == READS[:count] and isinstance(warning, Loss) == is_loss


def test_content_counts_for_more_than_a_name(tmp_path):
    assert heard(save(tmp_path, **{"s.fastq.ora": FASTQ})) == (READS, [])
