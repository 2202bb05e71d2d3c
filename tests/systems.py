"""Marks for tests that need POSIX, and stand-ins for the drives of other systems."""

import os
import sys
from types import SimpleNamespace

import pytest

ON_WINDOWS = sys.platform == "win32"
needs_posix = pytest.mark.skipif(ON_WINDOWS, reason="needs POSIX")


def skip_module_on_windows():
    if ON_WINDOWS:
        pytest.skip("needs POSIX", allow_module_level=True)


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
