"""Packing files, and extracting them from whole, damaged and hostile containers."""

import bz2
import hashlib
import io
import lzma
import os
import random
import sys
import zlib

import pytest
from containers import ROW, make, read, rows, statuses
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import needs_posix

from dnarchive.errors import DnarchiveError
from dnarchive.files import shrink
from dnarchive.files.extract import Extractor, verifies
from dnarchive.files.gather import pack
from dnarchive.format.compression import DamagedStream, Method, decompress
from dnarchive.format.container import build_container
from dnarchive.format.manifest import Entry
from dnarchive.progress import Progress

NOISE = random.Random(0).randbytes(3000)
TEXT = " ".join(str(number**2) for number in range(5000)).encode()


@pytest.fixture
def packed(tmp_path_factory):
    return lambda tree, solid=False: pack(make(tmp_path_factory.mktemp("in"), tree), solid=solid)


either_way = pytest.mark.parametrize("solid", [False, True], ids=["separate", "solid"])


LETTERS = {"win32": "aBé[%", "darwin": "aB .é\\:*[\n\x1b"}.get(sys.platform, "aB .é\\:*[\n\x1b\udcff")
names = st.text(LETTERS, min_size=1, max_size=4).filter(lambda name: name not in (".", ".."))
contents = st.builds(lambda piece, count: piece * count, st.binary(max_size=40), st.sampled_from([1, 30, 3000]))
trees = st.recursive(contents, lambda inner: st.dictionaries(names, inner, max_size=4), max_leaves=8)


@pytest.mark.slow
@either_way
@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(tree=st.dictionaries(names, trees, min_size=1, max_size=3))
def test_any_tree_comes_back(tmp_path_factory, solid, tree):
    paths, out = make(tmp_path_factory.mktemp("in"), tree), tmp_path_factory.mktemp("out")
    container = pack(paths, solid=solid)
    assert pack(paths[::-1], solid=solid) == container
    assert verifies(*rows(container))
    assert Extractor(out).extract(*rows(container), "id").complete
    assert read(out) == tree


@either_way
@needs_posix
def test_times_and_executable_bit_come_back(tmp_path, solid):
    make(tmp_path / "d", {"run": b"x", "plain": b"y", "empty": {}})
    (tmp_path / "d/run").chmod(0o755)
    times = {"d/run": 5, "d/plain": -1000, "d/empty": 2_000_000_000, "d": 77}
    for name, time in times.items():
        os.utime(tmp_path / name, (time, time))
    Extractor(tmp_path / "out").extract(*rows(pack([tmp_path / "d"], solid=solid)), "id")
    assert {name: (tmp_path / "out" / name).stat().st_mtime for name in times} == times
    assert [os.access(tmp_path / "out/d" / name, os.X_OK) for name in ("run", "plain")] == [True, False]


@either_way
def test_stored_names(tmp_path, monkeypatch, solid):
    make(tmp_path / "x", {"d": {"a": b"1"}})
    monkeypatch.chdir(tmp_path / "x/d")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TEXT)))
    assert pack(["."]) == pack(["../d/"]) == pack([tmp_path / "x/d"])
    Extractor(tmp_path / "out").extract(*rows(pack([".", "a", "-"], solid=solid)), "id")
    assert read(tmp_path / "out") == {"d": {"a": b"1"}, "a": b"1", "stdin": TEXT}
    assert (tmp_path / "out/stdin").stat().st_mtime == 0


def test_one_file_costs_at_most_120_bytes(packed):
    container = packed({"random.bin": random.Random(1).randbytes(1_000_000)})
    assert container.stored_bytes == container.input_bytes
    assert len(container.data) - container.stored_bytes <= 120


@pytest.mark.parametrize("content", [TEXT, b"ab" * 100, random.Random(2).randbytes(70_000) * 2], ids=len)
def test_small_files_get_the_best_method(packed, content):
    best = min(len(zlib.compress(content, 9)), len(bz2.compress(content)), len(lzma.compress(content)))
    assert packed({"a": content}).stored_bytes <= best


def test_large_files_stream(packed, tmp_path, monkeypatch):
    monkeypatch.setattr(shrink, "THOROUGH_BYTES", 0)
    tree = {"noise": random.Random(3).randbytes(1_200_000), "zeros": bytes(3_000_000)}
    container = packed(tree)
    assert 1_200_000 < container.stored_bytes < 1_210_000
    Extractor(tmp_path).extract(*rows(container), "id")
    assert read(tmp_path) == tree


