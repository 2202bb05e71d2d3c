"""What can be wrong with an input file: damage is a warning, and a limit passed is an error."""

import os
from collections import defaultdict
from collections.abc import Iterable

from dnarchive.errors import DnarchiveError
from dnarchive.progress import Progress, WatchStatus
from dnarchive.system.escaping import printable

MAX_READ_BASES = 5_000_000  # above the longest nanopore read on record, 4.2 million
MAX_BARREN_BYTES = 1 << 26  # so much data without a read is no hole in a file, but a bomb or something else
MAX_BARREN_LINES = 1_000_000  # the same for short lines, such as empty records, which take far longer a byte
MAX_WARNINGS = 10  # enough to see what kind of damage a file has


class Loss(str):
    """A warning that reads which the user has were not used. A restore that fails names it as a cause."""


class UnusableFile(DnarchiveError):
    """A file that holds no reads, or cannot be read at all."""

    def __init__(self, name: str, cause: str, remedy: str = "") -> None:
        super().__init__(name, cause, remedy)
        self.name, self.cause, self.remedy = name, cause, remedy

    def __str__(self) -> str:
        return f"{self.name}: {self.cause} {self.remedy}".rstrip()


class NoReads(UnusableFile):
    """A file of another kind, so that nothing is lost without it."""


class RawSignal(NoReads):
    """A nanopore run's signal. The reads beside it were made from it, so it matters only where there are none."""


class OtherFormat(UnusableFile):
    """A file of a known kind that may hold reads, and that another tool must make readable."""


class PastLimit(UnusableFile):
    """A file that is nested too deeply or unpacks to too much. What holds it is refused with it."""


class Faults:
    """Reports the faults of one file under its name. As a context, it ends by counting those left unsaid."""

    def __init__(self, name: str, progress: Progress, first_byte: int = 0) -> None:
        self.name = printable(name) + (f" (from byte {first_byte:,})" if first_byte else "")
        self.progress = progress
        self.count = 0
        self._is_truncated = False

    def __enter__(self) -> "Faults":
        return self

    def __exit__(self, *_: object) -> None:
        if self.count > MAX_WARNINGS:
            self.progress.warn(Loss(f"{self.name}: {self.count - MAX_WARNINGS:,} more warnings are not shown."))

    def warn(self, fault: str, place: str = "", kind: type[str] = str) -> None:
        self.count += 1
        if self.count <= MAX_WARNINGS:
            self.progress.warn(kind(f"{self.name}{', ' if place else ''}{place}: {printable(fault)}"))

    def lose(self, fault: str, place: str = "") -> None:
        """Warn of a fault that may cost many reads."""
        self._is_truncated = self._is_truncated or "truncated" in fault
        self.warn(fault, place, Loss)

    def unusable(self, cause: str, remedy: str, kind: type[UnusableFile] = UnusableFile) -> UnusableFile:
        return kind(self.name, printable(cause), remedy)

    def cut_short(self, place: str) -> None:
        if not self._is_truncated:  # else its compression has told
            self.lose("the last record is not whole, so the file is truncated. What can be read is used.", place)

    def give_up(self, place: str) -> None:
        limit = f"{MAX_BARREN_BYTES >> 20} MB of data or {MAX_BARREN_LINES:,} lines"
        self.lose(f"no read in {limit}. The rest of the file is skipped.", place)

    def too_long(self, place: str) -> UnusableFile:
        return self.unusable(
            f"at {place}, a read or line is longer than the limit of {MAX_READ_BASES:,} bases.",
            "Remove it, or leave this file out.",
        )


class BarrenStretch:
    """The text since the last chunk that held a base."""

    def __init__(self) -> None:
        self._bytes = self._lines = 0

    def is_too_long(self, chunk: Iterable[bytes], has_bases: bool) -> bool:
        if has_bases:
            self._bytes = self._lines = 0
            return False
        for block in chunk:
            self._bytes += len(block)
            self._lines += block.count(b"\n")
        return self._bytes > MAX_BARREN_BYTES or self._lines > MAX_BARREN_LINES


class Relay(Progress):
    """Passes warnings on and keeps them. Bytes count with a weight, since some are read twice."""

    def __init__(self, listener: Progress, weight: float = 1) -> None:
        self._listener, self._weight = listener, weight
        self.warnings: list[str] = []

    def stage(self, name: str, total: float | None = None, unit: str = "") -> None:
        self._listener.stage(name, total, unit)

    def advance(self, amount: float) -> None:
        if self._weight:
            self._listener.advance(amount * self._weight)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        self._listener.warn(message)

    def watching(self, status: WatchStatus) -> None:
        self._listener.watching(status)

    @property
    def losses(self) -> list[str]:
        return [str(warning) for warning in self.warnings if isinstance(warning, Loss)]


def most_telling(skipped: Iterable[UnusableFile]) -> UnusableFile | None:
    """The file that best explains why none gave reads."""
    telling = (file for file in skipped if type(file) is not NoReads)
    return min(telling, key=lambda file: (isinstance(file, RawSignal), not isinstance(file, OtherFormat)), default=None)


def report_skipped(skipped: Iterable[UnusableFile], progress: Progress) -> None:
    """One line for all the files that have the same cause and extension. What may have held reads comes first."""
    groups = defaultdict(list)
    for file in skipped:
        groups[isinstance(file, NoReads), file.cause, os.path.splitext(file.name)[1].lower()].append(file)
    ordered = sorted(groups.values(), key=lambda files: (isinstance(files[0], NoReads), -len(files)))
    for first, *others in ordered[:MAX_WARNINGS]:
        line = f"Skipped: {first.name}{f' and {len(others):,} more like it' if others else ''}: {first.cause}"
        line += f" {first.remedy}" if first.remedy and type(first) is not NoReads else ""
        progress.warn(line if isinstance(first, NoReads) else Loss(line))
    if left := sum(map(len, ordered[MAX_WARNINGS:])):
        progress.warn(f"Skipped: {left:,} more files are not shown.")
