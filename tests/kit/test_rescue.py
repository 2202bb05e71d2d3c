"""rescue.py, run as a stranger would run it: a lone copy, on a Python without packages."""

import gzip
import hashlib
import io
import os
import random
import shutil
import subprocess
import sys
import tarfile
import zlib
from dataclasses import replace

import numpy as np
import pytest
from helpers import Archived, either_strand, other_strand, random_bases, random_bytes, tree, write_file, write_reads

import dnarchive
from dnarchive import PoolSettings, make_channel, parse_primers
from dnarchive.bases import to_letters
from dnarchive.codes import reed_solomon
from dnarchive.format.compression import Method
from dnarchive.format.constraints import Constraints
from dnarchive.format.descriptor import Descriptor
from dnarchive.format.frame import write_frame
from dnarchive.format.manifest import Entry, encode_manifest
from dnarchive.format.pool import make_pool
from dnarchive.kit import rescue

ONE_PERCENT = {"substitution": 0.0053, "insertion": 0.0002, "deletion": 0.0045}
# The weakest inner code that the format allows: 2 half-markers, 3 checks and a checksum of 8 bits.
DENSE = Descriptor(length=150, period=150, columns=17, checksum_bits=8, seed_bits=7, data_oligos=200, parity_oligos=20)
PLAIN = Descriptor(length=150, period=24, columns=14, checksum_bits=16, seed_bits=8, data_oligos=200, parity_oligos=20)
posix = pytest.mark.skipif(sys.platform != "linux", reason="needs links, modes and names of any bytes")


class Kit:
    def __init__(self, folder):
        self.folder, self.out = folder, folder / "deep/out"
        self.script = shutil.copy(rescue.__file__, folder)

    def command(self, *arguments):
        command = [sys.executable, "-I", "-S", "-X", "utf8", "-W", "error", self.script, *arguments]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False, cwd=self.folder)
        self.said = done.stderr
        assert "Traceback" not in self.said, self.said
        return done.returncode

    def run(self, *reads):
        return self.command(*reads, self.out), tree(self.out)

    def read(self, sequences):
        return self.run(write_reads(self.folder / "sequences.fastq", sequences))


@pytest.fixture
def kit(tmp_path):
    return Kit(tmp_path)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("small"), 2000)


def back(archived):
    return 0, {archived.name: archived.content}


def file(name, content=b"content", mtime=0, **fields):
    entry = Entry(name, mtime, size=len(content), stored_size=len(content), sha256=hashlib.sha256(content).digest())
    return replace(entry, **fields), content


def pool_of(*files, layout=PLAIN):
    """A pool of entries that `archive` might refuse to write."""
    container = write_frame(encode_manifest([entry for entry, _ in files])) + b"".join(data for _, data in files)
    return make_pool(container, hashlib.sha256(container).digest(), layout, 10, Constraints())


def payloads(pool):
    return [to_letters(payload) for chunk in pool.payloads() for payload in chunk]


def solid(*members):
    tar = io.BytesIO()
    with tarfile.open(fileobj=tar, mode="w", format=tarfile.GNU_FORMAT) as writer:
        for name, kind in members:
            member = tarfile.TarInfo(name)
            member.type, member.linkname = kind, ".." if kind in (tarfile.SYMTYPE, tarfile.LNKTYPE) else ""
            writer.addfile(member)
    return deflated(b"a.tar", tar.getvalue(), mtime=2**63)


def deflated(name, content, **fields):
    stored = zlib.compress(content, 9, -15)
    return file(name, content, method=Method(1), stored_size=len(stored), **fields)[0], stored


# Reads


@pytest.mark.slow
def test_30_kb_with_errors_and_a_fifth_lost(kit):
    archived = Archived(kit.folder, 30_000)
    assert kit.run(*archived.simulate(make_channel(**ONE_PERCENT, depth=30, dropout=0.2))) == back(archived)


@pytest.mark.parametrize(("library", "length"), [("pcr", 75), ("pcr", 91), ("ligation", 112), ("ligation", 250)])
def test_pairs(kit, small, library, length):
    channel = make_channel("illumina", library=library, paired=True, read_length=length, depth=10)
    first, second = dnarchive.simulate(small.pool, kit.folder / "r.fastq.gz", channel, seed=1).outputs
    assert kit.run(second, first) == back(small)


