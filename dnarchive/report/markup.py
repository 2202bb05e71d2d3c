"""Pieces of HTML. Every string is text, and is escaped, unless it is `Html`."""

import html
from collections.abc import Iterable, Sequence

from dnarchive.system.escaping import harmless


class Html(str):
    """Markup that is safe as it stands."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else _escaped(part) for part in parts))


def tag(name: str, *children: str, **attributes: object) -> Html:
    """In an attribute's name, `_` stands for a hyphen, or for nothing at the end. Empty attributes are left out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(str(value))}"'
        for key, value in attributes.items()
        if value != ""
    )
    return Html(f"<{name}{written}>{join(children)}</{name}>")


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], kind: str) -> Html:
    head = tag("thead", tag("tr", *(tag("th", header) for header in headers)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("table", head, body, class_=kind)


def _escaped(text: str) -> str:
    """Characters that show as nothing, or that reorder their neighbours, are spelt out."""
    return html.escape(harmless(text))
