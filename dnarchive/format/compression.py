"""The standard formats in which a file is stored, and how to read them within bounds."""

import bz2
import lzma
import zlib
from collections.abc import Iterator
from enum import IntEnum
from typing import Any

from dnarchive.format.limits import MAX_XZ_MEMORY

RAW_DEFLATE = -15  # zlib's name for a 32 kB window with no header and no checksum
PIECE_BYTES = 1 << 20  # output is made in pieces, so that memory does not follow a file's size
FEED_BYTES = 1 << 12  # input is fed in small steps, since an error costs the output of its step

Piece = bytes | memoryview


class Method(IntEnum):
    STORED = 0
    DEFLATE = 1
    BZIP2 = 2
    XZ = 3


class DamagedStream(Exception):
    """The stored bytes do not decompress to the declared size."""


def decompress(method: Method, stored: memoryview, size: int) -> Iterator[Piece]:
    """Yield a file piece by piece, never more than `size` bytes. Raises DamagedStream after the last good piece."""
    left = size
    for piece in _pieces(method, stored, min(PIECE_BYTES, size + 1)):
        yield piece[:left]
        left -= len(piece)
        if left < 0:
            break
    if left:
        raise DamagedStream


def decompress_all(method: Method, stored: memoryview) -> Iterator[Piece]:
    """The same, for a stream whose size is not known. The caller must stop at some limit."""
    return _pieces(method, stored, PIECE_BYTES)


def _pieces(method: Method, stored: memoryview, piece_bytes: int) -> Iterator[Piece]:
    if method is Method.STORED:
        yield from (stored[start : start + piece_bytes] for start in range(0, len(stored), piece_bytes))
        return
    decoder = _decoder(method)
    for start in range(0, len(stored), FEED_BYTES):
        feed: Piece = stored[start : start + FEED_BYTES]
        while True:
            try:
                piece = decoder.decompress(feed, piece_bytes)
            except (zlib.error, lzma.LZMAError, OSError) as error:
                raise DamagedStream from error
            yield piece
            if decoder.eof:
                return
            # zlib hands back the input that it has not used. The others keep it.
            feed = decoder.unconsumed_tail if method is Method.DEFLATE else b""
            if not piece and not feed:
                break


def _decoder(method: Method) -> Any:
    if method is Method.DEFLATE:
        return zlib.decompressobj(RAW_DEFLATE)
    if method is Method.BZIP2:
        return bz2.BZ2Decompressor()
    return lzma.LZMADecompressor(lzma.FORMAT_XZ, memlimit=MAX_XZ_MEMORY)
