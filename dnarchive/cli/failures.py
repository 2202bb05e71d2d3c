"""How a command ends when it cannot finish: a short message, an exit status and no traceback."""

import io
import json
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

import click

from dnarchive.errors import DnarchiveError
from dnarchive.escaping import harmless

BAD_INPUT = 2
# As shells report a signal: 128 plus its number.
INTERRUPTED = 130
BROKEN_PIPE = 141
TERMINATED = 143

# Keys of click's `Context.meta`.
JSON_OWED = "dnarchive.json_owed"  # --json was given, and its one object is not yet printed
WARNINGS = "dnarchive.warnings"


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised so that it unwinds the stack as Ctrl-C does."""


def note_json_request(context: click.Context, arguments: list[str]) -> None:
    """Look for --json before parsing, so that a usage error can be told in JSON too."""
    options = arguments[: arguments.index("--")] if "--" in arguments else arguments
    context.meta[JSON_OWED] = "--json" in options


@contextmanager
def explained(context: click.Context) -> Iterator[None]:
    """Turn every expected failure of the block into a message and an exit status."""
    try:
        with _sigterm_raises():
            yield
    except click.ClickException as error:
        shown = io.StringIO()
        error.show(shown)
        click.echo(harmless(shown.getvalue(), keep_newlines=True), err=True, nl=False)
        _exit(context, BAD_INPUT, error.format_message())
    except DnarchiveError as error:
        _fail(context, BAD_INPUT, str(error))
    except BrokenPipeError:
        _discard_stdout()
        context.exit(BROKEN_PIPE)
    except OSError as error:
        place = f"{error.filename}: " if error.filename is not None else ""
        _fail(context, BAD_INPUT, f"{place}{error.strerror or error}.")
    except MemoryError:
        _fail(context, BAD_INPUT, "Out of memory. Use a machine with more, or split the work into smaller archives.")
    except Terminated:
        _fail(context, TERMINATED, "Terminated.")
    except KeyboardInterrupt:
        _fail(context, INTERRUPTED, "Interrupted.")


def _fail(context: click.Context, status: int, message: str) -> NoReturn:
    prefix = "Error: " if status == BAD_INPUT else ""
    with suppress(OSError):
        click.echo(prefix + harmless(message, keep_newlines=True), err=True)
    _exit(context, status, message)


def _exit(context: click.Context, status: int, message: str) -> NoReturn:
    if context.meta.get(JSON_OWED):
        with suppress(OSError):
            click.echo(
                json.dumps({"error": message, "exit_status": status, "warnings": context.meta.get(WARNINGS, [])})
            )
    _flush_or_discard_stdout()
    context.exit(status)


def _flush_or_discard_stdout() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        _discard_stdout()


def _discard_stdout() -> None:
    """Keep Python from failing on the same stream again when it flushes at exit."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextmanager
def _sigterm_raises() -> Iterator[None]:
    def terminate(*_: Any) -> None:
        raise Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