@pytest.mark.parametrize("marks", [("/1", "/2"), (".1", ".3"), ("/1:umi", "/2:umi"), (" 1:N:0", " 2:N:0")])
def test_interleaved_mates_that_barely_overlap_behind_barcodes(kit, small, marks):
    rng, text = np.random.default_rng(1), ""
    for number, oligo in enumerate(small.oligos * 2):
        insert = random_bases(12, rng) + oligo[20:170] + random_bases(12, rng)
        text += f">r{number}{marks[0]}\n{insert[:91]}\n>r{number}{marks[1]}\n{other_strand(insert)[:91]}\n"
    assert kit.run(write_file(kit.folder / "reads.fa", text.encode())) == back(small)


def test_long_payloads_of_which_no_read_is_clean(kit):
    archived, rng = Archived(kit.folder, 1500, PoolSettings(length=300)), random.Random(1)
    places = [(oligo, rng.randrange(20, 320)) for oligo in archived.oligos * 6]
    assert kit.read(either_strand([oligo[:at] + oligo[at + 1 :] for oligo, at in places])) == back(archived)
    assert "Piecing" in kit.said


@pytest.mark.parametrize("primers", ["none", "TTGACCAGTCGATACGGCTAAGCTTGC,GCATCAAGTCGCCGTTAC"])
def test_spacers_of_any_length_among_foreign_reads(kit, primers):
    archived, rng = Archived(kit.folder, 1000, PoolSettings(primers=parse_primers(primers))), np.random.default_rng(2)
    reads = [random_bases(rng.integers(40), rng) + oligo + random_bases(30, rng) for oligo in archived.oligos]
    foreign = [random_bases(200, rng) for _ in range(200)] + ["G" * 200, "N" * 200, "ACGT", ""]
    assert kit.read(either_strand(reads + foreign)) == back(archived)


def test_an_untidy_fasta_in_a_folder(kit, small):
    text = "\ufeff" + "".join(f">o\r\n{oligo[:60].lower()}\r\n{oligo[60:]}NN\r\n\r\n" for oligo in small.oligos)
    write_file(kit.folder / "run/lane/reads.txt", gzip.compress(text.encode()))
    write_file(kit.folder / "run/notes.txt", b"Run of Tuesday\n")
    assert kit.run("run") == back(small) and "notes.txt is not FASTQ or FASTA" in kit.said


def test_qualities_that_look_like_headers(kit, small):
    records = (f"@r\n{oligo[:99]}\n{oligo[99:]}\n+r\n{'@' * 99}\n{'>' * len(oligo[99:])}\n" for oligo in small.oligos)
    assert kit.run(write_file(kit.folder / "r.fq", "".join(records).encode())) == back(small)


def test_a_gzip_file_that_is_cut_short(kit, small):
    packed = gzip.compress(small.pool.read_bytes())
    assert kit.run(write_file(kit.folder / "r.gz", packed[:-300])) == back(small) and "r.gz is cut short" in kit.said


# Pools


def test_a_dense_pool_from_noisy_reads(kit):
    content = random_bytes(6500)
    pool = pool_of(file(b"a", content), layout=DENSE)
    assert pool.descriptor.profile.checks == 3
    fasta = "".join(f">{i}\nACACGACGCTCTTCCGATCT{p}AGATCGGAAGAGCACACGTCT\n" for i, p in enumerate(payloads(pool)))
    channel = make_channel(**ONE_PERCENT, depth=20, dropout=0.04)
    dnarchive.simulate(write_file(kit.folder / "p.fasta", fasta.encode()), kit.folder / "r.fastq", channel, seed=1)
    assert kit.run("r.fastq") == (0, {"a": content})


@pytest.mark.parametrize(("wrong", "true_copies", "wrong_copies"), [(10, 1, 5), (20, 2, 1)])
def test_wrong_rows_are_found_by_the_parity_or_by_their_weak_support(kit, wrong, true_copies, wrong_copies):
    content = random_bytes(5000)
    pool = pool_of(file(b"a", content))
    screen, places = Constraints().screen(150), np.arange(wrong) * 7
    true, _ = pool.descriptor.code.encode(places, pool.rows[places], screen)
    false, _ = pool.descriptor.code.encode(places, pool.rows[places] ^ 1, screen)
    others = sorted(set(payloads(pool)) - set(map(to_letters, true)))
    assert kit.read(others * true_copies + [*map(to_letters, false)] * wrong_copies) == (0, {"a": content})


