"""How a command ends when it is interrupted or cannot finish: a short message, an exit status and no traceback."""

import io
import json
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import click

from dnarchive.errors import DnarchiveError
from dnarchive.system.escaping import harmless
from dnarchive.system.processes import writing_to_stdout

BAD_INPUT = 2
# As shells report a signal: 128 plus its number.
INTERRUPTED = 130
BROKEN_PIPE = 141
TERMINATED = 143


class Interrupts:
    """Turns Ctrl-C and SIGTERM into an exception. With `once`, a second cannot break off the cleaning up."""

    def __init__(self, once: bool) -> None:
        self.received: int | None = None  # the first signal's number
        self._once = once
        self._raising = False

    @contextmanager
    def handled(self) -> Iterator[list[int]]:
        """Gives the signals that it handles. SIGINT is left alone if it is ignored, or if the program handles it."""
        signals: list[int] = []
        if threading.current_thread() is threading.main_thread():
            if signal.getsignal(signal.SIGTERM) is not None:  # a handler that C code has set cannot be put back
                signals.append(signal.SIGTERM)
            if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                signals.append(signal.SIGINT)
            ctrl_break = getattr(signal, "SIGBREAK", None)  # Windows's other key to stop a program
            if ctrl_break and signal.getsignal(ctrl_break) is signal.SIG_DFL:
                signals.append(ctrl_break)
        with ExitStack() as stack:
            for number in signals:
                stack.callback(signal.signal, number, signal.signal(number, self._handle))
            yield signals

    @contextmanager
    def raised(self) -> Iterator[None]:
        """Within the block a signal raises KeyboardInterrupt. Outside it, a signal is only noted."""
        try:
            self._raising = True
            if self.received:
                raise KeyboardInterrupt
            yield
        except Exception as error:
            # numba and C extensions turn an exception that passes through them into one of their own.
            if self.received:
                raise KeyboardInterrupt from error
            raise
        finally:
            self._raising = False

    def _handle(self, number: int, frame: object) -> None:
        repeated = self.received is not None
        self.received = self.received or number
        if self._raising and not (repeated and self._once):
            raise KeyboardInterrupt


class Ending:
    """A command's last words. The main thread and the watchdog may both come to say them, and only the first does."""

    def __init__(self, as_json: bool, arguments: Sequence[str] = ()) -> None:
        self.arguments = tuple(arguments)  # as they were typed, for a report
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
    context.meta[__name__] = Ending("--json" in options, arguments)


def discard_stdout() -> None:
    """Keep Python from failing on the same stream again when it flushes at exit."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextmanager
def explained(context: click.Context, watched: bool = False) -> Iterator[None]:
    """Turn every expected failure of the block into a message and an exit status.

    If it is `watched`, a block that is slow to give way to Ctrl-C or SIGTERM ends the whole process.
    """
    ending, interrupts = ending_of(context), Interrupts(once=watched)
    with interrupts.handled() as signals, ExitStack() as stack:
        if watched and signals:
            from dnarchive.cli.watchdog import Watchdog

            watchdog = Watchdog(signals, partial(_stopped, ending), lambda number: ending.status or _status(number))
            stack.enter_context(watchdog.watching())
        try:
            with interrupts.raised():
                yield
        except click.ClickException as error:
            shown = io.StringIO()
            error.show(shown)
            context.exit(ending.fail(BAD_INPUT, error.format_message(), harmless(shown.getvalue(), keep_newlines=True)))
        except DnarchiveError as error:
            context.exit(_refused(ending, str(error)))
        except BrokenPipeError:
            discard_stdout()
            context.exit(BROKEN_PIPE)
        except OSError as error:
            place = f"{error.filename}: " if error.filename is not None else ""
            context.exit(_refused(ending, f"{place}{error.strerror or error}."))
        except MemoryError:
            message = "Out of memory. Use a machine with more, or split the work into smaller archives."
            context.exit(_refused(ending, message))
        except KeyboardInterrupt:
            context.exit(_stopped(ending, interrupts.received or signal.SIGINT))


def _refused(ending: Ending, message: str) -> int:
    return ending.fail(BAD_INPUT, message, f"Error: {harmless(message, keep_newlines=True)}\n")


def _stopped(ending: Ending, number: int) -> int:
    message = "Terminated." if number == signal.SIGTERM else "Interrupted."
    return ending.fail(_status(number), message, f"{message} {ending.way_on}".rstrip() + "\n")


def _status(number: int) -> int:
    return TERMINATED if number == signal.SIGTERM else INTERRUPTED