@needs_posix
def test_bad_inputs_are_named(tmp_path):
    make(tmp_path, {"x": {"a": b""}, "y": {"a": b""}})
    os.mkfifo(tmp_path / "fifo")
    for paths, message in [(["x/a", "y/a"], "same name"), (["absent"], "Cannot read"), (["fifo"], "not a file")]:
        with pytest.raises(DnarchiveError, match=message):
            pack([tmp_path / path for path in paths])


@pytest.mark.parametrize("moment", ["stage", "advance"])
@pytest.mark.parametrize("later", [b"", NOISE * 2], ids=["shrinks", "grows"])
@either_way
def test_changing_file_is_an_error(tmp_path, moment, later, solid):
    [path] = make(tmp_path, {"a": NOISE})
    meddler = Progress()
    setattr(meddler, moment, lambda *_: path.write_bytes(later))
    with pytest.raises(DnarchiveError, match="changed"):
        pack([path], meddler, solid=solid)


@needs_posix
def test_only_named_links_are_followed(tmp_path):
    make(tmp_path / "d", {"a": b"1"})
    (tmp_path / "d/loop").symlink_to("..")
    os.mkfifo(tmp_path / "d/fifo")
    (tmp_path / "link").symlink_to("d")
    listener, warnings = Progress(), []
    listener.warn = warnings.append
    extraction = Extractor(None).extract(*rows(pack([tmp_path / "link"], listener)), "id")
    assert statuses(extraction) == {"link/a": "verified"}
    assert "special file" in warnings[0] and "symbolic link" in warnings[1]


@pytest.mark.parametrize("damage", ["lost", "wrong"])
def test_sound_files_are_written_beside_a_damaged_one(packed, tmp_path, damage):
    container = packed({"a": NOISE, "b": TEXT})
    received = rows(container, **{damage: [0, container.data.find(NOISE) + 100]})
    extraction = Extractor(tmp_path).extract(*received, "id")
    assert (statuses(extraction), extraction.complete) == ({"a": "lost", "b": "restored"}, False)
    assert read(tmp_path) == {"b": TEXT}
    assert not verifies(*received) and verifies(*received, only=["b"])


def test_salvage_keeps_what_survives(packed, tmp_path):
    container = packed({"a": NOISE, "b": TEXT})
    received = rows(container, lost=[container.data.find(NOISE) + 100, len(container.data) - 500])
    stored, compressed = Extractor(tmp_path, salvage=True).extract(*received, "id").files
    [(start, stop)] = stored.missing
    assert stored.path.read_bytes() == NOISE[:start] + bytes(ROW) + NOISE[stop:]
    assert f"{start}\t{stop}\n" in (tmp_path / "a.id.missing").read_text()
    [(start, stop)] = compressed.missing
    assert compressed.path.read_bytes() == TEXT[:start] and start > len(TEXT) / 2 and stop == len(TEXT)
    assert set(read(tmp_path)) == {"a.id.partial", "a.id.missing", "b.id.partial", "b.id.missing"}


def test_salvage_without_manifest_gives_the_container(packed, tmp_path):
    received = rows(packed({"a": NOISE[:200]}), lost=range(90))
    extraction = Extractor(tmp_path, salvage=True).extract(*received, "id")
    assert not (extraction.manifest_read or extraction.complete or verifies(*received))
    assert extraction.files[0].missing == ((0, 96),)
    assert NOISE[:200] in (tmp_path / "container.id.partial").read_bytes()


@either_way
def test_existing_files(packed, tmp_path, solid):
    received = rows(packed({"same": b"1", "other": b"2", "folder": b"3", "new": b"4"}, solid))
    make(tmp_path, {"same": b"1", "other": b"x", "folder": {"keep": b"k"}})
    extraction = Extractor(tmp_path).extract(*received, "id")
    assert statuses(extraction) == {"same": "present", "other": "blocked", "folder": "blocked", "new": "restored"}
    assert not extraction.complete and (tmp_path / "other").read_bytes() == b"x"
    Extractor(tmp_path, force=True).extract(*received, "id")
    assert read(tmp_path) == {"same": b"1", "other": b"2", "folder": {"keep": b"k"}, "new": b"4"}


@pytest.mark.parametrize("force", [False, True])
@either_way
def test_two_archives_never_overwrite_each_other(packed, tmp_path, force, solid):
    long = "n" * 255
    first = {"a.txt": b"1", "same": b"s", "x": b"file", "y": {}, "d": {"p": b"1"}, long: b"1"}
    second = {"a.txt": b"2", "same": b"s", "x": {"in": b"2"}, "y": b"file", "d": {"q": b"2"}, long: b"2"}
    for _run in range(2):
        extractor = Extractor(tmp_path, force=force)
        assert extractor.extract(*rows(packed(first)), "one").complete
        assert extractor.extract(*rows(packed(second, solid)), "two").complete
        renamed = {"a.two.txt": b"2", "x.two": {"in": b"2"}, "y.two": b"file", long[:251] + ".two": b"2"}
        assert read(tmp_path) == first | renamed | {"d": {"p": b"1", "q": b"2"}}


