"""A watched folder may be made late, or lie on a drive that drops out. Its name may also be a typo."""

import os
from collections.abc import Sequence
from pathlib import Path

from dnarchive.errors import DnarchiveError
from dnarchive.progress import Progress
from dnarchive.system.escaping import printable

MINUTES = 10  # that a folder has to appear in


class MissingFolders:
    def __init__(self, paths: Sequence[str | Path], progress: Progress) -> None:
        self._paths, self._progress = paths, progress
        self._told_of: list[str | Path] = []
        self._never_seen = set(paths)

    def check(self, seconds_waited: float) -> None:
        missing = [path for path in self._paths if not os.path.isdir(path)]
        self._never_seen.intersection_update(missing)
        for path in missing:
            name, is_new = printable(str(path)), path in self._never_seen
            if is_new and seconds_waited > 60 * MINUTES:
                raise DnarchiveError(f"No folder {name} has appeared in {MINUTES} minutes. Check the path.")
            if path not in self._told_of:
                self._progress.warn(
                    f"There is no folder {name} yet. If that is a typo, press Ctrl-C. Waiting up to {MINUTES} minutes."
                    if is_new
                    else f"The folder {name} has gone. Its reads so far are kept. Waiting for it to come back."
                )
        self._told_of = missing
