"""The vendors' upload sheets, with names that a spreadsheet leaves alone."""

import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from itertools import chain

PLAIN_SUFFIXES = (".csv", ".xlsx", ".txt")
MAX_NAME = 32  # characters: short enough for any order form
MAX_ROWS = 1_048_575  # below the header, in a spreadsheet
_ZIP_TIME = (1980, 1, 1, 0, 0, 0)  # fixed, so that the same pool gives the same file


def safe_names(titles: Iterable[str], prefix: str) -> list[str]:
    """A distinct name for each title: its first word, changed as little as is safe.

    A name of letters, digits and `_.-` that starts with a letter and holds a `_` is no formula, number, date or
    truth value in any locale. Other names get `prefix`.
    """
    names: list[str] = []
    taken = set()
    for title in titles:
        word = re.sub(r"[^A-Za-z0-9_.-]+", "_", "".join(title.split()[:1]))
        if not (word[:1].isalpha() and "_" in word[:MAX_NAME]):
            word = f"{prefix}_{word.strip('_') or len(names) + 1}"
        name, number = word[:MAX_NAME], len(names) + 1
        while name.lower() in taken:
            name = f"{word[: MAX_NAME - len(str(number)) - 1]}_{number}"
            number += 1
        taken.add(name.lower())
        names.append(name)
    return names


def plain_sheet(names: Sequence[str], sequences: Sequence[str], suffix: str) -> bytes:
    """Names and sequences as CSV or in a workbook, or for `.txt` the sequences alone. Twist takes the CSV."""
    if suffix == ".txt":
        return "".join(f"{sequence}\r\n" for sequence in sequences).encode("ascii")
    return (_workbook if suffix == ".xlsx" else _csv)(("name", "sequence"), zip(names, sequences, strict=True))


def agilent_sheet(names: Sequence[str], sequences: Sequence[str], stem: str) -> bytes:
    """A zip file that holds `stem`.csv."""
    rows = ((name, sequence, "1") for name, sequence in zip(names, sequences, strict=True))
    member = zipfile.ZipInfo(f"{stem}.csv", _ZIP_TIME)
    member.create_system, member.external_attr = 3, 0o644 << 16  # as on Unix, wherever it is written
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(member, _csv(("SequenceName", "Sequence", "Replication"), rows), zipfile.ZIP_DEFLATED)
    return file.getvalue()


def idt_sheet(pools: Sequence[str], sequences: Sequence[str]) -> bytes:
    """A workbook that deals the sequences, in order, to pools of equal size."""
    rows = ((pools[number * len(pools) // len(sequences)], sequence) for number, sequence in enumerate(sequences))
    return _workbook(("Pool name", "Sequence"), rows)


def _workbook(header: Sequence[str], rows: Iterable[Sequence[str]]) -> bytes:
    from openpyxl import Workbook

    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("Sheet1")
    sheet.column_dimensions["A"].width = MAX_NAME
    for row in chain([header], rows):
        sheet.append(row)
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def _csv(header: Sequence[str], rows: Iterable[Sequence[str]]) -> bytes:
    """Safe names and bases need no quotes."""
    return b"".join(f"{','.join(row)}\r\n".encode("ascii") for part in ([header], rows) for row in part)
