"""Files that were not given, although their names put them in the same run as files that were."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from dnarchive.reads.source import Source
from dnarchive.system.escaping import printable

# The part of a name in which the files of one run differ: mate, SRA mate, lane, and MinKNOW's batch.
_VARYING = re.compile(
    r"(?<![A-Za-z0-9])R[12](?![A-Za-z0-9])|(?<=\d{4}_)[1-4](?=\.f)|(?<=_L00)\d(?=_)|(?<=_[0-9a-f]{8}_)\d+(?=\.)"
)
_PASS_FOLDER = re.compile(r"(?<=[/\\])(fastq_|bam_)?pass(?=[/\\])")


def files_left_out(sources: Sequence[Source]) -> list[str]:
    given = {os.path.normpath(part.path) for source in sources for part in source.parts if part.size is not None}
    found = {*_siblings(given), *(folder for path in given if (folder := _fail_folder(path)))}
    folders = {os.path.dirname(path) for path in given}
    unused = (one for one in found - given if not any((folder + os.sep).startswith(one + os.sep) for folder in folders))
    return [printable(path) for path in sorted(unused) if _holds_something(path)]


def _siblings(given: set[str]) -> Iterator[str]:
    patterns = {(os.path.dirname(path), _VARYING.sub("*", os.path.basename(path))) for path in given}
    for folder in {folder for folder, pattern in patterns if "*" in pattern}:
        with suppress(OSError):  # as for a folder inside a tar file
            names = os.listdir(folder)
            yield from (os.path.join(folder, name) for name in names if (folder, _VARYING.sub("*", name)) in patterns)


def _fail_folder(path: str) -> str | None:
    """Reads that failed a nanopore run's quality filter still decode."""
    folder, count = _PASS_FOLDER.subn(r"\1fail", path, count=1)
    return os.path.dirname(folder) if count else None


def _holds_something(path: str) -> bool:
    with suppress(OSError):
        return bool(os.listdir(path)) if os.path.isdir(path) else os.path.getsize(path) > 28  # an empty BGZF file's
    return False
