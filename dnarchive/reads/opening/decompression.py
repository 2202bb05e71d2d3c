"""gzip, bzip2, xz and zstd, undone in bounded steps and as far as damage allows.

The libraries' file objects stop at the first fault and drop the text just before it, so this drives their
decompressors itself: it keeps that text, and goes on at the next member (BGZF has one every 64 kB).
"""

import importlib
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from dnarchive.reads.faults import Faults
from dnarchive.reads.opening.byte_stream import ByteStream

INPUT_STEP = 1 << 16
OUTPUT_STEP = 1 << 18  # a step that meets damage is done again byte by byte, so it is kept small
STREAM_OUTPUT_STEP = 1 << 13  # a stream cannot be read again, and loses the step that meets damage
OVERRUN = 1 << 18  # how far a decompressor may run into later members before it notices damage
MAX_WINDOW_LOG = 31  # the most that `zstd --long` writes; xz gets as much memory
BGZF_BLOCK_BYTES = 1 << 16  # the most, packed or unpacked
BGZF_HEADER_BYTES = 18
_BGZF_HEADER = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\0BC\x02\0(..)", re.DOTALL)
_TEXT_LIKE_BZIP2 = re.compile(rb"BZh[\t-~]{12}")  # in bzip2, the fifteenth byte or an earlier one is below a tab
_TRUNCATED = "ends early, so the file is truncated"


class BgzfText(bytes):
    """The text of one BGZF block, which passed its checksum."""


class DamagedText(bytes):
    """Stands where something is missing. Lines of it may still be of use, but binary records are not."""


class _Gzip:
    """zlib with the interface that the other three share."""

    def __init__(self) -> None:
        try:
            library = importlib.import_module("zlib_ng.zlib_ng")
        except ImportError:  # it has no build for some processors
            library = importlib.import_module("zlib")
        self._inflater = library.decompressobj(wbits=31)
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        text = self._inflater.decompress(data or self._inflater.unconsumed_tail, max_length)
        self.needs_input = len(text) < max_length and not self._inflater.unconsumed_tail
        self.eof, self.unused_data = self._inflater.eof, self._inflater.unused_data
        return text


def _bzip2() -> Any:
    return importlib.import_module("bz2").BZ2Decompressor()


def _xz() -> Any:
    return importlib.import_module("lzma").LZMADecompressor(memlimit=1 << MAX_WINDOW_LOG)


def _zstd() -> Any:
    zstd = importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    return zstd.ZstdDecompressor(options={zstd.DecompressionParameter.window_log_max: MAX_WINDOW_LOG})


@dataclass(frozen=True)
class Codec:
    name: str
    magics: tuple[bytes, ...]  # what a member may start with, the usual one first
    decompressor: Callable[[], Any]


GZIP = Codec("gzip", (b"\x1f\x8b\x08",), _Gzip)
CODECS = (
    GZIP,
    Codec("bzip2", (b"BZh",), _bzip2),
    Codec("xz", (b"\xfd7zXZ\x00",), _xz),
    Codec("lzma", (b"\x5d\0\0",), _xz),
    Codec("zstd", (b"\x28\xb5\x2f\xfd", *(bytes([0x50 + n]) + b"\x2a\x4d\x18" for n in range(16))), _zstd),
)


class _Damage(Exception):
    """A member is corrupt or ends early."""

    def __init__(self, fault: str, text: bytes = b"") -> None:
        super().__init__(fault)
        self.text = text  # that failed its checksum


def codec_of(head: bytes) -> Codec | None:
    if _TEXT_LIKE_BZIP2.match(head):
        return None
    return next((codec for codec in CODECS if head.startswith(codec.magics)), None)


def holds_bgzf(head: bytes) -> bool:
    """Whether a block starts anywhere in `head`, as in a file whose first bytes are damaged."""
    return bool(_BGZF_HEADER.search(head))


def decompressed(data: ByteStream, codec: Codec, faults: Faults) -> Iterator[bytes]:
    """The text of every member, with a line break where damage leaves a hole."""
    searching = False  # after damage, the magic bytes may turn up by chance
    while _skip_padding(data):
        start, given = data.position, 0
        header = _BGZF_HEADER.match(data.peek(BGZF_HEADER_BYTES)) if codec is GZIP else None
        if header:
            texts = _bgzf_block(data, int.from_bytes(header[1], "little") + 1)
        else:
            texts = _member(data, codec, lambda: OUTPUT_STEP if data.seekable else STREAM_OUTPUT_STEP)
        try:
            for text in texts:
                given += len(text)
                yield text
            searching = False
        except _Damage as damage:
            noticed = data.position
            if given or header or not searching:
                faults.lose(f"the {codec.name} data {damage}. What can be read is used.", f"by byte {noticed:,}")
            if data.seekable and not header:
                yield _text_before_damage(data, codec, start, given)
                data.seek(max(start + 1, noticed - OVERRUN))
            yield DamagedText(damage.text + b"\n")
            searching = True
            if not data.skip_to(codec.magics[0]):
                return


def _bgzf_block(data: ByteStream, size: int) -> Iterator[bytes]:
    """A block states its size, so it is checked before any of it is given, and damage cannot run into the next."""
    block, inflater = data.peek(size), _Gzip()
    text = None
    with suppress(Exception):  # zlib and zlib-ng each have an error class
        text = inflater.decompress(block, BGZF_BLOCK_BYTES + 1)
    if text is not None and inflater.eof:
        data.read(len(block) - len(inflater.unused_data))
        yield BgzfText(text)
        return
    data.read(1)
    if text is not None and len(block) < size and not holds_bgzf(block[1:]):
        yield text
        raise _Damage(_TRUNCATED)
    raise _Damage("is corrupt in one block", _text_of_bad_block(block) if text is None else text)


def _text_of_bad_block(block: bytes) -> bytes:
    inflater, text = _Gzip(), b""
    with suppress(Exception):
        for start in range(0, len(block), 64):
            text += inflater.decompress(block[start : start + 64], BGZF_BLOCK_BYTES)
            if len(text) >= BGZF_BLOCK_BYTES:
                break
    return text


def _skip_padding(data: ByteStream) -> bool:
    """Pass the zero bytes that may follow a member. False at the end."""
    while data.peek(1) == b"\0":
        data.unread(data.read(INPUT_STEP).lstrip(b"\0"))
    return bool(data.peek(1))


def _member(data: ByteStream, codec: Codec, step: Callable[[], int]) -> Iterator[bytes]:
    decompressor = codec.decompressor()
    piece = b""
    while not decompressor.eof:
        fresh = decompressor.needs_input
        if fresh:
            piece = data.read(min(INPUT_STEP, max(256, step())))
        try:
            text = decompressor.decompress(piece if fresh else b"", step())
        except Exception as error:  # each library has an error class of its own
            data.unread(piece[1:] if not data.seekable else b"")
            raise _Damage(f"is corrupt ({error})") from error
        if not (piece or text or decompressor.eof):
            raise _Damage(_TRUNCATED)
        yield text
    data.unread(decompressor.unused_data)


def _text_before_damage(data: ByteStream, codec: Codec, start: int, given: int) -> bytes:
    """What the failing step had decoded: run the member again, and go byte by byte once past `given` bytes."""
    data.seek(start)
    rest = bytearray()

    def step() -> int:
        return max(1, min(OUTPUT_STEP, given))

    with suppress(_Damage):
        for text in _member(data, codec, step):
            if given:
                given -= len(text)
            else:
                rest += text
    return bytes(rest)
