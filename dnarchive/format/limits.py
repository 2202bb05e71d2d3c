"""What a container may hold. The same rules bind the writer and the reader, so whatever is archived restores.

Reads are untrusted: each limit bounds the memory or time that a crafted manifest can claim.
"""

from dnarchive.errors import DnarchiveError

MAX_ENTRIES = 500_000  # files and folders; their manifest alone would fill a 40 MB pool
MAX_MANIFEST_BYTES = 32 << 20  # before parity; room for MAX_ENTRIES with their SHA-256
MAX_PART_BYTES = 255  # one part of a name: the most that common file systems take
MAX_NAME_BYTES = 2048  # half of Linux's PATH_MAX, which leaves the other half to the output folder
MAX_ALL_NAMES_BYTES = 64 << 20  # shared prefixes would let a small manifest unfold to gigabytes
MAX_CONTENT_BYTES = 16 << 30  # all files, decompressed: a 200 MB pool that compresses 80 to 1
MAX_XZ_MEMORY = 96 << 20  # enough for the dictionary of xz -9


def check_limit(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise DnarchiveError(f"Too many {what} for one archive: {amount:,}, where the limit is {limit:,}.")


def check_name(name: bytes) -> None:
    """A name is a relative path, with `/` between its parts, that cannot lead upwards."""
    parts = name.split(b"/")
    if len(name) > MAX_NAME_BYTES:
        fault = f"is longer than {MAX_NAME_BYTES:,} bytes"
    elif max(map(len, parts)) > MAX_PART_BYTES:
        fault = f"has a part longer than {MAX_PART_BYTES} bytes"
    elif b"" in parts or b"." in parts or b".." in parts or b"\0" in name:
        fault = "could lead outside the output folder"
    else:
        return
    shown = name[:80].decode(errors="replace") + ("..." if len(name) > 80 else "")
    raise DnarchiveError(f"An archive may not hold the name {shown!r}, which {fault}.")
