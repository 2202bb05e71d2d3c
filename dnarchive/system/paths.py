"""Paths as every system understands them: which file one names, whether it is a link, and how to spell a long one."""

import ntpath
import os
import stat
import sys
import unicodedata
from pathlib import Path

Identity = tuple[int, int] | str

# What some network and cloud drives give as the number of every file.
_NO_INODE = (0, 2**64 - 1, 2**128 - 1)
_JUNCTION = 0xA0000003  # Windows's reparse tag
# Windows takes 259 characters unless told otherwise. The rest is room for a temporary name beside the path.
_SHORT_PATH_UNITS = 220


def file_identity(path: str | Path, status: os.stat_result, any_spelling: bool = False) -> Identity:
    """Equal for two paths of one file.

    Where files have no numbers it goes by the path. Then `any_spelling` ignores case and Unicode form, as a drive may.
    """
    if status.st_ino not in _NO_INODE:
        return status.st_dev, status.st_ino
    real = os.path.realpath(path)
    return unicodedata.normalize("NFD", real).casefold() if any_spelling else real


def is_link(status: os.stat_result) -> bool:
    """A symbolic link, or a junction on Windows."""
    return stat.S_ISLNK(status.st_mode) or getattr(status, "st_reparse_tag", 0) == _JUNCTION


def long_path(path: str | Path) -> str:
    """`path`, in Windows's form for any length if it needs that."""
    path = os.fspath(path)
    if sys.platform == "win32" and not path.startswith(("\\\\?\\", "\\\\.\\")):
        whole = ntpath.abspath(path)
        if len(whole.encode("utf-16-le", "surrogatepass")) // 2 > _SHORT_PATH_UNITS:
            return "\\\\?\\UNC" + whole[1:] if whole.startswith("\\\\") else "\\\\?\\" + whole
    return path