@pytest.mark.parametrize(
    ("only", "expected"),
    [
        (["*.txt"], {"a.txt": b"1", "d": {"b.txt": b"2"}}),
        (["d/"], {"d": {"b.txt": b"2", "e": {}}}),
        (["c[1]", "absent"], {"c[1]": b"3"}),
    ],
)
@either_way
def test_only(packed, tmp_path, only, expected, solid):
    container = packed({"a.txt": b"1", "d": {"b.txt": b"2", "e": {}}, "c[1]": b"3"}, solid)
    extraction = Extractor(tmp_path, only=only).extract(*rows(container), "id")
    assert read(tmp_path) == expected and extraction.complete and "skipped" in statuses(extraction).values()


def test_a_name_in_another_unicode_form_is_written_and_salvaged_as_stored(packed, tmp_path):
    container = packed({"e\u0301": {"whole": b"1", "torn": NOISE}, "other": b"2"})
    received = rows(container, lost=[container.data.find(NOISE) + 100])
    assert verifies(*received, only=["\xe9/whole"]) and not verifies(*received, only=["\xe9/torn"])
    extraction = Extractor(tmp_path, salvage=True, only=["\xe9"]).extract(*received, "id")
    assert statuses(extraction) == {"e\u0301/torn": "salvaged", "e\u0301/whole": "restored", "other": "skipped"}
    assert set(read(tmp_path)["e\u0301"]) == {"whole", "torn.id.partial", "torn.id.missing"}


@pytest.mark.parametrize("force", [False, True])
@either_way
@needs_posix
def test_links_in_the_output_folder_lead_nowhere(packed, tmp_path, force, solid):
    make(tmp_path, {"outside": {"a": b"mine"}, "out": {}})
    (tmp_path / "out/d").symlink_to("../outside")
    (tmp_path / "out/f").symlink_to("../outside/a")
    received = rows(packed({"d": {"a": b"1", "e": {}}, "f": b"2"}, solid))
    extraction = Extractor(tmp_path / "out", force=force).extract(*received, "id")
    assert statuses(extraction) == {"d/a": "blocked", "d/e/": "blocked", "f": "restored" if force else "blocked"}
    assert read(tmp_path / "outside") == {"a": b"mine"}


@pytest.mark.parametrize("mtime", [2**68, -(2**68), 2**40])
def test_hostile_time_is_ignored(tmp_path, mtime):
    container = build_container([Entry(b"a", mtime), Entry(b"d", mtime, is_folder=True)], bytearray())
    assert Extractor(tmp_path).extract(*rows(container), "id").complete
    assert abs((tmp_path / "a").stat().st_mtime - tmp_path.stat().st_mtime) < 1000


def test_files_past_the_end_are_refused():
    container = build_container([Entry(b"a", 0, size=10**9, stored_size=10**9)], bytearray())
    with pytest.raises(DnarchiveError, match="more bytes"):
        verifies(*rows(container))


@pytest.mark.parametrize(
    ("method", "compress"),
    [
        (Method.DEFLATE, lambda content: zlib.compress(content, wbits=-15)),
        (Method.BZIP2, bz2.compress),
        (Method.XZ, lambda content: lzma.compress(content, preset=0)),
    ],
)
def test_decompression_stops_at_the_declared_size(method, compress):
    content = bytes(2_500_000)
    stored = memoryview(compress(content))
    assert b"".join(decompress(method, stored, len(content))) == content
    pieces = []
    with pytest.raises(DamagedStream):
        pieces.extend(decompress(method, stored, 10))
    assert b"".join(pieces) == bytes(10)


def test_xz_may_not_claim_gigabytes():
    stored = bytearray(lzma.compress(TEXT, preset=0))
    entry = Entry(b"a", 0, False, False, Method.XZ, len(TEXT), len(stored), hashlib.sha256(TEXT).digest())
    assert verifies(*rows(build_container([entry], stored.copy())))
    stored[16] = 36  # the block header's dictionary size, now 1 GiB
    stored[20:24] = zlib.crc32(stored[12:20]).to_bytes(4, "little")
    assert not verifies(*rows(build_container([entry], stored)))


def test_lack_of_room_is_an_error_that_leaves_no_file(packed, tmp_path):
    received = rows(packed({"a": bytes(1_200_000)}))
    resource = pytest.importorskip("resource")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, usual[1]))
    try:
        with pytest.raises(DnarchiveError, match="Free some space"):
            Extractor(tmp_path).extract(*received, "id")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert read(tmp_path) == {}
