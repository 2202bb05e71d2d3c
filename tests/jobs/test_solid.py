"""`--solid` from files to oligos and back, and the warning that suggests it."""

import json
import random
import re

import pytest
from helpers import random_bytes, run, tree, write_file
from read_files import Log

import dnarchive
from dnarchive.files import solid_saving
from dnarchive.files.gather import pack

SOLID = dnarchive.PoolSettings(solid=True)


def folder_of(tmp_path, contents):
    for number, content in enumerate(contents):
        write_file(tmp_path / f"in/d/{number:04}.txt", content)
    return tmp_path / "in/d"


def noise(count, size):
    return [random_bytes(size, seed) for seed in range(count)]


def records(count):
    rng = random.Random(1)
    return [json.dumps({f"key_{key}": rng.randrange(1000) for key in range(20)}).encode() for _ in range(count)]


def planned(folder, settings=None):
    """The oligos, and the warnings."""
    log = Log()
    return dnarchive.plan(folder, settings, progress=log).choices[0].oligos, log.warnings


@pytest.mark.slow
def test_a_thousand_tiny_files_take_an_eighth_of_the_oligos(tmp_path):
    folder = folder_of(tmp_path, [b"file %04d\n" % number for number in range(1000)])
    pool = dnarchive.archive(folder, tmp_path / "pool.fasta", SOLID)
    assert pool.oligos <= planned(folder)[0] / 8
    assert (pool.files, pool.input_bytes) == (1000, 10_000)
    assert dnarchive.restore(tmp_path / "pool.fasta", tmp_path / "out", jobs=1).complete
    assert tree(tmp_path / "out") == tree(tmp_path / "in")


def test_the_commands_show_the_files_inside(tmp_path):
    folder, pool = folder_of(tmp_path, noise(3, 50)), tmp_path / "pool.fasta"
    assert run("archive", folder, "-", "--solid", "-o", pool, input="piped").returncode == 0
    [archive] = json.loads(run("inspect", pool, "--json", "--jobs", 1).stdout)["restore"]["archives"]
    assert [file["name"] for file in archive["files"]] == ["d/0000.txt", "d/0001.txt", "d/0002.txt", "stdin"]
    assert run("restore", pool, "-o", tmp_path / "out", "--only", "stdin", "--jobs", 1).returncode == 0
    assert tree(tmp_path / "out") == {"stdin": b"piped"}


def test_roundtrip_compares_the_files_inside(tmp_path):
    result = dnarchive.roundtrip(folder_of(tmp_path, noise(20, 30)), SOLID, seed=1, jobs=1)
    assert (result.successes, result.wrong_files, result.pool.files) == (1, 0, 20)


@pytest.mark.slow
@pytest.mark.parametrize(
    "contents",
    [noise(30, 10), noise(300, 10), records(200), records(2500), noise(1, 30_000) * 2],
    ids=["few", "tiny", "alike", "sampled", "copies"],
)
def test_the_warning_tells_the_saving_in_oligos(tmp_path, contents):
    folder = folder_of(tmp_path, contents)
    (separate, [warning, *others]), (solid, warnings) = planned(folder), planned(folder, SOLID)
    claimed = int(re.search(r"--solid would save about (\d+)%", warning)[1]) / 100
    assert claimed - 0.03 < 1 - solid / separate < claimed + 0.15
    assert "no file verifies" in warning and not warnings and all(one.startswith("Identical") for one in others)


@pytest.mark.slow
@pytest.mark.parametrize(
    "contents",
    [[bytes(5000)], noise(3, 10), [b""] * 300, noise(100, 200), noise(100, 10) + noise(1, 200_000)],
    ids=["one", "few", "empty", "within the default density", "beside a large one"],
)
def test_no_warning_where_little_is_saved(tmp_path, contents):
    folder = folder_of(tmp_path, contents)
    separate, warnings = planned(folder)
    assert not warnings and planned(folder, SOLID)[0] > 0.75 * separate


@pytest.mark.parametrize(("size", "most"), [(20_000, 2_500_000), (200_000, 0)])
def test_a_large_input_is_only_sampled(tmp_path, monkeypatch, size, most):
    sampled, shrink = [], solid_saving.shrink_stream
    monkeypatch.setattr(solid_saving, "shrink_stream", lambda tar, size: sampled.append(size) or shrink(tar, size))
    pack([folder_of(tmp_path, noise(6_000_000 // size, size))])
    assert most / 2 <= sum(sampled) <= most
