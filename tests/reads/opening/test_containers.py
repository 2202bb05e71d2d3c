"""tar, zip and compression inside compression are read as folders are, within limits."""

import bz2
import gzip
import io
import lzma
import pickle
import random
import struct
import tarfile
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from read_files import CASAVA, Log, heard, load, mate_records, oligos, pipe_in, save, single_records, symbols_in

from dnarchive.errors import DnarchiveError
from dnarchive.reads.cut_sources import pieces_of
from dnarchive.reads.faults import Loss
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.opening import content, nesting
from dnarchive.reads.read_batches import read_run

INSERTS = oligos(200)
R1, R2 = ("".join(records).encode() for records in mate_records(INSERTS, 100, CASAVA))
RUN = {"project/s_R2.fastq.gz": gzip.compress(R2, mtime=0), "project/" + "deep/" * 30 + "é_R1.fastq": R1}
PARTS = {f"{n}.fastq": "".join(single_records(INSERTS[n::4], f"p{n}x{{i}}")).encode() for n in range(4)}


class Unseekable(io.BytesIO):
    def seek(self, *_):
        raise OSError


def tar(files, **options):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", **options) as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED, into=io.BytesIO, wide=False):
    packed = into()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, data in files.items():
            with archive.open(name, "w", force_zip64=wide) as member:
                member.write(data)
    return packed.getvalue()


PACKED = {
    "tar": tar,
    "gnu tar": lambda files: tar(files, format=tarfile.GNU_FORMAT),
    "tar.gz": lambda files: gzip.compress(tar(files)),
    "tar.bz2.xz": lambda files: lzma.compress(bz2.compress(tar(files))),
    "joined tars": lambda files: b"".join(tar({name: data}) for name, data in files.items()),
    "zip": zipped,
    "stored zip": lambda files: zipped(files, zipfile.ZIP_STORED),
    "bzip2 zip": lambda files: zipped(files, zipfile.ZIP_BZIP2),
    "lzma zip": lambda files: zipped(files, zipfile.ZIP_LZMA),
    "streamed zip64": lambda files: zipped(files, into=Unseekable, wide=True),
    "zip.gz": lambda files: gzip.compress(zipped(files)),
    "zip in tar.gz": lambda files: gzip.compress(tar({"a.zip": zipped(files)})),
    "tar.gz in zip": lambda files: zipped({"a.tgz": gzip.compress(tar(files))}),
    "a zip for each": lambda files: tar({f"{name}.zip": zipped({name: data}) for name, data in files.items()}),
}


@pytest.mark.parametrize("pack", PACKED.values(), ids=PACKED)
def test_mates_in_a_container(pack, tmp_path, monkeypatch):
    data, log = pack(RUN), Log()
    save(tmp_path, run=data)
    assert heard(tmp_path) == heard(tmp_path / "run") == heard(pipe_in(monkeypatch, data)) == (INSERTS, [])
    symbols_in(tmp_path, log=log)
    assert log.done == sum(source.size for source in find_sources([tmp_path]))
    assert list(tmp_path.iterdir()) == [tmp_path / "run"]


@pytest.mark.parametrize("layers", [(gzip, gzip), (gzip, bz2, lzma), (gzip,) * nesting.MAX_LAYERS])
def test_compression_inside_compression(layers, tmp_path, monkeypatch):
    data = PARTS["0.fastq"]
    for layer in layers:
        data = layer.compress(data)
    assert heard(save(tmp_path, reads=data)) == heard(pipe_in(monkeypatch, data)) == (INSERTS[::4], [])


def test_members_in_an_awkward_order_come_from_a_copy(tmp_path, monkeypatch):
    monkeypatch.setattr(content, "LOOK_BACK_BYTES", 0)
    monkeypatch.setattr(content, "MAX_CURSORS", 1)
    data, passes = random.Random(0).randbytes(10_000), []

    def blocks():
        passes.append(1)
        return (data[start : start + 100] for start in range(0, len(data), 100))

    unpacked = content.Unpacked(blocks(), blocks)
    assert all(unpacked.read_at(start, 150) == data[start : start + 150] for start in range(10_000, -1, -50))
    assert unpacked.measure() == len(data) and len(passes) <= content.MAX_PASSES + 3


def test_members_of_plain_containers_go_to_workers(tmp_path):
    for pack, portable in ("tar", True), ("zip", True), ("tar.gz", False):
        (source,) = find_sources([save(tmp_path, run=PACKED[pack](RUN))])
        assert source.reads_alone == portable and pieces_of(source, 1000) == [source]
        assert not portable or sum(map(len, read_run([pickle.loads(pickle.dumps(source))]))) == len(INSERTS)


@pytest.mark.parametrize("magic", [bytes(8), b"ustar\x0000", b"ustar  \0"], ids=["oldest", "posix", "gnu"])
@pytest.mark.parametrize("checksum", [b"%06o\0 ", b"%6o\0 ", b"%07o\0", b"%06o \0", b"%07o "])
@pytest.mark.parametrize("summed_as", ["512B", "512b"], ids=["unsigned", "signed"])
def test_a_tar_file_is_known_by_its_checksum(magic, checksum, summed_as, tmp_path):
    data = bytearray(tar({"é": PARTS["0.fastq"]}, format=tarfile.USTAR_FORMAT, encoding="utf-8"))
    data[257:265], data[148:156] = magic, b" " * 8
    data[148:156] = checksum % sum(struct.unpack_from(summed_as, data))
    assert heard(save(tmp_path, run=bytes(data))) == (INSERTS[::4], [])


