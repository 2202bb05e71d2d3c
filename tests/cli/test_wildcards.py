import os

import pytest
from containers import make

from dnarchive.cli.wildcards import with_wildcards_expanded


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("restore *.fq -o out", "restore a1.fq a[1].fq b.fq -o out"),
        ("a[1].fq a[1].f? none*", "a[1].fq a[1].fq none*"),
        ("?.fq --only *.fq --only=*.fq -", "b.fq --only *.fq --only=*.fq -"),
        ("~ %HOME% $HOME", "home %HOME% $HOME"),
    ],
)
def test_only_paths_are_expanded(tmp_path, monkeypatch, typed, expected):
    make(tmp_path, {"b.fq": b"", "a[1].fq": b"", "a1.fq": b""})
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {"HOME": "home", "USERPROFILE": "home"})
    assert with_wildcards_expanded(typed.split()) == expected.split()
