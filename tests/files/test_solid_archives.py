"""What is particular to solid archives. test_gather_and_extract.py holds them to the promises of ordinary ones."""

import hashlib
import lzma
import os
import random
import shutil
import subprocess
import sys
import tarfile
import tracemalloc

import pytest
from containers import make, read, rows, statuses
from systems import needs_posix

from dnarchive.errors import DnarchiveError
from dnarchive.files.extract import Extractor, verifies
from dnarchive.files.gather import pack
from dnarchive.files.listing import read_entries
from dnarchive.format import limits
from dnarchive.format.compression import Method
from dnarchive.format.container import build_container
from dnarchive.format.manifest import Entry
from dnarchive.format.received import Received
from dnarchive.format.solid_tar import END_OF_TAR, SOLID_TIME, member_bytes

NOISE = {name: random.Random(name).randbytes(3000) for name in "abc"}
ODD = {
    "d": {
        "\udcff\n é" if sys.platform == "linux" else "\n é": b"not UTF-8, where that is allowed",
        "empty": b"",
        "hollow": {},
        **{"f" * length: b"file" for length in (97, 98, 99)},  # around the 100 bytes that a header holds
        **{"g" * length: {"in": b"folder"} for length in (96, 97, 98)},
        "n" * 255: {"n" * 254: b"512 bytes of name", "n" * 253: b"511"},
    }
}


def stored_tar(container):
    """The one file that a reader sees if it knows nothing of solid archives."""
    [tar] = read_entries(Received(*rows(container)))
    assert tar.damage() is None
    return tar.entry.text, b"".join(tar.pieces())


def member(name, content=b"", form=tarfile.GNU_FORMAT, **fields):
    header = tarfile.TarInfo(name)
    for field, value in ({"size": len(content)} | fields).items():
        setattr(header, field, value)
    return header.tobuf(form) + content + bytes(-len(content) % 512)


def solid_of(tar, size=None):
    stored, tar = bytearray(lzma.compress(tar, preset=0)), tar[:size]
    entry = Entry(b"x.tar", SOLID_TIME, False, False, Method.XZ, len(tar), len(stored), hashlib.sha256(tar).digest())
    return build_container([entry], stored)


@needs_posix
def test_odd_and_long_names_come_back(tmp_path):
    container = pack(make(tmp_path / "in", ODD), solid=True)
    assert Extractor(tmp_path / "out").extract(*rows(container), "id").complete
    assert read(tmp_path / "out") == ODD
    assert sum(map(member_bytes, container.entries)) + len(END_OF_TAR) == len(stored_tar(container)[1])


@needs_posix
@pytest.mark.skipif(not shutil.which("tar"), reason="needs tar")
def test_tar_opens_the_stored_file(tmp_path):
    paths = make(tmp_path / "in", ODD)
    (paths[0] / "empty").chmod(0o700)
    os.utime(paths[0] / "empty", (9_000_000_000, 9_000_000_000))  # past a header's octal digits
    name, tar = stored_tar(pack(paths, solid=True))
    (tmp_path / "out").mkdir()
    subprocess.run(["tar", "-xf", "-"], input=tar, cwd=tmp_path / "out", check=True, capture_output=True)
    assert (name, read(tmp_path / "out")) == ("d.tar", ODD)
    assert os.access(tmp_path / "out/d/empty", os.X_OK)
    assert (tmp_path / "out/d/empty").stat().st_mtime == (paths[0] / "empty").stat().st_mtime


@pytest.mark.parametrize(("tree", "name"), [(NOISE, "archive.tar"), ({"n" * 255: b""}, "n" * 251 + ".tar")])
def test_the_name_of_the_tar(tmp_path, tree, name):
    assert stored_tar(pack(make(tmp_path, tree), solid=True))[0] == name


@pytest.mark.parametrize("solid", [False, True])
def test_a_tar_from_a_solid_archive_is_archived_as_any_file(tmp_path, solid):
    name, tar = stored_tar(pack(make(tmp_path / "in", {"d": NOISE}), solid=True))
    [path] = make(tmp_path / "again", {name: tar})
    os.utime(path, (SOLID_TIME - 1, SOLID_TIME - 1))  # the latest time that a file can have
    Extractor(tmp_path / "out").extract(*rows(pack([path], solid=solid)), "id")
    assert read(tmp_path / "out") == {name: tar}


def test_the_files_are_counted_and_listed_as_without_solid(tmp_path):
    paths = make(tmp_path, {"d": NOISE, "empty": b""})
    solid, separate = pack(paths, solid=True), pack(paths)
    assert (solid.files, solid.input_bytes) == (4, 9000)
    assert Extractor(None).extract(*rows(solid), "id") == Extractor(None).extract(*rows(separate), "id")


def test_it_compresses_as_well_as_tar_xz(tmp_path):
    rng = random.Random(1)
    common = rng.randbytes(2000)
    container = pack(make(tmp_path, {f"{n}.bin": common + rng.randbytes(20) for n in range(100)}), solid=True)
    assert container.stored_bytes <= len(lzma.compress(stored_tar(container)[1])) < 6000


def test_memory_does_not_follow_the_size_of_the_files(tmp_path):
    size = 40 << 20
    received = rows(solid_of(member("a", bytes(size)) + member("b", b"last") + END_OF_TAR))
    tracemalloc.start()
    extraction = Extractor(tmp_path).extract(*received, "id")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert extraction.complete and peak < size / 4
    assert ((tmp_path / "a").stat().st_size, (tmp_path / "b").read_bytes()) == (size, b"last")


