"""Pieces of HTML. Every string is text, and is escaped, unless it is `Html`."""

import html
from collections.abc import Iterable, Sequence

from dnarchive.system.escaping import harmless


class Html(str):
    """Markup that is safe as it stands."""


_META = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)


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
    head = tag("thead", tag("tr", *(tag("th", header) for header in headers))) if headers else ""
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("table", head, body, class_=kind)


def document(title: str, style: str, *body: str) -> bytes:
    """A whole page, which may run no script and load nothing."""
    head = tag("head", _META, tag("style", Html(style)), tag("title", title))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', *body), lang='en')}\n".encode()


def _escaped(text: str) -> str:
    """Characters that show as nothing, or that reorder their neighbours, are spelt out."""
    return html.escape(harmless(text))
