"""Users' text, made harmless to show."""

import re
import unicodedata

# Control, format (which holds the bidi marks), surrogate, line separator and paragraph separator.
_UNSAFE_CATEGORIES = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})
# How Python holds the bytes 0x80 to 0xff of a name that is not UTF-8.
_ESCAPED_BYTES = range(0xDC80, 0xDD00)
_FORMULA = re.compile(r"\s*[=+\-@]")


def printable(name: object) -> str:
    """A user's text with everything that could steer a terminal or a page spelt out as an escape."""
    return harmless(str(name))


def as_cell_text(name: str) -> str:
    """For a table's file. A spreadsheet would run a name that starts like a formula."""
    return "'" * bool(_FORMULA.match(name)) + printable(name)


def harmless(text: str, keep_newlines: bool = False) -> str:
    if keep_newlines:
        return "\n".join(harmless(line) for line in text.split("\n"))
    return text if text.isprintable() else "".join(map(_spelt_out, text))


def _spelt_out(character: str) -> str:
    if ord(character) in _ESCAPED_BYTES:
        return f"\\x{ord(character) & 0xFF:02x}"
    if unicodedata.category(character) in _UNSAFE_CATEGORIES:
        return character.encode("unicode_escape").decode()
    return character
