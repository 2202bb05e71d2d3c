"""Where the members of a tar or zip file lie. After damage, or the end of one tar file, it goes on at the next.

A compressed zip member gets the header that it would have as a file of its own. It is then read as any file is, in
bounded steps and as far as damage allows, which `zipfile` does not do.
"""

import struct
import tarfile
import zipfile
from collections.abc import Generator, Iterator
from typing import NamedTuple

from dnarchive.errors import DnarchiveError
from dnarchive.reads.faults import Faults, UnusableFile
from dnarchive.reads.opening.content import Content, Slice, as_file, occurrences
from dnarchive.reads.opening.nesting import TAR_MAGIC, TAR_MAGIC_PLACE, ZIP_MAGIC, is_tar_header

LARGEST_HEADER = 1 << 20

ENCRYPTED, LZMA_HAS_END_MARK, SIZES_FOLLOW = 1, 2, 8  # flags
READ_AS_STORED = {zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, 93, 95}  # the last two are zstd and xz
METHOD_NAMES = {9: "Deflate64", 98: "PPMd"}
SIZE_IS_ELSEWHERE = 0xFFFFFFFF
_LOCAL_HEADER = struct.Struct("<4s2xHH4xIIIHH")
_GZIP_HEADER = b"\x1f\x8b\x08" + bytes(7)


def tar_members(tar: Content, faults: Faults) -> Iterator[tuple[str, Slice | None]]:
    """Folders and links come without content: what a link points to is a member too, or is not in the file."""
    start: int | None = 0
    while start is not None:
        end = yield from _members_from(tar, start, faults)
        if not tar.read_at(max(0, end - 1), 1):
            faults.lose("the tar file ends early, so it is truncated. What can be read is used.")
            return
        is_damage = bool(tar.read_at(end, 2 * tarfile.BLOCKSIZE).strip(b"\0"))
        start = _next_header(tar, max(end, start + 1))
        if is_damage:
            faults.lose("a header in the tar file is damaged. What can be read is used.", f"byte {end:,}")
            body, stop = end + tarfile.BLOCKSIZE, tar.measure() if start is None else start
            if stop > body:
                yield f"(at byte {body:,})", Slice(tar, body, stop - body)


def _members_from(tar: Content, start: int, faults: Faults) -> Generator[tuple[str, Slice | None], None, int]:
    """Returns where the last whole header's member ends."""
    file, end = as_file(tar, LARGEST_HEADER), start
    file.seek(start)
    try:
        with tarfile.TarFile(fileobj=file, encoding="utf-8") as listing:
            for member in listing:
                if listing.offset <= end:  # a negative size
                    break
                end = listing.offset
                if member.issparse():
                    faults.lose(f"{member.name} is stored as a sparse file, and is skipped. Unpack it first.")
                is_plain = member.isreg() and not member.issparse()
                yield member.name, Slice(tar, member.offset_data, member.size) if is_plain else None
    except DnarchiveError:
        raise
    except Exception:  # tarfile lets errors of many classes through; the caller sees where it stopped
        pass
    return end


def _next_header(tar: Content, start: int) -> int | None:
    for magic in occurrences(tar, TAR_MAGIC, start + TAR_MAGIC_PLACE):
        if is_tar_header(tar.read_at(magic - TAR_MAGIC_PLACE, tarfile.BLOCKSIZE)):
            return magic - TAR_MAGIC_PLACE
    return None


class _Entry(NamedTuple):
    name: str
    flags: int
    method: int
    checksum: int
    stored_size: int
    size: int
    start: int  # of the data


def is_workbook(directory: list[zipfile.ZipInfo] | None) -> bool:
    return any(entry.filename == "xl/workbook.xml" for entry in directory or ())


def zip_members(
    content: Content, directory: list[zipfile.ZipInfo] | None, faults: Faults
) -> Iterator[tuple[str, Slice | UnusableFile | None]]:
    """Folders come without content."""
    if directory is None:
        faults.lose("the zip file has no directory, so it is truncated or damaged. What can be read is used.")
    for entry in _found_entries(content) if directory is None else _listed_entries(content, directory, faults):
        yield entry.name, None if entry.name.endswith("/") else _member(content, entry, faults)


