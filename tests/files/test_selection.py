import sys
from unicodedata import normalize

import pytest

from dnarchive.files.selection import select
from dnarchive.format.manifest import Entry

FORMS = ["NFC", "NFD"]
NAMES = ["cafe.txt", "café.txt", "né[1]", "Übung", "Übung/a", "한글.txt"]


def selected(names, *only):
    entries = [Entry(name.encode(errors="surrogateescape"), 0) for name in names]
    chosen = select(entries, only)
    return [entry.text for entry in entries if entry.name in chosen]


@pytest.mark.parametrize("stored", FORMS)
@pytest.mark.parametrize("typed", FORMS)
@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("café.txt", ["café.txt"]),
        ("cafe.txt", ["cafe.txt"]),
        ("*é.*", ["café.txt"]),
        ("caf?.txt", ["cafe.txt", "café.txt"]),
        ("n[éè]*", ["né[1]"]),
        ("né[1]", ["né[1]"]),
        ("./Übung/", ["Übung", "Übung/a"]),
        ("한?.txt", ["한글.txt"]),
        ("cafè.txt", []),
        ("", []),
    ],
)
def test_the_unicode_form_does_not_matter(stored, typed, pattern, expected):
    names = [normalize(stored, name) for name in NAMES]
    assert selected(names, normalize(typed, pattern)) == [normalize(stored, name) for name in expected]


def test_twins_can_be_had_alone_or_together():
    twins = [normalize(form, "é.txt") for form in FORMS]
    assert [selected(twins, name) for name in twins] == [twins[:1], twins[1:]]
    assert selected(twins, *twins) == selected(twins, "é*") == selected(twins) == twins


def test_a_name_may_mix_forms_with_bytes_that_are_not_utf8():
    assert selected(["\xe9e\u0301\udcff", "x"], "e\u0301\xe9\udcff") == ["\xe9e\u0301\udcff"]


def test_a_backslash_may_stand_for_a_slash_on_windows(monkeypatch):
    names = ["a\\b", "d", "d/a.jpg", "d/b.txt"]
    monkeypatch.setattr(sys, "platform", "linux")
    assert selected(names, "d\\*.jpg") == []
    monkeypatch.setattr(sys, "platform", "win32")
    assert selected(names, ".\\d\\*.jpg", "a\\b") == ["a\\b", "d/a.jpg"]
