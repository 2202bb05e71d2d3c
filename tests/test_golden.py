"""Pools, reads and a state folder of format 1. Every later version must restore them: never write them anew."""

import gzip
import hashlib
import json
import shutil
import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

import pytest
from helpers import tree, write_file, write_reads

import dnarchive
from dnarchive.kit import rescue

GOLDEN = Path(__file__).with_name("golden")
EXPECTED = json.loads((GOLDEN / "expected.json").read_text(encoding="utf-8"))


def digests(files):
    return {name: None if content is None else hashlib.sha256(content).hexdigest() for name, content in files.items()}


@pytest.mark.parametrize("source", ["pool.fasta.gz", "reads.fastq.gz"])
@pytest.mark.parametrize("name", EXPECTED)
def test_restore_reads_format_1(tmp_path, name, source):
    assert dnarchive.restore(GOLDEN / name / source, tmp_path).complete
    assert digests(tree(tmp_path)) == EXPECTED[name]


@pytest.mark.parametrize("name", EXPECTED)
def test_rescue_reads_format_1(tmp_path, name):
    script = shutil.copy(rescue.__file__, tmp_path)
    subprocess.run([sys.executable, "-I", "-S", script, GOLDEN / name / "pool.fasta.gz", tmp_path / "out"], check=True)
    assert digests(tree(tmp_path / "out")) == EXPECTED[name]


def test_restore_reads_a_collection_with_an_encrypted_addition(tmp_path):
    folder = GOLDEN / "collection"
    assert dnarchive.restore(folder / "pool.fasta.gz", tmp_path, identities=folder / "key.txt").complete
    assert digests(tree(tmp_path)) == json.loads((folder / "expected.json").read_text(encoding="utf-8"))


def test_a_catalogue_of_version_1_takes_an_addition(tmp_path):
    catalogue = shutil.copy(GOLDEN / "collection/catalogue-1.json", tmp_path)
    dnarchive.archive(write_file(tmp_path / "new.txt", b"new"), tmp_path / "pool.fasta", catalogue=catalogue)
    assert dnarchive.restore(
        [GOLDEN / "collection/pool.fasta.gz", tmp_path / "pool.fasta"], None, catalogue=catalogue
    ).complete
    assert [one.pair for one in dnarchive.find("*", catalogue).matches] == ["c4", "c3", "c3", "c1", "c2"]


def test_a_state_folder_still_opens(tmp_path):
    write_file(tmp_path / "state/journal", gzip.decompress((GOLDEN / "tree/journal.gz").read_bytes()))
    foreign = write_reads(tmp_path / "reads.fastq", ["ACGT" * 40])
    (archive,) = dnarchive.restore(foreign, tmp_path / "out", state=tmp_path / "state").archives
    assert archive.complete and digests(tree(tmp_path / "out")) == EXPECTED["tree"]
    assert archive.decoded_by.unrecorded and sum(astuple(archive.decoded_by)) == archive.oligos


@pytest.mark.parametrize("release", ["13c8042", "42fb608", "42fb608-watch"])
def test_a_restore_that_a_release_left_unfinished_goes_on(tmp_path, release):
    """Each state holds the first 40 reads, which are given again."""
    write_file(tmp_path / "state/journal", gzip.decompress((GOLDEN / f"states/{release}.gz").read_bytes()))
    lines = gzip.decompress((GOLDEN / "tree/reads.fastq.gz").read_bytes()).splitlines(keepends=True)
    foreign = write_reads(tmp_path / "foreign.fastq", ["ACGT" * 40])
    kept = dnarchive.restore(foreign, None, state=tmp_path / "state")
    assert kept.reads == 41 and kept.archives[0].oligos_found and not kept.complete
    write_file(tmp_path / "run/first.fastq", b"".join(lines[:160]))
    write_file(tmp_path / "run/second.fastq", b"".join(lines[160:]))
    result = dnarchive.restore(tmp_path / "run", tmp_path / "out", state=tmp_path / "state")
    assert result.reads == 1 + len(lines) // 4 and digests(tree(tmp_path / "out")) == EXPECTED["tree"]