@pytest.mark.slow
def test_two_blocks():
    layout = replace(PLAIN, columns=1, data_oligos=65536, parity_oligos=21)
    table = np.random.default_rng(3).integers(0, 65536, (layout.oligos, 1), np.uint16)
    for block in range(2):
        reed_solomon.encode(table[block::2], layout.block_parity(block))
    rows = dict(enumerate(map(tuple, table.tolist())))
    damaged = {i: row for i, row in rows.items() if not 100 <= i < 118} | {6: (rows[6][0] ^ 1,)}
    assert rescue.repair_rows(rescue.parse_descriptor(layout.number), damaged, 1) == rows


def test_several_archives_keep_their_namesakes_also_in_a_second_run(kit, small):
    other = Archived(kit.folder, 900, PoolSettings(length=100, primers=parse_primers("pair2")), seed=1)
    status, files = kit.read(either_strand(small.oligos + other.oligos))
    later = max(small, other, key=lambda archived: min(rescue.find_descriptors(archived.oligos)))
    label = later.pool.read_text().split("_")[1]
    assert status == 0 and sorted(files.values()) == sorted([small.content, other.content])
    assert files[f"a.{label}.bin"] == later.content
    assert kit.read(other.oligos + small.oligos) == (0, files) and kit.said.count("already there") == 2


def test_a_stray_descriptor_is_only_a_warning_but_a_lost_archive_is_not(kit, small):
    strays = [*map(to_letters, replace(PLAIN, data_oligos=2**25, columns=13).payloads(3, Constraints().screen(150)))]
    assert kit.read(strays[:1] + small.oligos) == back(small) and "stray" in kit.said
    assert kit.read(strays + small.oligos) == (1, back(small)[1]) and "NOT restored: all of archive" in kit.said


def test_too_few_rows_still_give_the_files_that_verify(kit):
    pool = pool_of(file(b"a", random_bytes(1000)), file(b"b", random_bytes(4000)))
    kept = np.r_[2:100, 130:220]  # the manifest has lost its first rows, too
    rows, _ = pool.descriptor.code.encode(kept, pool.rows[kept], Constraints().screen(150))
    assert kit.read([*map(to_letters, [*rows, *pool.descriptor_payloads])]) == (1, {"a": random_bytes(1000)})
    assert "188 of 220 rows found, and at least 200 needed" in kit.said and "NOT restored: b:" in kit.said


def test_a_file_that_differs_from_its_sum_or_size_is_not_written(kit):
    files = file(b"a"), file(b"b", sha256=bytes(32)), deflated(b"c", bytes(10**6), size=10)
    assert kit.read(payloads(pool_of(*files))) == (1, {"a": b"content"})


def test_a_later_format_is_named(kit):
    later = replace(PLAIN, version=2).payloads(3, Constraints().screen(150))
    assert kit.read([*map(to_letters, later)]) == (2, {}) and "it has format 2" in kit.said


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "READS... FOLDER"),
        (["reads.fastq"], "READS... FOLDER"),
        (["reads.fastq", "-o", "out"], "READS... FOLDER"),
        (["reads.fastq", "empty"], "empty is a file. The last argument must be the FOLDER"),
        (["absent.fastq", "out"], "absent.fastq"),
        (["rescue.py", "out"], "rescue.py is not FASTQ or FASTA"),
        (["reads.sam", "out"], "reads.sam is not FASTQ or FASTA"),
        (["empty", "out"], "no reads"),
    ],
)
def test_bad_input_is_named(kit, arguments, cause):
    write_reads(kit.folder / "reads.fastq", ["ACGT" * 50] * 3)
    write_file(kit.folder / "reads.sam", b"@HD\tVN:1.6\nr\t4\t*\t0\t0\t*\t*\t0\t0\tACGT\t*\n")
    write_file(kit.folder / "empty", b"")
    assert kit.command(*arguments) == 2 and cause in kit.said.splitlines()[-1]
    assert sorted(tree(kit.folder)) == ["empty", "reads.fastq", "reads.sam", "rescue.py"]


def test_foreign_reads_are_a_failure_as_in_restore(kit):
    write_reads(kit.folder / "reads.fastq", ["ACGT" * 50] * 3)
    assert kit.command("reads.fastq", "out") == 1 and "No archive was found" in kit.said


# Names


