"""Progress and messages on stderr, and the status line of a watch."""

import sys
import time
from typing import TYPE_CHECKING

import click

from dnarchive.cli.formatting import format_size
from dnarchive.progress import Progress, WatchStatus
from dnarchive.system.escaping import harmless, printable

if TYPE_CHECKING:
    import rich.progress

REFRESHES_PER_SECOND = 5  # looks alive, and takes little time from the work

NO_NEW_READS = "No new reads are coming, and all have been tried. If the run is over, restore it without --watch."


class TerminalProgress(Progress):
    """Draws the current stage as a bar if stderr is a terminal. Warnings are printed even when quiet, and kept."""

    def __init__(self, quiet: bool) -> None:
        self.warnings: list[str] = []
        self._draws = not quiet and sys.stderr.isatty()
        self._quiet, self._last_status = quiet, ""
        self._bar: rich.progress.Progress | None = None

    def stage(self, name: str, total: float | None = None, unit: str = "") -> None:
        self.close()
        if self._draws:
            self._bar = _start_bar(printable(name), total, unit)

    def advance(self, amount: float) -> None:
        if (bar := self._bar) is not None:
            bar.advance(bar.task_ids[0], amount)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        self.say(f"Warning: {message}")

    def watching(self, status: WatchStatus) -> None:
        """A plain line when something has changed, which suits a log too. No bar spins through hours of waiting."""
        self.close()
        if not self._quiet and (line := status_line(status)) != self._last_status:
            self._last_status = line
            self.say(f"{time.strftime('%H:%M:%S')}  {line}")

    def say(self, message: str) -> None:
        """Print a line, above the bar if there is one."""
        line = harmless(message, keep_newlines=True)
        if (bar := self._bar) is not None:
            bar.console.print(line, soft_wrap=True)
        else:
            click.echo(line, err=True)

    def close(self) -> None:
        """Take the bar off the screen."""
        bar, self._bar = self._bar, None
        if bar is not None:
            bar.stop()


def stderr_console() -> "rich.console.Console":
    """A console that prints strings as they are, so that no file name is taken for markup."""
    from rich.console import Console

    # Logs and pipes have no width, and a folded name cannot be searched for.
    width = None if sys.stderr.isatty() else 200
    return Console(stderr=True, markup=False, emoji=False, highlight=False, width=width)


def _start_bar(name: str, total: float | None, unit: str) -> "rich.progress.Progress":
    from rich import progress
    from rich.text import Text

    def amount(value: float) -> str:
        if unit in ("B", "bytes"):
            return format_size(value)
        return f"{value:,.{0 if value >= 10 or value == int(value) else 1}f} {unit}".rstrip()

    class AmountAndRate(progress.ProgressColumn):
        def render(self, task: progress.Task) -> Text:
            if not unit or not task.completed:
                return Text()
            return Text(amount(task.completed) + (f", {amount(task.speed)}/s" if task.speed else ""))

    clock = (progress.TimeRemainingColumn(compact=True), "left") if total else (progress.TimeElapsedColumn(),)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        AmountAndRate(),
        *clock,
        console=stderr_console(),
        transient=True,
        refresh_per_second=REFRESHES_PER_SECOND,
        redirect_stdout=False,  # stdout may carry a pool or reads
    )
    bar.add_task(name, total=total or None)
    bar.start()
    return bar


def status_line(status: WatchStatus) -> str:
    if not status.reads and status.state != "ended":
        return "Waiting for the first reads. MinKNOW must have basecalling on, with FASTQ or BAM output."
    return f"{status.reads:,} reads; {_in_hand(status)}. {_outlook(status)}".rstrip()


def _in_hand(status: WatchStatus) -> str:
    if not status.archives:
        return "no archive found yet"
    several = f" by {status.archives} archives" if status.archives > 1 else ""
    share = 100 * status.oligos_found // status.oligos_needed
    is_exact = status.state in ("verified", "quiet") or share == 100  # or the newest reads are not decoded yet
    least = "" if is_exact else "at least "
    counts = f"{status.oligos_found:,} of {status.oligos_needed:,}"
    return f"{least}{share}% of the oligos needed{several} are in hand ({counts})"


def _outlook(status: WatchStatus) -> str:
    if status.state == "verified":
        return "Everything is verified. YOU CAN STOP THE SEQUENCER."
    if status.state == "ended":
        return "The run has ended. Making the last attempt."
    if status.state == "stuck":
        return "More reads of this sample seem unlikely to help."
    time = "" if status.seconds_left is None else f", in about {_duration(status.seconds_left)}"
    needed = f"About {status.more_reads:,} more reads are needed{time}." if status.more_reads else ""
    return f"{needed} {NO_NEW_READS}".lstrip() if status.state == "quiet" else needed


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
