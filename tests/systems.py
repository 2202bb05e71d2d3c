"""Marks for tests that need POSIX, and stand-ins for the drives of other systems."""

import os
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from dnarchive.system.leftovers import temporary_folder

ON_WINDOWS = sys.platform == "win32"
needs_posix = pytest.mark.skipif(ON_WINDOWS, reason="needs POSIX")


def skip_module_on_windows():
    if ON_WINDOWS:
        pytest.skip("needs POSIX", allow_module_level=True)


@contextmanager
def deep_folder(parent, depth):
    """Gives its top and its bottom. It is removed here, since pytest's own cleaning recurses."""
    if sys.platform != "linux":
        pytest.skip("needs paths of over 1,024 bytes")
    with temporary_folder(str(parent)) as top:
        bottom = Path(top)
        for _ in range(depth):
            (bottom := bottom / "d").mkdir()
        yield Path(top), bottom


def change_status(monkeypatch, functions, changes):
    """The named functions of `os` give other fields: `changes` makes a dict of them from the path or descriptor."""

    def changed(real):
        def status(place, **options):
            found = real(place, **options)
            fields = {name: getattr(found, name) for name in dir(found) if name.startswith("st_")}
            return SimpleNamespace(**fields | changes(place))

        return status

    for name in functions:
        monkeypatch.setattr(os, name, changed(getattr(os, name)))
