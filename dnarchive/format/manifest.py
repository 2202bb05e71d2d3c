"""The manifest: the list of an archive's files and folders, as bytes. kit/container.md gives the layout."""

import hashlib
import sys
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os.path import commonprefix

from dnarchive.errors import DnarchiveError
from dnarchive.format import limits
from dnarchive.format.compression import RAW_DEFLATE, Method

# The first byte says how the table is written. Other values are left to later versions.
PLAIN_TABLE = 0
DEFLATED_TABLE = 1

# An entry's kind byte.
METHOD_BITS = 0b0011
EXECUTABLE = 0b0100
FOLDER = 0b1000

SHA256_BYTES = 32
EMPTY_SHA256 = hashlib.sha256().digest()  # implied by a size of 0, and so never stored
MAX_NUMBER_BYTES = 10  # 70 bits: any difference of two 64-bit times


@dataclass(frozen=True, slots=True)
class Entry:
    """One file or folder."""

    name: bytes
    mtime: int  # whole seconds since 1970
    is_folder: bool = False
    executable: bool = False
    method: Method = Method.STORED
    size: int = 0
    stored_size: int = 0
    sha256: bytes = EMPTY_SHA256

    @property
    def text(self) -> str:
        """The name as Python spells paths."""
        return self.name.decode(sys.getfilesystemencoding(), "surrogateescape")


def parent_names(entries: Sequence[Entry]) -> set[bytes]:
    """Of the folders that are not empty."""
    return {entry.name.rpartition(b"/")[0] for entry in entries}


def tree_order(name: bytes) -> bytes:
    """The sort key of entries: part by part, so that a folder's content follows it directly."""
    return name.replace(b"/", b"\0")


def check_entries(entries: Sequence[Entry]) -> None:
    """Refuse a list that is past a limit, or is not a tree in order."""
    # The totals come first, so that a refusal tells the whole amount.
    _check_totals(len(entries), sum(entry.size for entry in entries), sum(len(entry.name) for entry in entries))
    checker = EntryChecker()
    for entry in entries:
        checker.add(entry)


class EntryChecker:
    """The rules of `check_entries`, for entries that come one at a time."""

    def __init__(self) -> None:
        self._count = self._content_bytes = self._name_bytes = 0
        self._folders = {b""}
        self._previous = b""

    def add(self, entry: Entry) -> None:
        self._count += 1
        self._content_bytes += entry.size
        self._name_bytes += len(entry.name)
        _check_totals(self._count, self._content_bytes, self._name_bytes)
        limits.check_name(entry.name)
        if tree_order(entry.name) <= self._previous or entry.name.rpartition(b"/")[0] not in self._folders:
            raise malformed("its names are not a tree in order")
        self._previous = tree_order(entry.name)
        if entry.is_folder:
            self._folders.add(entry.name)


def _check_totals(count: int, content_bytes: int, name_bytes: int) -> None:
    limits.check_limit(count, limits.MAX_ENTRIES, "files and folders")
    limits.check_limit(content_bytes, limits.MAX_CONTENT_BYTES, "bytes")
    limits.check_limit(name_bytes, limits.MAX_ALL_NAMES_BYTES, "bytes of names")


def encode_manifest(entries: Sequence[Entry]) -> bytes:
    table = _encode_table(entries)
    deflated = zlib.compress(table, 9, RAW_DEFLATE)
    head = bytes([DEFLATED_TABLE]) + deflated if len(deflated) < len(table) else bytes([PLAIN_TABLE]) + table
    digests = b"".join(entry.sha256 for entry in entries if entry.size)
    limits.check_limit(1 + len(table) + len(digests), limits.MAX_MANIFEST_BYTES, "bytes of manifest")
    return head + digests


def decode_manifest(manifest: bytes) -> tuple[Entry, ...]:
    """The entries of a manifest, which zeros may follow. Any fault raises DnarchiveError."""
    reader = _Reader(manifest)
    coding = reader.take(1)[0]
    if coding == DEFLATED_TABLE:
        reader = _Reader(_inflate_table(reader.rest()))
    elif coding != PLAIN_TABLE:
        raise _newer_version()
    entries = [
        replace(entry, sha256=reader.take(SHA256_BYTES)) if entry.size else entry for entry in _decode_table(reader)
    ]
    if reader.rest().strip(b"\0"):
        raise malformed("it goes on after its last entry")
    check_entries(entries)
    return tuple(entries)


def malformed(fault: str) -> DnarchiveError:
    return DnarchiveError(f"The archive's manifest is malformed: {fault}. dnarchive did not write it.")


def _newer_version() -> DnarchiveError:
    return DnarchiveError("The archive's manifest is of a newer format version. Upgrade dnarchive to read it.")


def _encode_table(entries: Sequence[Entry]) -> bytes:
    table = bytearray(_number(len(entries)))
    name, mtime = b"", 0
    for entry in entries:
        shared = len(commonprefix([name, entry.name]))
        step = entry.mtime - mtime
        name, mtime = entry.name, entry.mtime
        table.append(FOLDER if entry.is_folder else entry.method | EXECUTABLE * entry.executable)
        table += _number(shared) + _number(len(name) - shared) + name[shared:]
        table += _number(2 * step if step >= 0 else -2 * step - 1)
        if not entry.is_folder:
            table += _number(entry.size)
        if entry.method is not Method.STORED:
            table += _number(entry.stored_size)
    return bytes(table)


def _decode_table(reader: "_Reader") -> list[Entry]:
    count = reader.number()
    limits.check_limit(count, limits.MAX_ENTRIES, "files and folders")
    entries = []
    name, mtime, name_bytes = b"", 0, 0
    for _ in range(count):
        kind = reader.take(1)[0]
        if kind > FOLDER:
            raise _newer_version()
        shared = reader.number()
        if shared > len(name):
            raise malformed("a name shares more than the last one has")
        name = name[:shared] + reader.take(reader.number())
        name_bytes += len(name)
        limits.check_limit(name_bytes, limits.MAX_ALL_NAMES_BYTES, "bytes of names")
        step = reader.number()
        mtime += -(step + 1) // 2 if step & 1 else step // 2
        method = Method(kind & METHOD_BITS)
        size = 0 if kind == FOLDER else reader.number()
        stored_size = size if method is Method.STORED else reader.number()
        entries.append(Entry(name, mtime, kind == FOLDER, bool(kind & EXECUTABLE), method, size, stored_size))
    return entries


def _inflate_table(deflated: bytes) -> bytes:
    """The table, and then whatever follows it."""
    decoder = zlib.decompressobj(RAW_DEFLATE)
    try:
        table = decoder.decompress(deflated, limits.MAX_MANIFEST_BYTES + 1)
    except zlib.error:
        raise malformed("its table does not decompress") from None
    limits.check_limit(len(table), limits.MAX_MANIFEST_BYTES, "bytes of manifest")
    if not decoder.eof:
        raise malformed("it ends early")
    return table + decoder.unused_data


def _number(value: int) -> bytes:
    """LEB128: seven bits a byte, lowest first, and the top bit set on all bytes but the last."""
    result = bytearray()
    while value > 0x7F:
        result.append(value & 0x7F | 0x80)
        value >>= 7
    result.append(value)
    return bytes(result)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def take(self, count: int) -> bytes:
        start = self._position
        self._position += count
        if self._position > len(self._data):
            raise malformed("it ends early")
        return self._data[start : self._position]

    def number(self) -> int:
        value = 0
        for place in range(MAX_NUMBER_BYTES):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                return value
        raise malformed("a number is too long")

    def rest(self) -> bytes:
        return self._data[self._position :]
