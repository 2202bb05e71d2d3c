"""Sizes, tables and commands as people read them."""

import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from dnarchive.system.escaping import printable

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.table import Table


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


def _cell(value: object) -> "RenderableType":
    from rich.text import Text

    if isinstance(value, Text):
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return Text(f"{value:,}")
    return Text("" if value is None else printable(value))
