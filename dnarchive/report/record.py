"""What makes a report a record that can be filed: when it was made, by what command, and from which files."""

import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version

from dnarchive.reads.source import InputFile
from dnarchive.system.markup import Html, join, table, tag

LISTED_INPUTS = 20  # the others are folded away


def record(inputs: Sequence[InputFile], command: str | None) -> Html:
    rows = [
        ("Date", datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")),
        ("Version", f"dnarchive {version('dnarchive')}"),
        ("Command", tag("code", command) if command else "None: it was called from Python."),
    ]
    files = [(tag("span", file.name), "" if file.size is None else f"{file.size:,}", _digest(file)) for file in inputs]
    parts = [tag("h2", "Record"), table((), rows, "facts")]
    if files:
        parts += [tag("h3", "Inputs"), table(("File", "Bytes", "SHA-256"), files[:LISTED_INPUTS], "inputs")]
    if more := files[LISTED_INPUTS:]:
        parts.append(tag("details", tag("summary", f"{len(more):,} more"), table((), more, "inputs")))
    return tag("footer", join(parts))


def _digest(file: InputFile) -> str:
    if file.path is None:
        return tag("code", file.sha256) if file.sha256 else "A stream, which was not kept"
    try:
        with open(file.path, "rb") as stored:
            return tag("code", hashlib.file_digest(stored, "sha256").hexdigest())
    except OSError as error:
        return f"It could not be read again: {error.strerror}"
