"""Packing and extracting as on Windows and macOS, and on drives without inode numbers or case."""

import sys
from pathlib import Path

import pytest
from containers import make, read, rows, statuses
from helpers import write_file
from hypothesis import given, settings
from hypothesis import strategies as st
from read_files import Log
from systems import change_status

from dnarchive.errors import DnarchiveError
from dnarchive.files import destination
from dnarchive.files.destination import allowed_name
from dnarchive.files.extract import Extractor
from dnarchive.files.gather import pack
from dnarchive.format.container import build_container
from dnarchive.format.manifest import Entry
from dnarchive.progress import Progress
from dnarchive.system.paths import long_path


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")


def container_of(*names):
    """Empty files and, where a name ends in a slash, folders. No file system has a say."""
    entries = [Entry(name.removesuffix(b"/"), 0, is_folder=name.endswith(b"/")) for name in sorted(names)]
    return build_container(entries, bytearray())


def test_a_path_and_its_open_file_may_differ_on_windows(tmp_path, windows, monkeypatch):
    paths = make(tmp_path, {"a": b"1"})
    change_status(monkeypatch, ["fstat"], lambda _: {"st_ctime_ns": 1, "st_ino": 2**100})
    assert pack(paths).input_bytes == 1
    meddler = Progress()
    meddler.advance = lambda _: write_file(paths[0], b"2")
    with pytest.raises(DnarchiveError, match="changed"):
        pack(paths, meddler)


def test_windows_has_no_executable_bit(tmp_path, windows):
    write_file(tmp_path / "a.exe", b"1").chmod(0o755)
    assert not pack([tmp_path / "a.exe"]).entries[0].executable


def test_a_junction_is_not_followed(tmp_path, monkeypatch):
    paths, log = make(tmp_path, {"d": {"a": b"1", "junction": {"b": b"2"}}}), Log()
    change_status(monkeypatch, ["stat"], lambda path: {"st_reparse_tag": 0xA0000003 * str(path).endswith("junction")})
    assert [entry.text for entry in pack(paths, log).entries] == ["d", "d/a"]
    assert len(log.warnings) == 1 and "link" in log.warnings[0]


def test_files_of_the_desktop_are_kept_and_pointed_out(tmp_path):
    log = Log()
    assert pack(make(tmp_path, {"d": {".DS_Store": b"", "._a": b"", "a": b"", ".b": b""}}), log).files == 4
    assert ".DS_Store and 1 more" in log.warnings[0]


def test_names_that_windows_forbids_are_spelt_out(tmp_path, windows):
    names = b"C:/", b"C:/a", b"..\\a", b"NUL.txt", b".. ", b"null.txt", b"why?", b"caf\xe9", b"com1"
    extraction = Extractor(tmp_path).extract(*rows(container_of(*names)), "id")
    files = dict.fromkeys(["..%5Ca", "%4EUL.txt", "..%20", "null.txt", "why%3F", "caf%E9", "%63om1"], b"")
    assert extraction.complete and read(tmp_path) == {"C%3A": {"a": b""}, **files}
    assert [file.name for file in extraction.files if "does not allow" not in file.note] == ["null.txt"]


def test_a_name_that_is_spelt_out_replaces_no_other(tmp_path, windows):
    Extractor(tmp_path / "out", force=True).extract(*rows(container_of(b"a%3A/", b"a%3A/b", b"a:")), "id")
    assert read(tmp_path / "out") == {"a%3A": {"b": b""}, "a%3A.id": b""}


@settings(derandomize=True, deadline=None, database=None)
@given(st.sampled_from([0, 248]), st.text("a. :\\\n", min_size=1, max_size=7))
def test_windows_takes_any_name_once_it_is_spelt_out(length, ending):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        name = allowed_name("n" * length + ending)
    assert 0 < len(name) <= 255 and name[-1] not in ". " and not set(name) & set(":\\\n")


def test_macos_forbids_only_names_that_are_not_utf8(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert allowed_name("caf\udce9: é?.") == "caf%E9: é?."


def test_a_deep_tree_comes_back(tmp_path):
    name = "/".join(["d" * 50] * 8)
    write_file(Path(long_path(tmp_path / name)), b"deep")
    [file] = Extractor(tmp_path / "out").extract(*rows(pack([tmp_path / ("d" * 50)])), "id").files
    assert (file.name, file.note, file.path.read_bytes()) == (name, "", b"deep")


@pytest.mark.parametrize("force", [False, True])
def test_without_inodes_a_file_in_the_way_is_not_taken_for_ours(tmp_path, no_inodes, force):
    received = rows(pack(make(tmp_path / "in", {"a": b"1", "b": b"2"})))
    make(tmp_path / "out", {"b": b"old"})
    extraction = Extractor(tmp_path / "out", force=force).extract(*received, "id")
    assert statuses(extraction) == {"a": "restored", "b": "restored" if force else "blocked"}
    assert read(tmp_path / "out") == {"a": b"1", "b": b"2" if force else b"old"}


def test_without_inodes_or_case_two_spellings_both_survive(tmp_path, no_inodes, monkeypatch):
    sources = [write_file(tmp_path / "one/A", b"1"), write_file(tmp_path / "two/a", b"2")]
    lstat, write = Path.lstat, destination._write
    monkeypatch.setattr(Path, "lstat", lambda path: lstat(path.with_name(path.name.lower())))
    monkeypatch.setattr(destination, "_write", lambda path, *a, **k: write(path.with_name(path.name.lower()), *a, **k))
    assert Extractor(tmp_path / "out", force=True).extract(*rows(pack(sources)), "id").complete
    assert read(tmp_path / "out") == {"a": b"1", "a.id": b"2"}
