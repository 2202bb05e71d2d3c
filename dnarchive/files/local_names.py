"""The name that one part of a stored name gets on this system."""

import os
import re
import sys

from dnarchive.format.limits import MAX_PART_BYTES

MAX_EXTENSION_BYTES = 16  # a longer ending is not an extension worth keeping last

_NOT_UTF8 = r"[\udc80-\udcff]"  # as Python holds such bytes
# Separators, drive letters, streams, endings that Windows drops, and the first letter of a device's name.
_ON_WINDOWS = r'[\x00-\x1f\\:*?"<>|]|[. ]\Z|^(?=(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\.|\Z)).'
_FORBIDDEN = {"win32": f"{_ON_WINDOWS}|{_NOT_UTF8}", "darwin": _NOT_UTF8}


def allowed_name(part: str) -> str:
    """With each character that this system forbids spelt as in a URL: `12:30.txt` is `12%3A30.txt` on Windows."""
    if sys.platform not in _FORBIDDEN:
        return part
    allowed = re.sub(_FORBIDDEN[sys.platform], lambda found: f"%{ord(found[0]) & 0xFF:02X}", part, flags=re.I)
    # A name that is cut short may have a forbidden ending.
    return part if allowed == part else allowed_name(with_tag(allowed, ""))


def with_tag(part: str, tag: str) -> str:
    """`tag` goes before the extension."""
    stem, extension = os.path.splitext(part)
    if len(os.fsencode(extension)) > MAX_EXTENSION_BYTES:
        stem, extension = part, ""
    return with_ending(stem, tag + extension)


def with_ending(part: str, ending: str) -> str:
    """`part` and then `ending`, with `part` cut short if the two would be too long for a name."""
    while len(os.fsencode(part + ending)) > MAX_PART_BYTES:
        part = part[:-1]
    return part + ending
