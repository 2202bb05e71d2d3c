"""Identical files earn a warning, whose figure is what leaving them out saves."""

import re

import pytest
from helpers import random_bytes, write_file

import dnarchive
from dnarchive.files import copies


class Log(dnarchive.Progress):
    def __init__(self):
        self.warnings = []

    def warn(self, message):
        self.warnings += [message] * message.startswith("Identical")


def archived(folder, **settings):
    log, pool = Log(), folder.with_suffix(".fasta")
    return dnarchive.archive(
        folder, pool, dnarchive.PoolSettings(**settings), force=True, progress=log
    ).oligos, log.warnings


@pytest.fixture
def folder(tmp_path):
    for name, seed in ("a.jpg", 0), ("b.jpg", 1), ("old/a copy.jpg", 0), ("z.jpg", 0):
        write_file(tmp_path / "in" / name, random_bytes(10_000, seed))
    for name in "empty", "old/empty":
        write_file(tmp_path / "in" / name, b"")
    return tmp_path / "in"


def test_the_cost_is_named_and_both_remedies_save_it(folder):
    oligos, (warning,) = archived(folder)
    assert "in/old/a copy.jpg is a copy of in/a.jpg, and one of 2 copies" in warning and "--solid" in warning
    cost = int(re.search(r"about ([\d,]+) of the", warning)[1].replace(",", ""))
    dnarchive.plan(folder, progress=(log := Log()))
    assert log.warnings == [warning]
    solid = archived(folder, solid=True)
    for name in "old/a copy.jpg", "z.jpg":
        (folder / name).unlink()
    for fewer, warnings in solid, archived(folder):
        assert oligos - fewer == pytest.approx(cost, rel=0.05) and not warnings


def test_solid_is_no_remedy_for_copies_that_lie_far_apart(folder, monkeypatch):
    monkeypatch.setattr(copies, "XZ_DICTIONARY_BYTES", (1, 15_000))
    (separate,), (solid,) = (archived(folder, solid=solid)[1] for solid in (False, True))
    assert "--solid" not in separate + solid and "in/old/a copy.jpg is a copy of in/a.jpg. " in solid


def test_copies_are_named_when_the_files_do_not_fit(folder):
    with pytest.raises(dnarchive.DnarchiveError, match="do not fit"):
        dnarchive.plan(folder, dnarchive.PoolSettings(oligos=1000), progress=(log := Log()))
    assert "That takes about 49% of the oligos" in log.warnings[0]
