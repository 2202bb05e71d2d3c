import json
import os
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from records import Records

from dnarchive import DnarchiveError, find
from dnarchive.collection import catalogue as module
from dnarchive.collection.catalogue import load_catalogue, parse_catalogue
from dnarchive.files.encryption import Keys

GOLDEN = Path(__file__).parents[1] / "golden/collection"
STORED = (GOLDEN / "catalogue-1.json").read_bytes()
CONTENT = json.loads(STORED)


def changed(path, value):
    content = place = deepcopy(CONTENT)
    for step in path[:-1]:
        place = place[step]
    place[path[-1]] = value
    return json.dumps(content).encode()


def paths_in(content, path=()):
    inner = content.items() if isinstance(content, dict) else enumerate(content) if isinstance(content, list) else ()
    return [found for step, value in inner for found in [(*path, step), *paths_in(value, (*path, step))]]


def test_version_1_opens_and_is_written_back_as_it_was():
    catalogue = parse_catalogue(STORED)
    assert catalogue.as_bytes() == STORED
    assert [(one.title, one.encryption, len(one.archives)) for one in catalogue.additions] == [
        ("First accession", "", 2),
        ("Second accession", "recipients", 1),
    ]
    assert [(one.number, one.file.size) for one in catalogue.versions["records/minutes.txt"]] == [(1, 26), (2, 26)]


def test_the_copy_for_an_index_hides_what_is_encrypted_until_a_key_opens_it():
    closed = parse_catalogue(STORED).closed().as_bytes()
    recipient = CONTENT["additions"][1]["recipients"][0]
    assert b"plans" in closed and not any(word.encode() in closed for word in ("staff", "Second", recipient))
    assert parse_catalogue(closed).opened(Keys([GOLDEN / "key.txt"])).as_bytes() == STORED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_it_may_be_saved_by_any_editor(tmp_path, encoding, ending):
    text = json.dumps(CONTENT, indent="\t", sort_keys=True, ensure_ascii=False).replace("\n", ending)
    (tmp_path / "c.json").write_bytes(text.encode(encoding))
    assert load_catalogue(tmp_path / "c.json") == parse_catalogue(STORED)


FIRST = ("additions", 0, "archives", 0)


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        (b"", "is empty"),
        (STORED[:500], "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (STORED.decode().encode("latin-1"), "not in UTF-8"),
        (b'{"format": "dnarchive channel", "version": 1}', "not a catalogue"),
        (changed(["version"], 2), "version 2.*Upgrade"),
        (changed(["additions"], CONTENT["additions"] * 2), "an archive twice"),
        (changed([*FIRST, "id"], "0000"), "`descriptor` .* archive 1 of addition 1"),
        (changed([*FIRST, "note"], "mine"), "a field `note`"),
        (changed([*FIRST, "files", 0, "sha256"], "ab"), "`sha256`"),
        (changed([*FIRST, "files", 0, "name"], "../up"), r"\.\."),
    ],
    ids=range(11),
)
def test_a_fault_is_named(stored, words):
    with pytest.raises(DnarchiveError, match=words):
        parse_catalogue(stored)


def test_one_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(module, "MAX_BYTES", 1000)
    with pytest.raises(DnarchiveError, match="past the limit"):
        parse_catalogue(STORED)


VALUES = st.sampled_from([None, True, -1, 0, 1e999, 10**30, "", "x", "\ud800", "\0", [], [1], {}, {"a": None}])


@given(st.sampled_from(paths_in(CONTENT)), VALUES)
def test_any_wrong_value_is_refused_or_harmless(tmp_path_factory, path, value):
    (file := tmp_path_factory.getbasetemp() / "wrong.json").write_bytes(changed(path, value))
    try:
        catalogue = load_catalogue(file)
    except DnarchiveError:
        return
    assert parse_catalogue(catalogue.as_bytes()).versions.keys() == catalogue.versions.keys()
    assert {match.name for match in find("*", file).matches} == catalogue.versions.keys()


@pytest.mark.skipif(sys.platform != "linux", reason="needs names that are not UTF-8")
def test_a_name_keeps_its_bytes(tmp_path):
    records = Records(tmp_path, 0)
    records.write(os.fsdecode(b'caf\xe9 "\\u00e9"\n.txt'), b"text")
    records.add()
    assert records.add().addition.unchanged_files == 1


def test_two_writers_take_turns(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(name)
    commands = [
        [sys.executable, "-m", "dnarchive", "archive", n, "-o", f"{n}.fa", "--catalogue", "c.json"] for n in "ab"
    ]
    writers = [subprocess.Popen([*command, "-q"], cwd=tmp_path) for command in commands]
    assert [writer.wait() for writer in writers] == [0, 0]
    matches = find("*", tmp_path / "c.json").matches
    assert sorted(one.name for one in matches) == ["a", "b"] and sorted(one.pair for one in matches) == ["c1", "c2"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "a.fa", "b", "b.fa", "c.json"]


KILLED = """
import os, sys, dnarchive
class Kill(dnarchive.Progress):
    def stage(self, name, total=None, unit=""):
        if name.startswith(sys.argv[1]):
            os._exit(9)
dnarchive.archive("records", "next.fasta", catalogue="tube.json", progress=Kill())
"""


@pytest.mark.parametrize("stage", ["Packing", "Choosing and writing"])
def test_a_kill_leaves_it_as_it_was_and_free(tmp_path, stage):
    records = Records(tmp_path, 1)
    records.add()
    before = records.catalogue.read_bytes()
    records.write("new.txt", b"new")
    assert subprocess.run([sys.executable, "-c", KILLED, stage], cwd=tmp_path, check=False).returncode == 9
    assert records.catalogue.read_bytes() == before and not (tmp_path / "next.fasta").exists()
    assert records.add().files == 1