@pytest.mark.parametrize("damage", ["lost", "wrong"])
def test_damage_anywhere_leaves_every_file_unwritten(tmp_path, damage):
    container = pack(make(tmp_path / "in", {"d": NOISE, "a-folder": {}}), solid=True)
    for place in range(len(container.data) - container.stored_bytes + 16, len(container.data) - 50, 450):
        received = rows(container, **{damage: [place]})
        extraction = Extractor(tmp_path / "out").extract(*received, "id")
        assert set(statuses(extraction).values()) == {"lost"} and "solid" in extraction.files[-1].note
        assert not (extraction.complete or verifies(*received, only=["d/a"]) or (tmp_path / "out").exists())


@pytest.mark.parametrize("only", [[], ["b"]])
def test_salvage_gives_the_files_before_a_gap(tmp_path, only):
    container = pack(make(tmp_path / "in", NOISE), solid=True)
    received = rows(container, lost=[len(container.data) // 2])
    extraction = Extractor(tmp_path / "out", salvage=True, only=only).extract(*received, "id")
    first, cut, tar = extraction.files
    assert statuses(extraction) == {"a": "skipped" if only else "salvaged", "b": "salvaged", "archive.tar": "lost"}
    assert only or (first.path.name, first.path.read_bytes(), first.missing) == ("a.id.partial", NOISE["a"], ())
    [(start, stop)] = cut.missing
    assert cut.path.read_bytes() == NOISE["b"][:start] and 1000 < start < stop == 3000
    assert cut.sha256 == "" and "cannot be listed" in tar.note


REFUSED = {
    "upwards": (member("../a"), "outside the output folder"),
    "absolute": (member("/a"), "outside the output folder"),
    "zero byte": (member("n" * 100 + "\0n"), "outside the output folder"),
    "twice": (member("a") * 2, "not a tree"),
    "no folder": (member("d/a"), "not a tree"),
    "below a file": (member("a") + member("a/b"), "not a tree"),
    "symbolic link": (member("a", type=tarfile.SYMTYPE, linkname="b"), "other than plain files"),
    "hard link": (member("a", type=tarfile.LNKTYPE, linkname="b"), "other than plain files"),
    "pipe": (member("a", type=tarfile.FIFOTYPE), "other than plain files"),
    "sparse": (member("a", type=tarfile.GNUTYPE_SPARSE), "other than plain files"),
    "pax": (member("é", form=tarfile.PAX_FORMAT), "other than plain files"),
    "two long names": (member("n", b"a", type=tarfile.GNUTYPE_LONGNAME) * 2 + member("a"), "other than plain files"),
    "folder with content": (member("d", b"x", type=tarfile.DIRTYPE), "other than plain files"),
    "long part": (member("n" * 256), "longer than 255"),
    "long name": (member("n", type=tarfile.GNUTYPE_LONGNAME, size=1 << 32), "longer than 2,048"),
    "huge": (member("a", size=1 << 40), "Too many bytes"),
    "negative": (member("a", size=-512), "negative|cannot be read"),
    "cut": (member("a", size=5000), "ends early"),
    "no header": (b"x" * 512, "cannot be read"),
    "after the end": (END_OF_TAR + member("a"), "after its end"),
}


@pytest.mark.parametrize(("members", "message"), REFUSED.values(), ids=REFUSED)
def test_a_tar_that_breaks_a_rule_is_refused_before_anything_is_written(tmp_path, members, message):
    received = rows(solid_of(member("!sound", b"1") + members + END_OF_TAR))
    with pytest.raises(DnarchiveError, match=message):
        verifies(*received, only=[""])
    with pytest.raises(DnarchiveError, match=message):
        Extractor(tmp_path, salvage=True).extract(*received, "id")
    assert read(tmp_path) == {}


def test_salvage_stops_at_a_name_that_breaks_a_rule(tmp_path):
    container = solid_of(member("a", b"1") + member("../b", b"2") + member("c", NOISE["c"]) + END_OF_TAR)
    Extractor(tmp_path / "out", salvage=True).extract(*rows(container, lost=[len(container.data) - 100]), "id")
    assert {path.name for path in tmp_path.rglob("*")} == {"out", "a.id.partial", "a.id.missing"}


@pytest.mark.parametrize(("limit", "message"), [("MAX_ENTRIES", "files and folders"), ("MAX_ALL_NAMES_BYTES", "names")])
def test_the_limits_count_the_members(monkeypatch, limit, message):
    received = rows(solid_of(b"".join(map(member, "abcdef")) + END_OF_TAR))
    monkeypatch.setattr(limits, limit, 6)
    assert verifies(*received)
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(DnarchiveError, match=message):
        verifies(*received)


def test_a_tar_that_goes_past_its_declared_size_is_lost():
    tar = member("a", b"1") + END_OF_TAR
    assert verifies(*rows(solid_of(tar))) and not verifies(*rows(solid_of(tar + bytes(1 << 20), len(tar))))


def test_a_tar_past_the_limit_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CONTENT_BYTES", 10_000)
    with pytest.raises(DnarchiveError, match="tar headers of --solid"):
        pack(make(tmp_path, NOISE), solid=True)
