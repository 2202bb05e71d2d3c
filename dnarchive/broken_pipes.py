"""A reader that has seen enough raises BrokenPipeError on every system."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def writing_to_stdout() -> Iterator[None]:
    """Windows reports a write to a closed pipe as an invalid argument."""
    try:
        yield
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None:
            raise BrokenPipeError(errno.EPIPE, "Broken pipe") from error
        raise
