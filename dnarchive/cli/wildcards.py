"""`*.fastq` and `~`, which the shells of Windows pass on as they are."""

import glob
import os
from collections.abc import Sequence

_PATTERN_OPTIONS = ("--only",)  # their wildcards stand for stored names


def with_wildcards_expanded(arguments: Sequence[str]) -> list[str]:
    """click's own expansion would also take the pattern of `--only`, and the brackets in a file's name."""
    expanded = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        if before in _PATTERN_OPTIONS or argument.startswith("-") or os.path.lexists(argument):
            expanded.append(argument)
        else:
            path = os.path.expanduser(argument)
            matches = glob.glob(path.replace("[", "[[]"), recursive=True) if {"*", "?"} & set(path) else []
            expanded += sorted(matches) or [path]
    return expanded