def test_text_with_the_magic_bytes_of_tar_is_no_tar_file(tmp_path):
    text = "".join(f">r{n}\n{insert}\n" for n, insert in enumerate(INSERTS)).encode()
    reads, warnings = heard(save(tmp_path, run=text[:256] + b"\0ustar" + text[262:]))
    assert reads == INSERTS[:1] + INSERTS[2:] and "FASTA" in warnings[0]


@pytest.mark.parametrize("name", ["BZh", "BZh91AY&SY", "BLOW5", "CRAM", "BAM", "PK", "Rar!"])
def test_a_sheet_may_start_with_the_letters_of_magic_bytes(name, tmp_path):
    rows = [f"{name}_{n},{insert}\n" for n, insert in enumerate(INSERTS)]
    assert heard(save(tmp_path, order=rows)) == (INSERTS, [])


def test_clutter_and_odd_members(tmp_path):
    packed = io.BytesIO(tar({"../../out.fastq": PARTS["0.fastq"], "md5.txt": b"0 a\n", "a.pod5": b"\x8bPOD"}))
    with tarfile.open(fileobj=packed, mode="a") as archive:
        link = tarfile.TarInfo("link")
        link.type, link.linkname = tarfile.SYMTYPE, "../../out.fastq"
        archive.addfile(link)
    again = tar({"../../out.fastq": PARTS["1.fastq"]})
    reads, warnings = heard(save(tmp_path, run=packed.getvalue() + again))
    assert reads == INSERTS[::4] + INSERTS[1::4]
    assert len(warnings) == 2 and "run/md5.txt" in warnings[0] and not any(isinstance(w, Loss) for w in warnings)


def test_a_workbook_in_a_container(tmp_path):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for insert in INSERTS:
        book.active.append(["pool", insert])
    book.save(saved)
    for data in zipped({"order.xlsx": saved.getvalue()}), gzip.compress(saved.getvalue()):
        assert heard(save(tmp_path, order=data)) == (INSERTS, [])


@pytest.mark.parametrize("pack", ["tar", "tar.gz", "zip", "stored zip", "streamed zip64", "tar.gz in zip"])
def test_a_truncated_container_gives_what_came(pack, tmp_path):
    data = PACKED[pack](PARTS)
    reads, warnings = heard(save(tmp_path, run=data[: len(data) * 6 // 10]))
    wanted = [insert for n in range(4) for insert in INSERTS[n::4]]
    assert len(reads) > 100 and reads == wanted[: len(reads)]
    assert "truncated" in warnings[0] and isinstance(warnings[0], Loss)
    assert not any("corrupt" in warning for warning in warnings)


@pytest.mark.parametrize("damaged", ["0.fastq", "2.fastq", "3.fastq"])
def test_a_damaged_tar_header_costs_no_reads(damaged, tmp_path):
    data = tar(PARTS).replace(damaged.encode(), b"damaged")
    reads, warnings = heard(save(tmp_path, run=data))
    assert sorted(reads) == sorted(INSERTS) and "header in the tar file is damaged" in warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("pack", ["tar", "tar.gz", "zip", "lzma zip", "streamed zip64", "zip in tar.gz"])
def test_damage_anywhere_is_a_warning_or_a_refusal(pack, tmp_path):
    data = PACKED[pack]({name: part[:1000] for name, part in PARTS.items()})

    @settings(max_examples=60)
    @given(st.integers(0, len(data)), st.integers(0, 30), st.binary(max_size=30))
    def check(start, length, junk):
        try:
            assert len(load(save(tmp_path, run=data[:start] + junk + data[start + length :]) / "run")) <= 20
        except DnarchiveError as error:
            assert str(tmp_path) in str(error)

    check()


def test_members_that_cannot_be_read_say_why(tmp_path):
    data = zipped({"a.fastq": R1})
    directory = data.index(b"PK\1\2")
    for place, value, words in (8, 1, "encrypted.*password"), (10, 9, "Deflate64.*Unpack"):
        save(tmp_path, run=data[: directory + place] + struct.pack("<H", value) + data[directory + place + 2 :])
        for path in tmp_path, tmp_path / "run":
            with pytest.raises(DnarchiveError, match=words):
                load(path)
    with pytest.raises(DnarchiveError, match="run: it holds no reads"):
        load(save(tmp_path, run=zipped({"notes.txt": b"none\n"})) / "run")


@pytest.mark.slow
def test_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(nesting, "FREE_BYTES", 1 << 20)
    monkeypatch.setattr(nesting, "MAX_MEMBERS", 50)
    deep_gzip = deep_tar = R1
    for _ in range(nesting.MAX_LAYERS + 1):
        deep_gzip, deep_tar = gzip.compress(deep_gzip), tar({"a": deep_tar})
    reads = b"@r\nACGTACGT\n+\nFFFFFFFF\n" * 20_000
    for data, words in [
        (deep_gzip, "8 layers"),
        (deep_tar, "8 layers"),
        (tar({str(number): b"" for number in range(51)}), "50 files"),
        (gzip.compress(gzip.compress(reads) * 30), "200 times"),
        (bz2.compress(tar({"zeros": bytes(10 << 20)})), "200 times"),
        (zipped({"a": zipped({str(number): reads for number in range(30)})}), "200 times"),
    ]:
        for path in save(tmp_path, run=data) / "run", pipe_in(monkeypatch, data):
            with pytest.raises(DnarchiveError, match=f"limit of .*{words}"):
                load(path)
    assert len(load(save(tmp_path, run=gzip.compress(reads * 30)))) == 600_000


def test_a_zip_that_lists_one_member_many_times_gives_it_once(tmp_path):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("a", "\n".join(INSERTS))
        archive.filelist *= 20
    assert load(save(tmp_path, run=packed.getvalue())) == INSERTS
