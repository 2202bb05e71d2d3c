"""Results as tables in a notebook, under the names of their fields, so that a table also tells how to reach a value."""

from collections.abc import Mapping, Sequence
from dataclasses import Field, fields, is_dataclass
from typing import Any, TypeVar

from dnarchive.system.markup import Html, join, table, tag

T = TypeVar("T")

MOST_ROWS = 25  # of a table of records
MOST_ITEMS = 8  # of a list within one cell
MOST_INLINE_FIELDS = 4  # a record with more is folded away
EVERY_ROW = {"most_rows": None}  # marks a field whose table is never cut
_STYLE = Html(".dnarchive th, .dnarchive td {text-align: left !important; vertical-align: top}")


class Tabular:
    """A base for dataclasses. It shows the fields that `--json` has, less the empty ones."""

    def _repr_html_(self) -> str:
        return _framed(type(self).__name__, _record(self))


class Rows(list[T]):
    """A list of dataclasses."""

    def _repr_html_(self) -> str:
        return _framed(_count(self), _records(self, MOST_ROWS))


def _framed(title: str, content: Html) -> str:
    return str(tag("div", tag("style", _STYLE), tag("strong", title), content, class_="dnarchive"))


def _record(record: Any) -> Html:
    """Its single values in one table, and then a table for each of its lists of records."""
    values = [(field, getattr(record, field.name)) for field in _filled_fields([record])]
    facts = [(field.name, _cell(value)) for field, value in values if not _are_records(value)]
    lists = [
        join([tag("strong", field.name), _records(value, field.metadata.get("most_rows", MOST_ROWS))])
        for field, value in values
        if _are_records(value)
    ]
    return join([table((), facts, ""), *lists])


def _records(records: Sequence[Any], most: int | None) -> Html:
    shown = records[:most]
    names = [field.name for field in _filled_fields(shown)] if shown else []
    rows = ([_cell(getattr(record, name)) for name in names] for record in shown)
    rest = len(records) - len(shown)
    return join([table(names, rows, ""), tag("p", f"and {rest:,} more") if rest else ""])


def _cell(value: Any) -> str:
    if _are_records(value):
        return _folded(_count(value), _records(value, MOST_ROWS))
    if is_dataclass(value) and type(value).__str__ is object.__str__:
        own = {field.name: getattr(value, field.name) for field in _filled_fields([value])}
        if len(own) > MOST_INLINE_FIELDS:
            return _folded(str(own.get("name", type(value).__name__)), _record(value))
        return _listed(own)
    if isinstance(value, Mapping | tuple | list):
        return _listed(value)
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"
    return "" if value is None else str(value)


def _listed(items: Any) -> Html:
    is_named = isinstance(items, Mapping)
    shown = list(items.items() if is_named else items)[:MOST_ITEMS]
    cells: list[str] = [join([f"{one[0]}: ", _cell(one[1])]) if is_named else _cell(one) for one in shown]
    cells += [f"and {len(items) - len(shown):,} more"] * (len(items) > len(shown))
    has_sentences = any(isinstance(one, str) and " " in one for one in shown)
    return Html(("<br>" if has_sentences else ", ").join(join([cell]) for cell in cells))


def _folded(summary: str, content: Html) -> Html:
    return tag("details", tag("summary", summary), content)


def _count(records: Sequence[Any]) -> str:
    return f"{len(records):,} row{'s' * (len(records) != 1)}"


def _are_records(value: Any) -> bool:
    return isinstance(value, tuple | list) and bool(value) and is_dataclass(value[0])


def _filled_fields(records: Sequence[Any]) -> list[Field]:
    """Those that are public, and that some of these records of one class have a value for."""
    public = (field for field in fields(records[0]) if field.metadata.get("json", True))
    return [field for field in public if not all(_is_empty(getattr(record, field.name)) for record in records)]


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, str | tuple | list | Mapping) and not value)
