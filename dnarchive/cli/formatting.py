"""Sizes, tables and commands as people read them."""

import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from dnarchive.system.escaping import harmless, printable

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.table import Table

_ASCII_SIGNS = {"×": "x", "–": "-", "°": ""}


def format_size(size: float) -> str:
    """A count of bytes in decimal units: `999 B`, `15.4 kB`, `200 MB`."""
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def command_line(words: Iterable[str]) -> str:
    """Quoted for this system's shells. cmd and PowerShell both take double quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    # A backslash before the closing quote would escape it.
    return " ".join(
        word if re.fullmatch(r"[\w.:/\\+-]+", word) else '"' + re.sub(r"\\+$", "/", word) + '"' for word in words
    )


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> "Table":
    """Rows under headers. A column whose cells all start with a digit is aligned to the right."""
    from rich import box
    from rich.table import Table

    body = [list(row) for row in rows]
    result = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, header in enumerate(headers):
        numeric = all(str(row[column])[:1].isdigit() for row in body if row[column] not in ("", "-", None))
        result.add_column(header, justify="right" if numeric else "left", overflow="fold")
    for row in body:
        result.add_row(*map(_cell, row))
    return result


def facts(pairs: Iterable[tuple[str, object]], title: str | None = None) -> "Table":
    """Labels on the left, their values on the right."""
    from rich.table import Table

    result = Table(title=title, title_justify="left", box=None, show_header=False, pad_edge=False)
    result.add_column(style="bold")
    result.add_column(overflow="fold")
    for label, value in pairs:
        result.add_row(_cell(label), _cell(value))
    return result


def plain_text(parts: Iterable[Any], encoding: str) -> Iterator[str]:
    """The lines of strings, tables, and functions that give either. What `encoding` lacks is replaced or spelt out."""
    signs = {ord(sign): other for sign, other in _ASCII_SIGNS.items() if not sign.encode(encoding, "ignore")}

    def writable(text: object) -> str:
        return str(text).translate(signs).encode(encoding, "backslashreplace").decode(encoding)

    for part in parts:
        part = part() if callable(part) else part
        if isinstance(part, str):
            yield writable(harmless(part, keep_newlines=True))
        else:
            yield from _plain_table(part, writable)


def _plain_table(table: "Table", writable: Callable[[object], str]) -> Iterator[str]:
    """One line for each row, however wide. Rich would take minutes to draw a large archive's files."""
    from rich.cells import cell_len

    columns = []
    for column in table.columns:
        cells = [writable(cell) for cell in [column.header] * table.show_header + [*column.cells]]
        width = max(map(cell_len, cells), default=0)
        pad = str.rjust if column.justify == "right" else str.ljust
        columns.append([pad(cell, width + len(cell) - cell_len(cell)) for cell in cells])
    return ("   ".join(row).rstrip() for row in zip(*columns, strict=True))


def _cell(value: object) -> "RenderableType":
    from rich.text import Text

    if isinstance(value, Text):
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return Text(f"{value:,}")
    return Text("" if value is None else printable(value))
