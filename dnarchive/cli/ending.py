"""A command's last words. The main thread and the watchdog may both come to say them, and only the first does."""

import json
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import click

from dnarchive.system.processes import writing_to_stdout


class Ending:
    def __init__(self, as_json: bool) -> None:
        self.warnings: list[str] = []
        self.clear_screen: Callable[[], None] = lambda: None
        self.way_on = ""  # what to do after Ctrl-C
        self.status: int | None = None  # of the failure that has been told
        self._json_owed = as_json  # --json was given, and its one object is not yet printed
        self._lock = threading.RLock()

    def print_json(self, fields: dict[str, Any]) -> None:
        text = json.dumps(fields)
        with self._lock, writing_to_stdout():
            if self.status is None:
                self._json_owed = False
                click.echo(text)

    def fail(self, status: int, message: str, shown: str) -> int:
        """Print `shown` on stderr, and `message` as JSON if that is owed. Returns the exit status."""
        with self._lock:
            if self.status is None:
                self.status = status
                with suppress(OSError):
                    self.clear_screen()
                    click.echo(shown, err=True, nl=False)
                if self._json_owed:
                    with suppress(OSError):
                        click.echo(json.dumps({"error": message, "exit_status": status, "warnings": self.warnings}))
                try:
                    sys.stdout.flush()
                except OSError:
                    discard_stdout()
            return self.status


def ending_of(context: click.Context) -> Ending:
    return context.meta.setdefault(__name__, Ending(as_json=False))


def note_json_request(context: click.Context, arguments: list[str]) -> None:
    """Look for --json before parsing, so that a usage error can be told in JSON too."""
    options = arguments[: arguments.index("--")] if "--" in arguments else arguments
    context.meta[__name__] = Ending("--json" in options)


def discard_stdout() -> None:
    """Keep Python from failing on the same stream again when it flushes at exit."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
