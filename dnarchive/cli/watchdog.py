"""End the process soon after Ctrl-C or SIGTERM, even if the main thread cannot.

Python runs a signal's handler only on the main thread, between its own instructions, so never during a kernel or a
compiler's pass. But it writes the signal's number to a socket at once, and that wakes the watchdog.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from dnarchive.system import leftovers

# Together with the system's time to end the process, these two stay under two seconds.
GRACE_SECONDS = 0.8  # for the command to unwind by itself
LAST_SECONDS = 0.7  # for the last message, which a full pipe may block, and for the leftovers
_DISMISSAL = 0  # no signal has this number


class Watchdog:
    """`tell` prints the last message for a signal's number, and `status` gives the exit status for it."""

    def __init__(self, signals: Collection[int], tell: Callable[[int], object], status: Callable[[int], int]) -> None:
        self._signals, self._tell, self._status = signals, tell, status
        self._dismissed = threading.Event()
        self._received: int | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Only for the main thread, while each of the signals has a handler in Python."""
        earlier_threads = set(threading.enumerate())
        listener, bell = socket.socketpair()
        with listener, bell, _quiet_about_lost_interrupts():
            bell.setblocking(False)
            thread = threading.Thread(target=self._watch, args=(listener,), name="dnarchive-watchdog", daemon=True)
            thread.start()
            previous = signal.set_wakeup_fd(bell.fileno(), warn_on_full_buffer=False)
            try:
                yield
            finally:
                signal.set_wakeup_fd(previous)
                self._dismissed.set()
                bell.send(bytes([_DISMISSAL]))
                thread.join()
                # At exit Python waits for a thread in a kernel, and aborts over one that reads standard input.
                if self._received and set(threading.enumerate()) - earlier_threads:
                    self._end_process(self._received)

    def _watch(self, listener: socket.socket) -> None:
        while (number := listener.recv(1)[0]) != _DISMISSAL:
            if number in self._signals:
                self._received = number
                if not self._dismissed.wait(GRACE_SECONDS):
                    self._end_process(number)
                return

    def _end_process(self, number: int) -> NoReturn:
        deadline = time.monotonic() + LAST_SECONDS
        try:
            threads = [
                threading.Thread(target=self._tell, args=(number,), daemon=True),
                threading.Thread(target=leftovers.remove_all, daemon=True),
            ]
            for thread in threads:
                thread.start()
            for thread in threads:
                thread.join(deadline - time.monotonic())
        finally:
            os._exit(self._status(number))


@contextmanager
def _quiet_about_lost_interrupts() -> Iterator[None]:
    """One that is raised in a callback of the compiler, or in a finalizer, is lost and printed with a traceback."""

    def report(lost: Any) -> None:
        if not isinstance(lost.exc_value, KeyboardInterrupt):
            previous(lost)

    previous, sys.unraisablehook = sys.unraisablehook, report
    try:
        yield
    finally:
        sys.unraisablehook = previous
