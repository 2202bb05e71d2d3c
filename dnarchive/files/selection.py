"""Which stored names `--only` selects."""

import re
import sys
import unicodedata
from collections.abc import Callable, Sequence
from fnmatch import translate

from dnarchive.format.manifest import Entry


def select(entries: Sequence[Entry], only: Sequence[str]) -> set[bytes]:
    """The names that match a pattern or lie in a folder that does. With no pattern, all.

    An accent may be typed in one Unicode form and stored in another. But a stored name, typed exactly, does not bring
    its twin in the other form, so that either can be had alone.
    """
    if not only:
        return {entry.name for entry in entries}
    if sys.platform == "win32":  # where people type `photos\a.jpg`, but a stored name may hold a backslash too
        only = [*only, *(pattern.replace("\\", "/") for pattern in only)]
    patterns = {pattern.removeprefix("./").rstrip("/") for pattern in only}
    inexact = patterns.difference(entry.text for entry in entries)
    as_typed, in_any_form = _matcher(patterns), _matcher(set(map(_composed, inexact)))
    selected: set[bytes] = set()
    for entry in entries:
        if entry.name.rpartition(b"/")[0] in selected or as_typed(entry.text) or in_any_form(_composed(entry.text)):
            selected.add(entry.name)
    return selected


def _matcher(patterns: set[str]) -> Callable[[str], bool]:
    globs = re.compile("|".join(map(translate, patterns)))
    # A name with brackets in it may be given as it is.
    return lambda name: bool(patterns and (name in patterns or globs.match(name)))


def _composed(text: str) -> str:
    """NFC, in which `?` and `[...]` take a letter and its accent as one."""
    return unicodedata.normalize("NFC", text)
