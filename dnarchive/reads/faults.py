"""What can be wrong with an input file: damage is a warning, and a limit passed is an error."""

from dnarchive.errors import DnarchiveError
from dnarchive.escaping import printable
from dnarchive.progress import Progress

MAX_READ_BASES = 5_000_000  # above the longest nanopore read on record, 4.2 million
MAX_WARNINGS = 10  # enough to see what kind of damage a file has


class UnusableFile(DnarchiveError):
    """A file that holds no reads, or cannot be read at all."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause

    def __str__(self) -> str:
        return " ".join(self.args)


class Faults:
    """Reports the faults of one file under its name. As a context, it ends by counting those left unsaid."""

    def __init__(self, name: str, progress: Progress, first_byte: int = 0) -> None:
        self.name = printable(name) + (f" (from byte {first_byte:,})" if first_byte else "")
        self.progress = progress
        self.count = 0

    def __enter__(self) -> "Faults":
        return self

    def __exit__(self, *_: object) -> None:
        if self.count > MAX_WARNINGS:
            self.progress.warn(f"{self.name}: {self.count - MAX_WARNINGS:,} more warnings are not shown.")

    def warn(self, fault: str, place: str = "") -> None:
        self.count += 1
        if self.count <= MAX_WARNINGS:
            self.progress.warn(f"{self.name}{', ' if place else ''}{place}: {printable(fault)}")

    def unusable(self, cause: str, remedy: str) -> UnusableFile:
        return UnusableFile(f"{self.name}: {printable(cause)}", remedy)

    def too_long(self, place: str) -> UnusableFile:
        return self.unusable(
            f"at {place}, a read or line is longer than the limit of {MAX_READ_BASES:,} bases.",
            "Remove it, or leave this file out.",
        )
