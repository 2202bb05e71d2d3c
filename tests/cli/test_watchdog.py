"""Real signals to real processes. A command's work never ends by itself, so no test depends on a clock."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import click
import pytest
from click.testing import CliRunner
from helpers import COMMAND, MILD, Archived, drawn_on
from systems import skip_module_on_windows

from dnarchive.cli import main, watchdog

skip_module_on_windows()
PROGRAM = """
import hashlib, os, signal, sys, threading, time
from concurrent.futures import ThreadPoolExecutor
from dnarchive.cli import main, watchdog
from dnarchive.cli.common import with_terminal
from dnarchive.system.output import atomic_output
from dnarchive.reads.opening.spool import spooled

def ready():
    os.write(int(os.environ["READY"]), b"!")

def kernel():
    "Holds its thread for good, without the GIL. The other thread gets the GIL only once it does."
    entering = threading.Event()
    threading.Thread(target=lambda: (entering.wait(), sys.setswitchinterval(0.005), ready()), daemon=True).start()
    sys.setswitchinterval(1000)
    entering.set()
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1, 1 << 20)

def idle():
    ready()
    while True:
        time.sleep(0.01)

@main.command()
@with_terminal
def probe(terminal):
    {body}

watchdog.GRACE_SECONDS, watchdog.LAST_SECONDS = {grace}, {last}
main()
"""
STOPS = [(signal.SIGINT, 130, "Interrupted."), (signal.SIGTERM, 143, "Terminated.")]
PATIENCE = 120  # seconds after which a process counts as hung


@contextmanager
def started(command, folder, sigint=signal.SIG_DFL, environment=(), **options):
    """With `folder` as its own and its temporary folder, and in a process group of its own."""
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    with subprocess.Popen(
        command,
        cwd=folder,
        env={**os.environ, "TMPDIR": str(folder), "TERM": "xterm", **dict(environment)},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, sigint),
        **options,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture
def stop(tmp_path):
    """Runs lines as a command, and signals its group once it is ready. Gives the status, stdout and stderr."""

    def stop(lines, *signals, grace=0.05, last=PATIENCE, **options):
        program = PROGRAM.format(body="\n    ".join(lines), grace=grace, last=last)
        listen, tell = os.pipe()
        command = [sys.executable, "-c", program, "probe", "--json"]
        with started(command, tmp_path, environment={"READY": str(tell)}, pass_fds=[tell], **options) as process:
            os.close(tell)
            with open(listen, "rb", buffering=0) as readiness:
                for number in signals:
                    assert readiness.read(1), process.communicate()
                    os.killpg(process.pid, number)
                process.wait(PATIENCE)
            out, err = process.communicate(timeout=PATIENCE)  # the pipes end only when every child has gone too
        return process.returncode, out.decode(), (err or b"").decode()

    return stop


def told(status, message, *warnings):
    fields = {"error": message, "exit_status": status, "warnings": list(warnings)}
    return status, json.dumps(fields) + "\n", "".join(f"Warning: {one}\n" for one in warnings) + message + "\n"


@pytest.mark.parametrize(("number", "status", "message"), STOPS)
@pytest.mark.parametrize(
    "work",
    [
        ["kernel()"],
        ["with ThreadPoolExecutor() as pool: pool.submit(kernel).result()"],
        ["ThreadPoolExecutor().submit(kernel).result()"],
        ["ready(); sys.stdin.read()"],
    ],
    ids=["main thread", "joined", "joined at exit", "stdin"],
)
def test_any_work_ends_with_one_message(stop, work, number, status, message):
    assert stop(["terminal.progress.warn('odd')", *work], number) == told(status, message, "odd")


def test_a_real_kernel(stop):
    lines = [
        "import numpy as np",
        "from dnarchive import jit",
        "os.environ['NUMBA_CACHE_DIR'], terminal.quiet = 'cache', True",
        "def spin(flag, x):",
        "    flag[0] = 1",
        "    while x: x = x * 3 % 7",
        "flag = np.zeros(1)",
        "def announce():",
        "    while not flag[0]: time.sleep(0.01)",
        "    ready()",
        "threading.Thread(target=announce).start()",
        "jit.kernel(spin)(flag, 1)",
    ]
    assert stop(lines, signal.SIGINT) == told(130, "Interrupted.")


def test_staged_files_and_the_spool_are_removed(stop, tmp_path):
    (tmp_path / "out").write_text("old")
    lines = [
        "vars(os).pop('O_TMPFILE', None)",
        "with spooled(['-'], terminal.progress), atomic_output('out', True):",
        "    assert len(os.listdir()) == 3",
        "    kernel()",
    ]
    assert stop(lines, signal.SIGTERM, stdin=subprocess.DEVNULL) == told(143, "Terminated.")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out": "old"}


def test_a_result_is_not_followed_by_a_second_object(stop):
    assert stop(["terminal.result({})", "kernel()"], signal.SIGINT) == (130, '{"warnings": []}\n', "Interrupted.\n")


def test_a_full_pipe_does_not_hold_the_process(stop):
    lines = [
        "listen, tell = os.pipe()",
        "os.dup2(tell, 1)",
        "threading.Thread(target=lambda: (os.read(listen, 1), ready())).start()",
        "terminal.result({1: 'x' * 10**6})",
    ]
    assert stop(lines, signal.SIGTERM, last=0.05)[0] == 143


def test_an_ignored_sigint_stays_ignored(stop):
    lines = ["ready(); time.sleep(0.3)", "kernel()"]
    assert stop(lines, signal.SIGINT, signal.SIGTERM, sigint=signal.SIG_IGN) == told(143, "Terminated.")


def test_a_second_signal_does_not_break_off_the_cleaning_up(stop, tmp_path):
    lines = ["try: idle()", "finally: signal.raise_signal(signal.SIGTERM); os.mkdir('cleaned')"]
    assert stop(lines, signal.SIGINT, grace=PATIENCE) == told(130, "Interrupted.")
    assert (tmp_path / "cleaned").exists()


@pytest.mark.parametrize(
    "lines",
    [
        ["try: idle()", "except KeyboardInterrupt: raise SystemError('returned a result with an exception set')"],
        ["type('Finalized', (), {'__del__': lambda self: idle()})()", "time.sleep(1000)"],
    ],
    ids=["changed", "lost"],
)
def test_an_interrupt_that_a_library_mishandles(stop, lines):
    assert stop(lines, signal.SIGINT) == told(130, "Interrupted.")


def test_the_bar_is_taken_down(stop):
    screen, line = os.openpty()
    assert stop(["terminal.progress.stage('Reading')", "kernel()"], signal.SIGINT, stderr=line)[0] == 130
    os.close(line)
    drawn = drawn_on(screen)
    assert drawn.rindex(b"Reading") < drawn.rindex(b"\x1b[?25h") < drawn.index(b"Interrupted.")


@pytest.mark.slow
def test_local_workers_go_quietly(stop, tmp_path):
    pytest.importorskip("distributed")
    lines = ["from dnarchive.runners.dask.connection import connect", "with connect('local', 1): kernel()"]
    assert stop(lines, signal.SIGINT) == told(130, "Interrupted.")
    assert os.listdir(tmp_path) == []


@pytest.mark.slow
def test_an_interrupted_restore_resumes(tmp_path):
    archived, state = Archived(tmp_path, 100_000), tmp_path / "state"
    [path] = archived.simulate(MILD.changed(depth=12))
    reads = Path(path).read_bytes()
    with started([*COMMAND, "restore", "-", "-o", "out", "--state", state, "-j", "1", "-q"], tmp_path) as process:
        process.stdin.write(reads[:-1000])  # returns when nearly all is read
        process.stdin.flush()
        process.terminate()
        assert (process.wait(PATIENCE), process.stderr.read()) == (143, b"Terminated.\n")
    assert (state / "journal").stat().st_size > 100_000 and not archived.is_back
    assert archived.restore(path, state=state).reads == reads.count(b"\n") // 4 and archived.is_back


@pytest.fixture
def probe(monkeypatch):
    """A command in this process, which notes whether it is watched and is then terminated."""
    watched = []

    @click.command()
    def command():
        watched.append("dnarchive-watchdog" in [thread.name for thread in threading.enumerate()])
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setitem(main.commands, "probe", command)
    monkeypatch.setattr(watchdog, "GRACE_SECONDS", PATIENCE)
    monkeypatch.setattr(os, "_exit", lambda status: pytest.fail("The process was ended."))
    return watched


def test_a_call_from_a_larger_program_is_not_watched(probe, monkeypatch):
    assert CliRunner().invoke(main, ["probe"]).exit_code == 143
    monkeypatch.setattr(sys, "argv", ["dnarchive", "probe"])
    assert main(standalone_mode=False) == 143
    with pytest.raises(SystemExit, match="143"):
        main()
    assert probe == [False, False, True]


def test_the_process_is_left_as_it_was(probe, monkeypatch):
    def settings():
        handlers = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
        return handlers, signal.set_wakeup_fd(-1), sys.unraisablehook, len(os.listdir("/dev/fd"))

    monkeypatch.setattr(sys, "argv", ["dnarchive", "probe"])
    before, threads = settings(), set(threading.enumerate())
    with pytest.raises(SystemExit):
        main()
    assert probe == [True] and settings() == before and set(threading.enumerate()) <= threads
