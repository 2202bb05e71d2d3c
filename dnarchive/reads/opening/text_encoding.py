"""Text in any usual encoding becomes chunks in which bases are ASCII and lines end in LF or CRLF."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
HEAD_BYTES = 1 << 16  # what is looked at to tell the encoding and the format
MIN_MEAN_LINE_BYTES = 8  # text with shorter lines holds hardly any bases, and is slow to parse


def look_ahead(blocks: Iterable[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The head of the text, and all its blocks."""
    blocks, seen, size = iter(blocks), [], 0
    while size < HEAD_BYTES and (block := next(blocks, None)) is not None:
        seen.append(block)
        size += len(block)
    return b"".join(block[:HEAD_BYTES] for block in seen)[:HEAD_BYTES], chain(seen, blocks)


def is_plain(head: bytes) -> bool:
    """Whether the text can be parsed as it is stored. Legacy code pages can: they only differ outside ASCII."""
    return _encoding(head) is None and not _ends_lines_in_cr(head)


def normalised(blocks: Iterable[bytes]) -> Iterator[bytes]:
    head, blocks = look_ahead(blocks)
    if encoding := _encoding(head):
        head, blocks = look_ahead(text.encode() for text in codecs.iterdecode(blocks, encoding, "replace"))
    if _ends_lines_in_cr(head):
        return (block.replace(b"\r", b"\n") for block in blocks)
    return blocks


def chunked(blocks: Iterable[bytes], size: int) -> Iterator[tuple[list[bytes], bool]]:
    """Groups of blocks, of at least `size` bytes and then the rest, each with whether it is the last.

    A block that ends in very short lines ends its group, so that a flood of empty records soon meets its limit.
    """
    gathered: list[bytes] = []
    total = 0
    for block in blocks:
        if not block:
            continue
        if total >= size or (gathered and _ends_in_short_lines(gathered[-1])):
            yield gathered, False
            gathered, total = [], 0
        gathered.append(block)
        total += len(block)
    yield gathered, True


def _ends_in_short_lines(block: bytes) -> bool:
    return block[-1024:].count(b"\n") > 1024 / MIN_MEAN_LINE_BYTES


def _encoding(head: bytes) -> str | None:
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside nearly every letter.
    even, odd, letters = head[0:400:2].count(0), head[1:400:2].count(0), len(head[:400]) // 2
    if abs(even - odd) > 0.8 * letters > 0:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _ends_lines_in_cr(head: bytes) -> bool:
    return b"\r" in head and b"\n" not in head.rstrip()
