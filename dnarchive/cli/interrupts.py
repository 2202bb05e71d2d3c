"""Turn Ctrl-C and SIGTERM into an exception, and remember that they came."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


class Interrupts:
    """With `once`, only the first signal raises, so that another cannot break off the cleaning up."""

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
