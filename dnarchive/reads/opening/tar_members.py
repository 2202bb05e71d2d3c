"""Where a tar file's members lie. After damage, or the end of one tar file, it goes on at the next header."""

import tarfile
from collections.abc import Generator, Iterator

from dnarchive.errors import DnarchiveError
from dnarchive.reads.faults import Faults
from dnarchive.reads.opening.content import Content, Slice, as_file, occurrences
from dnarchive.reads.opening.nesting import TAR_MAGIC, TAR_MAGIC_PLACE, is_tar_header

LARGEST_HEADER = 1 << 20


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
