"""Files of every kind, whole and damaged, through `find_sources` and `read_batches`."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import random
import sys
import threading
import zipfile
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from read_files import Log, pipe_in, symbols_in
from read_files import heard as load
from systems import deep_folder, needs_posix
from xopen import xopen

from dnarchive.bases import QUALITY_SHIFT, to_letters
from dnarchive.errors import DnarchiveError
from dnarchive.reads.cut_sources import pieces_of
from dnarchive.reads.faults import MAX_READ_BASES, MAX_WARNINGS, Loss
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.parsing import fast_path, formats

quick = settings(max_examples=60)


def random_reads(count, length=100, seed=0):
    rng = random.Random(seed)
    return ["".join(rng.choices("ACGT", k=length)) for _ in range(count)]


READS = random_reads(60)
SCORES = [2 + 7 * i % 39 for i in range(100)]


def fastq(reads=READS, offset=33, scores=SCORES, name="read"):
    letters = "".join(chr(offset + score) for score in scores)
    return "".join(f"@{name}{i}\n{read}\n+\n{letters[: len(read)]}\n" for i, read in enumerate(reads))


def fasta(reads=READS):
    return "".join(f">oligo{i}\n{read}\n" for i, read in enumerate(reads))


def zstd(data):
    packed = io.BytesIO()
    packed.close = lambda: None
    with xopen(packed, "wb", format="zst", threads=0) as file:
        file.write(data)
    return packed.getvalue()


def zipped(name, data):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", "Our order\n")
        archive.writestr(name, data)
    return packed.getvalue()


def wrapped(text):
    return "".join(line[i : i + 30] + "\n" for line in text.split() for i in range(0, len(line), 30))


COMPRESSORS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstd}
SAVED_AS = {
    "clean": str.encode,
    "lower case": lambda text: text.lower().encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no last line break": lambda text: text.rstrip().encode(),
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without mark": lambda text: text.encode("utf-16-be"),
    **{name: lambda text, pack=pack: pack(text.encode()) for name, pack in COMPRESSORS.items()},
}
TWIST = "name,sequence\n" + "".join(f"oligo_{i},{read}\n" for i, read in enumerate(READS))
TEXTS = {
    "fastq": fastq(),
    "fasta": fasta(),
    "wrapped fastq": wrapped(fastq()),
    "wrapped fasta": wrapped(fasta()),
    "empty reads": fastq(["", *READS[:9], "", *READS[9:]]),
    "tags": "".join(f"@r{i} a=b\tqs:i:9 c@d\n{read}\n+\n{'5' * 100}\n" for i, read in enumerate(READS)),
    "lines": "\n".join(READS) + "\n",
    "sheet": TWIST,
}


@pytest.fixture
def write(tmp_path):
    def write(data, name="reads.dat"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return path

    return write


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("kind", TEXTS)
def test_every_spelling_gives_the_same_reads(kind, saved, write, monkeypatch):
    data = SAVED_AS[saved](TEXTS[kind])
    assert load(write(data)) == (READS, [])
    monkeypatch.setattr(formats, "CHUNK_BYTES", 333)
    pipe_in(monkeypatch, data)
    assert load("-") == (READS, [])


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize(
    ("offset", "scores", "phred"),
    [
        (33, SCORES, SCORES),
        (64, SCORES, SCORES),
        (64, [-5, 0, 10, 40], [1, 3, 10, 40]),
        (33, [40] * 4, [40] * 4),
        (33, [90, 40, 50, 90], [90, 40, 50, 90]),
        (33, [40, 50, 45, 30], [40, 50, 45, 30]),
    ],
)
def test_quality_scales(offset, scores, phred, fast, write, monkeypatch):
    if fast:
        monkeypatch.setattr(fast_path, "MIN_CHUNK_BYTES", 0)
    reads = [read[: len(scores)] for read in READS]
    symbols = symbols_in(write(fastq(reads, offset, scores, name="a" * 40)))
    assert list(symbols[0] >> QUALITY_SHIFT) == [min(31, 1 + score // 2) for score in phred]


def test_ambiguous_letters_are_unknown(write):
    assert load(write(fasta(["ACGTACGTNRY.-u"]))) == (["ACGTACGTNNNNNT"], [])


def test_a_facility_folder(write, tmp_path):
    write(fastq(READS[30:], name="late"), "run/b/reads.txt")
    first = write(gzip.compress(fastq(READS[:30]).encode()), "run/a/S1_R1_001.fastq.gz")
    clutter = {
        "S1_I1_001.fastq": fastq(["ACGTACGT"] * 30),
        "report.html": "<html>\n<p\n>\nA report</p></html>\n",
        "md5.txt": "d41d8cd98f00b204e9800998ecf8427e  reads.txt\n",
        "SampleSheet.csv": "[Settings]\nAdapter,AGATCGGAAGAGCACACGTCTGAACTCCAGTCA\n[Data]\nS1,ACGTACGT\n",
        "signal.pod5": b"\x8bPOD\r\n\x1a\n" + random.Random(0).randbytes(5000),
        ".DS_Store": b"\0\0\0\1Bud1" + bytes(100),
        "empty.fastq": "",
    }
    for name, content in clutter.items():
        write(content, f"run/{name}")
    with suppress(OSError):  # on Windows, not everyone may make a link
        (tmp_path / "run/loop").symlink_to(tmp_path / "run")
    reads, warnings = load(tmp_path / "run", first)
    assert reads == READS
    assert len(warnings) == len(clutter)
    assert all(name in "".join(warnings) for name in clutter)


def test_without_inodes_each_file_is_read_once(write, tmp_path, no_inodes):
    first = write(fastq(), "run/a.fastq")
    write(b"\0\5\x16\7" + bytes(100), "run/._a.fastq")
    reads, (warning,) = load(tmp_path / "run", first)
    assert reads == READS and "._a.fastq" in warning and not isinstance(warning, Loss)


@pytest.mark.slow
def test_a_very_deep_folder(tmp_path):
    with deep_folder(tmp_path, 1200) as (top, bottom):
        (bottom / "reads").write_text(fastq())
        assert load(top) == (READS, [])


def test_many_files_of_one_kind_get_one_line(write, tmp_path):
    write(fastq(), "run/fastq_pass/a.fastq")
    for number in range(300):
        write(b"\x8bPOD\r\n\x1a\n", f"run/pod5/{number}.pod5")
        write(gzip.compress(b""), f"run/fastq_pass/barcode{number}/a.fastq.gz")
        write(b"BAI\1", f"run/bam_pass/{number}.bam.bai")
    reads, warnings = load(tmp_path / "run")
    assert reads == READS and len(warnings) == 3 and all("and 299 more like it" in line for line in warnings)
    with pytest.raises(DnarchiveError, match="0.pod5.*POD5.*basecall"):
        find_sources([tmp_path / "run/pod5"])


def test_refusals_name_the_cause(write, tmp_path):
    with pytest.raises(DnarchiveError, match="Cannot read .*absent.*Check"):
        find_sources([tmp_path / "absent"])
    with pytest.raises(DnarchiveError, match="signal.pod5.*basecall"):
        find_sources([write(b"\x8bPOD\r\n\x1a\n", "signal.pod5")])
    with pytest.raises(DnarchiveError, match="No reads were found"):
        find_sources([write("Notes", "run/notes.txt").parent])


@needs_posix
def test_a_named_pipe_is_read_once(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    (source,) = find_sources([path])
    assert (source.is_stream, source.size) == (True, None)
    threading.Thread(target=path.write_bytes, args=[gzip.compress(fastq().encode())], daemon=True).start()
    assert load(path) == (READS, [])


@pytest.mark.parametrize("text", [fasta(), wrapped(fasta()), fastq(scores=[31] * 100), fastq().replace("\n", "\r\n")])
@pytest.mark.parametrize("piece_bytes", [7, 1000])
def test_pieces_give_each_read_once(text, piece_bytes, write):
    path, log = write(text), Log()
    sources = pickle.loads(pickle.dumps(pieces_of(*find_sources([path]), piece_bytes)))
    assert len(set(sources)) == len(sources) > 5
    assert [to_letters(read) for read in symbols_in(path, log=log, piece_bytes=piece_bytes)] == READS
    assert (log.warnings, log.done) == ([], len(text))


@pytest.mark.parametrize("name", COMPRESSORS)
def test_a_truncated_member_costs_only_its_own_reads(name, write):
    members = [COMPRESSORS[name](fastq(READS[i : i + 20], name=f"r{i}_").encode()) for i in (0, 20, 40)]
    reads, warnings = load(write(members[0] + members[1][:-300]))
    assert reads == READS[: len(reads)] and len(reads) >= 20
    assert "truncated" in warnings[0] and "reads.dat, by byte" in warnings[0]
    reads, warnings = load(write(members[0] + members[1][:-300] + members[2]))
    assert (reads[:20], reads[-20:]) == (READS[:20], READS[40:])
    assert name in warnings[0]


@pytest.mark.parametrize("name", ["gzip", "xz"])
def test_text_just_before_damage_is_kept(name, write):
    data = bytearray(COMPRESSORS[name](fastq().encode()))
    data[-6] ^= 1
    reads, warnings = load(write(bytes(data)))
    assert reads == READS and "corrupt" in warnings[0]


def test_warnings_are_capped_and_give_the_line(write):
    reads, warnings = load(write(fastq().replace("\n@", "\njunk\x1b\n@")))
    assert reads == READS
    assert len(warnings) == MAX_WARNINGS + 1 and "49 more" in warnings[-1]
    assert "reads.dat, line 6:" in warnings[1]


@pytest.mark.parametrize("layout", [fastq, fasta])
def test_damage_anywhere_spares_the_other_reads(layout, write, monkeypatch):
    text = layout(READS[:12]).encode()
    ends = [len(layout(READS[:count])) for count in range(13)]

    @quick
    @given(st.integers(0, len(text)), st.integers(0, 500), st.binary(max_size=20), st.integers(50, 3000))
    def check(start, length, junk, chunk_bytes):
        monkeypatch.setattr(formats, "CHUNK_BYTES", chunk_bytes)
        reads, _ = load(write(text[:start] + b"\0" + junk + text[start + length :] + layout(READS[12:14]).encode()))
        whole = [READS[i] for i in range(12) if ends[i + 1] <= start or ends[i] >= start + length]
        assert [read for read in reads if read in whole] == whole

    check()


def test_arbitrary_bytes_are_read_or_refused(write):
    starts = [b"", b"@r\nACGT\n+\n", b">r\nACGT\n", b"ACGT\n", b"PK\3\4", b"\x1f\x8b\x08", b"BZh", b"\xff\xfe"]
    pieces = st.sampled_from([b"\n", b"\r", b"@", b"+", b">", b"ACGT", b" ", b"\0", b"\x85", b"\xa0", b","])

    @settings(quick, max_examples=300)
    @given(st.sampled_from(starts), st.lists(pieces | st.binary(max_size=3), max_size=30))
    def check(start, rest):
        path = write(start + b"".join(rest))
        try:
            reads, _ = load(path)
        except DnarchiveError as error:
            assert path.name in str(error)
        else:
            assert sum(map(len, reads)) <= path.stat().st_size

    check()


@pytest.mark.parametrize("start", [b"@r\n", b">r\n", b"", b">r\nACGT\n>s\n"])
def test_an_endless_line_is_refused_early(start, monkeypatch):
    member = gzip.compress(b"ACGT" * (1 << 20), 1)
    pipe_in(monkeypatch, gzip.compress(start) + member * 250)
    log = Log()
    with pytest.raises(DnarchiveError, match="longer than the limit"):
        symbols_in("-", log=log)
    assert log.done < 20 * len(member)


def test_the_limit_on_a_read_is_exact(write):
    assert len(symbols_in(write(fasta(["A" * MAX_READ_BASES])))[0]) == MAX_READ_BASES
    with pytest.raises(DnarchiveError, match="5,000,000"):
        load(write(fasta(["A" * (MAX_READ_BASES + 1)])))


@pytest.mark.parametrize("filling", [bytes(4), b"AC:F"])
def test_a_long_stretch_of_junk_is_damage_and_no_long_read(filling, write):
    data = fastq(READS[:30]).encode() + filling * (5 << 20) + fastq(READS[30:], name="b").encode()
    reads, warnings = load(write(data))
    assert reads == READS and "line 121" in warnings[0]


def test_sheets_as_spreadsheets_save_them(write):
    @quick
    @given(
        st.sampled_from(",;\t"),
        st.sampled_from(["", '"']),
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "mac-roman"]),
        st.lists(st.sampled_from([["Commande d'été", ""], ["", ""], []]), max_size=3),
        st.booleans(),
    )
    def check(separator, quote, encoding, title_rows, zip_it):
        rows = [*title_rows, ["SequenceName", "Sequence", "Replication"]]
        rows += [[f"é{i}", read, "1"] for i, read in enumerate(READS)] + [["", "", ""]]
        lines = (separator.join(quote + cell + quote for cell in row) for row in rows)
        data = "\r\n".join(lines).encode(encoding)
        assert load(write(zipped("order.csv", data) if zip_it else data)) == (READS, [])

    check()


def test_a_spoilt_cell_is_reported(write):
    reads, warnings = load(write(TWIST.replace(READS[4], READS[4][:50] + "7" + READS[4][50:])))
    assert reads == READS[:4] + READS[5:] and "line 6" in warnings[0]
    reads, warnings = load(write(TWIST.replace(READS[0], "#REF!")))
    assert reads == READS[1:] and "line 2" in warnings[0]


def test_a_workbook(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for row in [("Order", 2026), (), ("Pool name", "Sequence"), *(("pool", read) for read in READS)]:
        book.active.append(row)
    book.create_sheet().append(["Notes"])
    book.save(path := tmp_path / "order")
    pipe_in(monkeypatch, path.read_bytes())
    assert load(path) == load("-") == (READS, [])


def write_bam(path, reads):
    pysam = pytest.importorskip("pysam")
    with pysam.AlignmentFile(path, "wb", header={"HD": {"VN": "1.6", "SO": "unknown"}}) as bam:
        for number, read in enumerate(reads):
            entry = pysam.AlignedSegment()
            entry.query_name, entry.flag, entry.query_sequence = f"read{number}", 4, read
            entry.query_qualities = SCORES
            bam.write(entry)
    return path


def test_bam_gives_what_fastq_gives(write, tmp_path, monkeypatch):
    path = write_bam(tmp_path / "calls", READS)
    expected = [list(read) for read in symbols_in(write(fastq()))]
    pipe_in(monkeypatch, path.read_bytes())
    for name in (path, "-"):
        log = Log()
        assert [list(read) for read in symbols_in(name, log=log)] == expected
        assert (log.warnings, log.done) == ([], path.stat().st_size)
    monkeypatch.setitem(sys.modules, "pysam", None)
    assert load(path) == (READS, [])


def test_damaged_bam(write, tmp_path):
    many = random_reads(3000)
    data = write_bam(tmp_path / "calls", many).read_bytes()
    half = len(data) // 2
    reads, warnings = load(write(data[:half]))
    assert reads == many[: len(reads)] and len(reads) > 1100 and "byte" in warnings[0]
    reads, warnings = load(write(data[:half] + bytes(50) + data[half + 50 :]))
    assert (reads[:1100], reads[-1100:]) == (many[:1100], many[-1100:]) and len(warnings) == 1
