"""An archive whose only file has a special time is more than that file. kit/container.md gives the rules.

No real file has such a time, as it is past a 64-bit clock. A reader that does not know it gives back the file.
"""

from collections.abc import Sequence
from typing import Literal

from dnarchive.format.manifest import Entry

Role = Literal[
    "files",
    "solid",  # a tar of the user's files
    "encrypted",  # such a tar, compressed by xz, as an age file
    "index",  # a collection's catalogue
]
TIMES: dict[Role, int] = {"solid": 1 << 63, "encrypted": (1 << 63) + 1, "index": (1 << 63) + 2}


def role_of(entries: Sequence[Entry]) -> Role:
    is_one_file = len(entries) == 1 and not entries[0].is_folder
    return next((role for role, time in TIMES.items() if is_one_file and entries[0].mtime == time), "files")