@pytest.mark.parametrize("name", [b"../a", b"d/../../a", b"/a", b"d//a", b"./a", b"d/", b"a\0b", b""])
def test_an_unsafe_name_is_refused(kit, name):
    assert kit.read(payloads(pool_of(file(b"-first"), file(name)))) == (2, {}) and "unsafe name" in kit.said
    assert sorted(tree(kit.folder)) == ["rescue.py", "sequences.fastq"]


@pytest.mark.parametrize(
    "member",
    [("../a", b"0"), ("/a", b"0"), ("..", b"5"), ("hard", b"1"), ("link", b"2"), ("device", b"3"), ("pipe", b"6")],
)
def test_an_unsafe_member_of_a_solid_archive_is_refused(kit, member):
    assert kit.read(payloads(pool_of(solid(("fine", b"0"), member)))) == (2, {}) and "refused" in kit.said
    assert sorted(tree(kit.folder)) == ["rescue.py", "sequences.fastq"]


@posix
def test_nothing_in_the_folder_is_followed_or_overwritten(kit):
    write_file(kit.folder / "elsewhere/kept", b"content")
    write_file(kit.out / "mine", b"another")
    write_file(kit.out / "same", b"content")
    for name, target in {"d": "elsewhere", "dangling": "elsewhere/new", "link": "elsewhere/kept"}.items():
        (kit.out / name).symlink_to(kit.folder / target)
    names = b"d/a", b"dangling", b"link", b"mine", b"new", b"same"
    assert kit.command(write_reads(kit.folder / "r.fastq", payloads(pool_of(*map(file, names)))), kit.out) == 1
    assert kit.said.count("is in the way") == 4 and tree(kit.folder / "elsewhere") == {"kept": b"content"}
    assert [(kit.out / name).read_bytes() for name in ("mine", "new", "same")] == [b"another", b"content", b"content"]


@posix
def test_odd_names_survive_and_print_as_escapes(kit):
    names = b"\x1b[2J\n", b"..\\a", b"C:a", b"caf\xe9", "\u202eé".encode(), b"x" * 255
    assert kit.read(payloads(pool_of(*map(file, names))))[0] == 0
    assert sorted(os.listdir(os.fsencode(kit.out))) == sorted(names)
    assert "\\x1b[2J\\n" in kit.said and kit.said.replace("\n", "").isprintable()


@posix
def test_two_spellings_of_one_file_lose_nothing(tmp_path):
    """A hard link stands in for a file system that ignores case."""
    ours = set()
    assert rescue.write_entries([rescue.Entry(b"A.txt", 0, 0, b"one")], tmp_path, "beef", ours) == 0
    os.link(tmp_path / "A.txt", tmp_path / "a.txt")
    assert rescue.write_entries([rescue.Entry(b"a.txt", 0, 0, b"two")], tmp_path, "beef", ours) == 0
    assert tree(tmp_path) == {"A.txt": b"one", "a.txt": b"one", "a.beef.txt": b"two"}


@pytest.mark.parametrize(
    ("name", "spelt"),
    [
        (b"..\\a", "..%5Ca"),
        (b"C:a", "C%3Aa"),
        (b"nul.txt", "%6Eul.txt"),
        (b"COM1", "%43OM1"),
        (b".. ", "..%20"),
        (b"caf\xe9", "caf%E9"),
        (b"null.txt", "null.txt"),
        (b":" * 100, "%3A" * 83 + "%.beef"),
    ],
)
def test_names_on_windows(monkeypatch, name, spelt):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        first = next(rescue.spellings(name, "beef"))
    assert first == spelt


@posix
@pytest.mark.parametrize("is_solid", [False, True])
def test_times_modes_and_empty_things(kit, is_solid):
    top = kit.folder / "d"
    write_file(top / "run", b"#!/bin/sh\n").chmod(0o755)
    write_file(top / ("long" * 40), b"")
    (top / "void").mkdir()
    for time, path in enumerate([*sorted(top.iterdir()), top]):
        os.utime(path, (0, 10**9 * time - 5))
    dnarchive.archive(top, kit.folder / "pool.fasta", PoolSettings(solid=is_solid))
    assert kit.run("pool.fasta")[0] == 0 and tree(kit.out / "d") == tree(top)
    for path in top, *top.iterdir():
        before, after = path.stat(), (kit.out / path.relative_to(kit.folder)).stat()
        assert (after.st_mtime, after.st_mode & 0o100) == (before.st_mtime, before.st_mode & 0o100)
