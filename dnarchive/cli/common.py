"""What every command shares: `--json`, `--quiet`, and a terminal to talk through.

    @click.command("order")
    @click.option("-o", "--output")
    @with_terminal
    def command(terminal: Terminal, output: str) -> None:
        summary = order(output, progress=terminal.progress)
        terminal.result(summary, facts([("Oligos", summary.oligos)]))

A command raises DnarchiveError for exit status 2, and SystemExit(1) when data is not fully recovered.
"""

import dataclasses
import enum
import functools
import math
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from dnarchive.cli.bars import TerminalProgress, stderr_console
from dnarchive.cli.ending import ending_of
from dnarchive.cli.formatting import command_line, facts, format_size, plain_text, table
from dnarchive.system import compiling
from dnarchive.system.escaping import harmless, printable
from dnarchive.system.processes import writing_to_stdout

__all__ = ["Terminal", "facts", "format_size", "jobs_option", "printable", "table", "verbose_option", "with_terminal"]

_OUTPUT_FLAGS = {"-o", "--report", "--table", "--save-channel", "--truth"}

jobs_option = click.option("-j", "--jobs", type=int, metavar="N", help="Cores to use.  [default: all]")
verbose_option = click.option(
    "-v", "--verbose", is_flag=True, help="Print each decision, with its reason, cost and yield."
)


class Terminal:
    """One command's way to its user. Only JSON and listings go to stdout."""

    def __init__(self, as_json: bool = False, quiet: bool = False) -> None:
        self.json = as_json
        self.quiet = quiet
        self.progress = TerminalProgress(quiet)
        self._told_of_compiling = False

    def say(self, message: str) -> None:
        """A line on stderr, unless --quiet."""
        if not self.quiet:
            self.progress.say(message)

    def result(self, data: Any, *human: Any) -> None:
        """End with `data`, a dataclass or dict, as JSON on stdout, or else with `human` on stderr.

        Each part of `human` is a rich renderable, a plain string (never markup), or a function that returns one.
        """
        self.progress.close()
        if self.json:
            fields = _jsonable(data)
            fields["warnings"] = list(dict.fromkeys([*fields.get("warnings", ()), *self.progress.warnings]))
            ending_of(click.get_current_context()).print_json(fields)
        elif not self.quiet:
            console = stderr_console()
            for part in human:
                part = part() if callable(part) else part
                if isinstance(part, str):
                    console.print(harmless(part, keep_newlines=True), soft_wrap=True)
                else:
                    console.print(part)

    def listing(self, data: Any, human: Sequence[Any], unabridged: Callable[[], Sequence[Any]] | None = None) -> None:
        """A `result` that people keep or search, so a file or pipe on stdout gets it too, even with --quiet.

        That copy is of `unabridged()` if given. Where both streams are one, as with `2>&1`, it is the only copy.
        """
        if self.json or sys.stdout is None or sys.stdout.isatty():
            return self.result(data, *human)
        is_shared = _stdout_is_stderr()
        self.result(data, *(() if is_shared else human))
        if not (is_shared and self.quiet):
            with writing_to_stdout():
                for line in plain_text(unabridged() if unabridged else human, sys.stdout.encoding or "utf-8"):
                    sys.stdout.write(f"{line}\n")
                sys.stdout.flush()

    @contextmanager
    def telling_decisions(self, verbose: bool) -> Iterator[None]:
        """Print what the decoder logs, each line with the seconds since the start."""
        import logging

        start, logger, say = time.perf_counter(), logging.getLogger("dnarchive"), self.progress.say

        class Printer(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                say(f"{time.perf_counter() - start:7.2f} s  {record.getMessage()}")

        with ExitStack() as stack:
            if verbose:
                stack.callback(logger.setLevel, logger.level)
                stack.callback(logger.removeHandler, printer := Printer())
                logger.addHandler(printer)
                logger.setLevel(logging.DEBUG)
            yield

    def tell_of_compiling(self, cached: bool) -> None:
        if not self._told_of_compiling:
            self._told_of_compiling = True
            self.say(
                "Compiling what this run needs for this processor. It is kept, so later runs are fast."
                if cached
                else "Compiling for this processor. Set NUMBA_CACHE_DIR to a writable folder to make later runs fast."
            )


def with_terminal(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command `--json` and `--quiet`, and pass it `terminal`. Put it below the command's other decorators."""

    @click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object on stdout.")
    @click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
    @functools.wraps(function)
    def run(*arguments: Any, as_json: bool, quiet: bool, **options: Any) -> Any:
        context = click.get_current_context()
        if as_json and writes_to_stdout(context):
            raise click.UsageError("--json and an output named `-` both need standard output. Give a file name.")
        terminal = Terminal(as_json, quiet)
        ending = ending_of(context)
        ending.warnings, ending.clear_screen = terminal.progress.warnings, terminal.progress.close
        try:
            with compiling.listening(terminal.tell_of_compiling):
                return function(*arguments, terminal=terminal, **options)
        finally:
            terminal.progress.close()

    return run


def typed_command(hidden: Sequence[str] = ()) -> str:
    """Without the values of the `hidden` options."""
    words = ["dnarchive"]
    for word in ending_of(click.get_current_context()).arguments:
        option, is_joined, _ = word.partition("=")
        words.append(
            "SECRET" if words[-1] in hidden else f"{option}=SECRET" if is_joined and option in hidden else word
        )
    return command_line(words)


def _stdout_is_stderr() -> bool:
    try:
        out, err = (os.fstat(stream.fileno()) for stream in (sys.stdout, sys.stderr))
    except (OSError, ValueError):  # a program has put its own objects there
        return sys.stdout is sys.stderr
    return os.path.samestat(out, err) and out.st_mode == err.st_mode  # Windows numbers neither pipes nor consoles


def writes_to_stdout(context: click.Context) -> bool:
    outputs = (option.name for option in context.command.params if _OUTPUT_FLAGS & set(option.opts))
    return any(str(context.params.get(name or "")) in ("-", "/dev/stdout") for name in outputs)


def _jsonable(value: Any) -> Any:
    """Plain JSON values: bytes become hex, and NaN and infinity, which JSON lacks, become null."""
    if dataclasses.is_dataclass(value):
        fields = (field for field in dataclasses.fields(value) if field.metadata.get("json", True))
        return {field.name: _jsonable(getattr(value, field.name)) for field in fields}
    if isinstance(value, enum.Enum):
        return _jsonable(value.value)
    if isinstance(value, Mapping):
        return {str(_jsonable(key)): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_jsonable(item) for item in value]
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):  # numpy's arrays and scalars
        return _jsonable(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
