"""How a command ends when it cannot finish: a short message, an exit status and no traceback."""

import io
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import click

from dnarchive.cli.ending import Ending, discard_stdout, ending_of
from dnarchive.cli.interrupts import Interrupts
from dnarchive.errors import DnarchiveError
from dnarchive.system.escaping import harmless

BAD_INPUT = 2
# As shells report a signal: 128 plus its number.
INTERRUPTED = 130
BROKEN_PIPE = 141
TERMINATED = 143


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
