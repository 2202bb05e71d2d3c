import os
import sys

import pytest

from dnarchive.system.paths import file_identity, long_path

DEEP = "\\".join(["folder"] * 40)


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("C:/short", "C:/short"),
        (f"C:/a/../{DEEP}", f"\\\\?\\C:\\{DEEP}"),
        (f"\\\\server\\share\\{DEEP}", f"\\\\?\\UNC\\server\\share\\{DEEP}"),
        (f"\\\\?\\C:\\{DEEP}", f"\\\\?\\C:\\{DEEP}"),
        ("C:\\" + "🧬" * 120, "\\\\?\\C:\\" + "🧬" * 120),
    ],
    ids=["short", "drive", "share", "already", "two units a letter"],
)
def test_long_paths_get_a_prefix_only_on_windows(monkeypatch, path, expected):
    monkeypatch.setattr(sys, "platform", "win32")
    assert long_path(path) == expected
    monkeypatch.setattr(sys, "platform", "darwin")
    assert long_path(path) == path


def test_without_inodes_the_path_tells_files_apart(tmp_path, no_inodes):
    def identities(*names, **options):
        return len({file_identity(tmp_path / name, os.stat(tmp_path), **options) for name in names})

    assert identities("a", "d/../a") == 1
    assert identities("\xe9", "E\u0301", "b") == 3
    assert identities("\xe9", "E\u0301", "b", any_spelling=True) == 2
