"""Compression inside compression, and the limits on all that one file holds packed."""

import re
import tarfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile

from dnarchive.reads.faults import Faults, PastLimit
from dnarchive.reads.opening.byte_stream import BLOCK_BYTES, ByteStream, stream_of
from dnarchive.reads.opening.decompression import (
    BGZF_BLOCK_BYTES,
    GZIP,
    Codec,
    DamagedText,
    codec_of,
    decompressed,
    holds_bgzf,
)
from dnarchive.reads.opening.text_encoding import look_ahead

MAX_LAYERS = 8  # of tar, zip and compression together
MAX_MEMBERS = 100_000
FREE_BYTES = 256 << 20  # any file may unpack to so much, and to MAX_RATIO times its size on top
MAX_RATIO = 200  # reads pack about 4 to 1, and a run of nothing but dimers about 50 to 1
ZIP_MAGIC = b"PK\x03\x04"
TAR_MAGIC, TAR_MAGIC_PLACE = b"ustar", 257
_TAR_NUMBER = re.compile(rb"[0-7]{6} ?\0")  # a header has six, from byte 100 to 156
_PEEK_BYTES = BGZF_BLOCK_BYTES + 64


@dataclass(eq=False)
class Expansion:
    """What one file has unpacked to so far. A member that is read again counts once."""

    stored_bytes: int
    members: int = 0
    unpacked_bytes: int = 0
    furthest: dict[tuple[str, int], int] = field(default_factory=dict)  # by name and layer

    def __reduce__(self) -> tuple[type["Expansion"], tuple[int]]:
        """A worker reads one member, and counts for itself."""
        return Expansion, (self.stored_bytes,)


@dataclass(frozen=True)
class Nesting:
    """Where some bytes stand in the file that the user gave."""

    expansion: Expansion
    layers: int = 0  # around them

    def deeper(self, faults: Faults) -> "Nesting":
        if self.layers == MAX_LAYERS:
            raise _refusal(faults, f"it is packed in more than the limit of {MAX_LAYERS} layers.")
        return replace(self, layers=self.layers + 1)

    def count_member(self, faults: Faults) -> None:
        self.expansion.members += 1
        if self.expansion.members > MAX_MEMBERS:
            raise _refusal(faults, f"it holds more than the limit of {MAX_MEMBERS:,} files.")

    def limited(self, blocks: Iterator[bytes], outermost: ByteStream, faults: Faults) -> Iterator[bytes]:
        whole, key, size = self.expansion, (faults.name, self.layers), 0
        for block in blocks:
            size += len(block)
            if (more := size - whole.furthest.get(key, 0)) > 0:
                whole.furthest[key] = size
                whole.unpacked_bytes += more
                # A stream's size is not known, so it is what has come by now.
                if whole.unpacked_bytes > FREE_BYTES + MAX_RATIO * (whole.stored_bytes or outermost.position):
                    limit = f"{FREE_BYTES >> 20} MB plus {MAX_RATIO} times the size of the file"
                    raise _refusal(faults, f"it unpacks to more than the limit of {limit}.")
            yield block


@dataclass(frozen=True)
class Unwrapped:
    """What a file holds under all its compression."""

    head: bytes
    blocks: Iterator[bytes]  # the head too
    nesting: Nesting

    @property
    def is_container(self) -> bool:
        return _is_container(self.head)


def unwrapped(data: ByteStream, nesting: Nesting, faults: Faults, block_bytes: int = BLOCK_BYTES) -> Unwrapped:
    if not (codec := _compression_of(data.peek(_PEEK_BYTES))):
        return Unwrapped(*look_ahead(iter(partial(data.read, block_bytes), b"")), nesting)
    inner = data
    while True:
        nesting = nesting.deeper(faults)
        head, blocks = look_ahead(decompressed(inner, codec, faults))
        next_codec = codec_of(head)
        if is_nested := next_codec or _is_container(head):
            # Past damage, the search for this layer's next member would find those of the layer inside.
            blocks = takewhile(lambda block: not isinstance(block, DamagedText), blocks)
        # One layer around plain reads has no limit: parsing gives up on what holds none.
        if nesting.layers > 1 or is_nested:
            blocks = nesting.limited(blocks, data, faults)
        if not next_codec:
            return Unwrapped(head, blocks, nesting)
        inner, codec = stream_of(blocks), next_codec


def is_tar_header(block: bytes) -> bool:
    """By its checksum, since the oldest tar format has no magic bytes."""
    try:
        tarfile.TarInfo.frombuf(block, "utf-8", "replace")
    except (tarfile.HeaderError, ValueError):
        return False
    return True


def _is_container(head: bytes) -> bool:
    # A tar whose first header fails its checksum must show more than the magic bytes, which any file may hold.
    is_damaged_tar = head.startswith(TAR_MAGIC, TAR_MAGIC_PLACE) and bool(_TAR_NUMBER.search(head, 100, 156))
    return head.startswith(ZIP_MAGIC) or is_damaged_tar or is_tar_header(head[: tarfile.BLOCKSIZE])


def _compression_of(head: bytes) -> Codec | None:
    if _is_container(head):
        return None
    return codec_of(head) or (GZIP if holds_bgzf(head) else None)


def _refusal(faults: Faults, cause: str) -> Exception:
    return faults.unusable(cause, "If you trust it, unpack it first.", PastLimit)
