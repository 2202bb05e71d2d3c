"""What all commands share, tried on commands made for the purpose."""

import json
import os
import shlex
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner
from helpers import drawn_on
from systems import needs_posix

from dnarchive.cli import COMMANDS, main
from dnarchive.cli.common import facts, format_size, printable, table, with_terminal
from dnarchive.cli.formatting import command_line
from dnarchive.errors import DnarchiveError


@pytest.fixture
def run(monkeypatch):
    def run(body, *arguments):
        @click.command()
        @click.option("-o", "--output")
        @with_terminal
        def probe(terminal, output):
            body(terminal)

        monkeypatch.setitem(main.commands, "probe", probe)
        return CliRunner().invoke(main, ["probe", *arguments], catch_exceptions=False)

    return run


@dataclass
class Summary:
    path: Path
    counts: np.ndarray
    digest: bytes
    rate: float


def work(terminal):
    terminal.progress.stage("Working", 10, "reads")
    terminal.progress.advance(10)
    terminal.progress.warn("odd")
    terminal.result(Summary(Path("a"), np.arange(2), b"\xab", float("nan")), "Done")


def test_result_goes_to_stderr_or_as_json_to_stdout(run):
    plain, quiet, machine = run(work), run(work, "--quiet"), run(work, "--json")
    assert (plain.stdout, plain.stderr) == ("", "Warning: odd\nDone\n")
    assert (quiet.stdout, quiet.stderr) == ("", "Warning: odd\n")
    assert json.loads(machine.stdout) == {
        "path": "a",
        "counts": [0, 1],
        "digest": "ab",
        "rate": None,
        "warnings": ["odd"],
    }


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (DnarchiveError("Bad \x1b[2J input."), 2, "Bad \\x1b[2J input."),
        (FileNotFoundError(2, "No such file", "x.fq"), 2, "x.fq: No such file"),
        (MemoryError(), 2, "Out of memory"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_failures_are_short(run, error, status, message):
    def fail(terminal):
        raise error

    result = run(fail, "--json")
    assert result.exit_code == json.loads(result.stdout)["exit_status"] == status
    assert message in result.stderr and result.stderr.count("\n") == 1


def test_error_after_the_result_adds_no_second_object(run):
    def fail_late(terminal):
        terminal.result({"files": 1})
        raise DnarchiveError("Blocked.")

    result = run(fail_late, "--json")
    assert (result.exit_code, json.loads(result.stdout)["files"]) == (2, 1)


@pytest.mark.parametrize(("arguments", "message"), [(["--bogus"], "--bogus"), (["-o", "-"], "standard output")])
def test_usage_errors_come_as_json_too(run, arguments, message):
    result = run(work, *arguments, "--json")
    assert result.exit_code == 2 and message in json.loads(result.stdout)["error"]


def test_sigterm_unwinds(run):
    assert run(lambda terminal: signal.raise_signal(signal.SIGTERM)).exit_code == 143


def test_ctrl_break_unwinds(run, monkeypatch):
    monkeypatch.setattr(signal, "SIGBREAK", getattr(signal, "SIGBREAK", None) or signal.SIGWINCH, raising=False)
    assert run(lambda terminal: signal.raise_signal(signal.SIGBREAK)).exit_code == 130


def test_commands_are_quoted_for_the_system(monkeypatch):
    words = ["archive", "C:\\data\\a.txt", "my files\\", "--avoid", "EcoRI,BamHI", "a&b"]
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line(words) == 'archive C:\\data\\a.txt "my files/" --avoid "EcoRI,BamHI" "a&b"'
    monkeypatch.setattr(sys, "platform", "darwin")
    assert shlex.split(command_line(words)) == words


def test_help_fits_any_code_page():
    lines = [[], *([name] for name in COMMANDS), *(["study", name] for name in ("rates", "ber", "ser", "design"))]
    texts = [CliRunner().invoke(main, [*line, "--help"]).stdout for line in lines]
    assert [text for text in texts if not (text.startswith("Usage") and text.isascii())] == []


def test_hostile_names_print_harmlessly(run):
    name = "[/red]:smile:\x1b[2J\u202e\udcff\né"
    shown = "[/red]:smile:\\x1b[2J\\u202e\\xff\\né"
    parts = printable(name), table(["Name", "Size"], [[name, 12345]]), facts([("Name", name)])
    result = run(lambda terminal: terminal.result({}, *parts))
    assert result.stderr.count(shown) == 3 and "12,345" in result.stderr


def test_sizes():
    assert [format_size(size) for size in (0, 999, 15_360, 999_999, 2e8)] == [
        "0 B",
        "999 B",
        "15.4 kB",
        "1 MB",
        "200 MB",
    ]


def test_help_loads_nothing_heavy():
    result = subprocess.run([sys.executable, "-X", "importtime", "-m", "dnarchive", "--help"], capture_output=True)
    loaded = {line.split(b"|")[-1].strip() for line in result.stderr.splitlines()}
    assert b"Usage: dnarchive" in result.stdout and b"click" in loaded
    assert not loaded & {b"numpy", b"numba", b"rich"}


def script(tmp_path, body, preamble=""):
    """The command line of a process that runs `body` as a command."""
    path = tmp_path / "probe.py"
    path.write_text(f"""
import sys
from dnarchive.cli import main
from dnarchive.cli.common import with_terminal
{preamble}
@main.command()
@with_terminal
def probe(terminal):
    {body}
main()
""")
    return [sys.executable, path, "probe"]


def test_broken_pipe_is_quiet(tmp_path):
    body = "with atomic_output('-') as file: all(file.write(bytes(1000)) for _ in iter(int, 1))"
    command = script(tmp_path, body, "from dnarchive.system.output import atomic_output")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@needs_posix
def test_bar_is_drawn_on_a_terminal(tmp_path):
    command = script(tmp_path, "terminal.progress.stage('Reading', 2000, 'reads'); terminal.progress.advance(1000)")
    screen, line = os.openpty()
    with subprocess.Popen(command, stderr=line, env={**os.environ, "TERM": "xterm", "COLUMNS": "100"}):
        os.close(line)
        drawn = drawn_on(screen)
    assert all(part in drawn for part in (b"Reading", b"50%", b"1,000 reads", b"left"))


@pytest.mark.slow
@needs_posix
def test_compiling_is_announced_until_it_is_cached(tmp_path):
    kernel = "from dnarchive.jit import kernel\n@kernel\ndef double(x): return 2 * x"
    command = script(tmp_path, "print(double(2), double(0.5), 'scipy.linalg' in sys.modules)", kernel)
    # A file in a folder's place stops root too, as permissions would not.
    (tmp_path / "file").touch()

    def messages(cache):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
        result = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert result.stdout == "4 1.0 False\n"
        return result.stderr

    assert messages(tmp_path / "cache").count("later runs are fast") == 1
    assert messages(tmp_path / "cache") == ""
    assert "NUMBA_CACHE_DIR" in messages(tmp_path / "file")