def _member(content: Content, entry: _Entry, faults: Faults) -> Slice | UnusableFile:
    if entry.flags & ENCRYPTED:
        return faults.unusable(f"{entry.name} in it is encrypted.", "Unpack it with its password first.")
    if entry.method in READ_AS_STORED:
        return Slice(content, entry.start, entry.stored_size)
    if entry.method == zipfile.ZIP_DEFLATED:
        trailer = struct.pack("<II", entry.checksum, entry.size & 0xFFFFFFFF) if entry.size >= 0 else b""
        return Slice(content, entry.start, entry.stored_size, _GZIP_HEADER, trailer)
    if entry.method == zipfile.ZIP_LZMA:
        size = -1 if entry.flags & LZMA_HAS_END_MARK else entry.size
        header = content.read_at(entry.start + 4, 5) + struct.pack("<Q", size % (1 << 64))
        return Slice(content, entry.start + 9, max(0, entry.stored_size - 9), header)
    method = METHOD_NAMES.get(entry.method, f"method {entry.method}")
    return faults.unusable(f"{entry.name} in it is compressed with {method}, which cannot be read.", "Unpack it first.")


def zip_directory(content: Content) -> list[zipfile.ZipInfo] | None:
    try:
        with zipfile.ZipFile(as_file(content)) as listing:
            return listing.infolist()
    except DnarchiveError:
        raise
    except Exception:  # zipfile lets errors of many classes through
        return None


def _local_entry(content: Content, place: int) -> _Entry | None:
    header = content.read_at(place, _LOCAL_HEADER.size) if place >= 0 else b""
    if len(header) < _LOCAL_HEADER.size or not header.startswith(ZIP_MAGIC):
        return None
    _, flags, method, checksum, stored_size, size, name_size, extra_size = _LOCAL_HEADER.unpack(header)
    fields = content.read_at(place + len(header), name_size + extra_size)
    if stored_size == SIZE_IS_ELSEWHERE and fields.startswith(b"\x01\0\x10\0", name_size) and extra_size >= 20:
        size, stored_size = struct.unpack("<QQ", fields[name_size + 4 : name_size + 20].ljust(16, b"\0"))
    start = place + len(header) + name_size + extra_size
    return _Entry(fields[:name_size].decode(errors="replace"), flags, method, checksum, stored_size, size, start)


def _listed_entries(content: Content, directory: list[zipfile.ZipInfo], faults: Faults) -> Iterator[_Entry]:
    """Each ends where the next begins, at the latest: a bomb lists the same bytes many times."""
    directory = sorted(directory, key=lambda entry: entry.header_offset)
    ends = [*(entry.header_offset for entry in directory[1:]), content.measure()]
    for listed, end in zip(directory, ends, strict=False):
        if not (local := _local_entry(content, listed.header_offset)):
            faults.lose(f"the header of {listed.filename} is damaged, and that file is skipped.")
        elif end >= local.start:
            sizes = min(listed.compress_size, end - local.start), listed.file_size
            yield _Entry(listed.filename, listed.flag_bits, listed.compress_type, listed.CRC, *sizes, local.start)


def _found_entries(content: Content) -> Iterator[_Entry]:
    """From the header before each member. One that is cut short has a size of -1."""
    place, end = 0, content.measure()
    while entry := _local_entry(content, place):
        if entry.flags & SIZES_FOLLOW:
            entry = _with_later_sizes(content, entry, end)
        if entry.start + entry.stored_size > end:
            entry = entry._replace(stored_size=max(0, end - entry.start), size=-1)
        yield entry
        place = next(occurrences(content, ZIP_MAGIC, entry.start + entry.stored_size), end)


def _with_later_sizes(content: Content, entry: _Entry, end: int) -> _Entry:
    """A zip file written to a stream gives them after the data, in 4 bytes each or in 8."""
    for place in occurrences(content, b"PK\x07\x08", entry.start):
        checksum, stored_size, size, wide_size = struct.unpack("<4I", content.read_at(place + 4, 16).ljust(16, b"\0"))
        if stored_size == (place - entry.start) & 0xFFFFFFFF:
            is_wide = not content.read_at(place + 16, 4).startswith((ZIP_MAGIC, b"PK\x01\x02"))
            return entry._replace(
                checksum=checksum, stored_size=place - entry.start, size=wide_size if is_wide else size
            )
    return entry._replace(stored_size=end + 1)
