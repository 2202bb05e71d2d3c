import errno
import os
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest
from systems import needs_posix

from dnarchive.errors import DnarchiveError
from dnarchive.system import leftovers, output
from dnarchive.system.output import atomic_output, check_not_input, check_output


@pytest.fixture(params=["nameless", "hidden name", "no hard links"])
def folder(request, tmp_path, monkeypatch):
    """An empty folder, on each kind of system."""

    def refuse(*arguments, **options):
        raise PermissionError

    if request.param != "nameless":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    if request.param == "no hard links":
        monkeypatch.setattr(os, "link", refuse)
    return tmp_path


def test_file_appears_only_at_the_end(folder):
    with atomic_output(folder / "out") as file:
        file.write(b"data")
        file.close()
        assert not (folder / "out").exists()
    assert [(path.name, path.read_bytes()) for path in folder.iterdir()] == [("out", b"data")]


def test_overwrites_only_with_force_and_keeps_the_mode(folder):
    path = folder / "out"
    path.write_bytes(b"old")
    path.chmod(0o600)
    mode = path.stat().st_mode
    with pytest.raises(DnarchiveError, match="--force"):
        check_output(path)
    with atomic_output(path, force=True) as file:
        file.write(b"new")
    assert (path.read_bytes(), path.stat().st_mode, os.listdir(folder)) == (b"new", mode, ["out"])


def test_file_that_appears_meanwhile_is_kept(folder):
    with pytest.raises(DnarchiveError, match="already exists"), atomic_output(folder / "out") as file:
        file.write(b"mine")
        (folder / "out").write_bytes(b"theirs")
    assert ((folder / "out").read_bytes(), os.listdir(folder)) == (b"theirs", ["out"])


def test_interruption_leaves_the_old_file(folder):
    (folder / "out").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_output(folder / "out", force=True) as file:
        file.write(bytes(100_000))
        raise KeyboardInterrupt
    assert ((folder / "out").read_bytes(), os.listdir(folder)) == (b"old", ["out"])


def write_in_child(path, before, during):
    script = f"""
import os, resource, sys
from dnarchive.system.output import atomic_output
{before}
with atomic_output(sys.argv[1]) as file:
    file.write(bytes(100_000))
    {during}
"""
    return subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)


@pytest.mark.skipif(not hasattr(os, "O_TMPFILE"), reason="needs files without a name")
def test_sigkill_leaves_nothing(tmp_path):
    assert write_in_child(tmp_path / "out", "", "os.kill(os.getpid(), 9)").returncode == -signal.SIGKILL
    assert not os.listdir(tmp_path)


@needs_posix
def test_lack_of_room_is_explained_and_leaves_nothing(tmp_path):
    result = write_in_child(tmp_path / "out", "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))", "")
    assert "Free some space" in result.stderr
    assert not os.listdir(tmp_path)


@needs_posix
def test_streams_are_written_in_place(tmp_path, capfdbinary):
    fifo = tmp_path / "fifo"
    os.mkfifo(fifo)
    heard = []
    reader = threading.Thread(target=lambda: heard.append(fifo.read_bytes()), daemon=True)
    reader.start()
    for path in (fifo, os.devnull, "-"):
        with atomic_output(path) as file:
            file.write(b"data")
    reader.join()
    assert heard == [b"data"] and fifo.is_fifo()
    assert capfdbinary.readouterr().out == b"data"


@pytest.mark.parametrize(
    ("name", "message"), [(".", "is a folder"), ("absent/out", "no folder"), ("new/", "is a folder")]
)
def test_impossible_places_are_refused_early(tmp_path, name, message):
    with pytest.raises(DnarchiveError, match=message):
        check_output(os.path.join(tmp_path, name), force=True)


def test_without_inodes_only_the_input_is_taken_for_the_input(tmp_path, no_inodes):
    for name in "in", "out":
        (tmp_path / name).touch()
    check_not_input(tmp_path / "out", [tmp_path / "in"])
    with pytest.raises(DnarchiveError, match="input itself"):
        check_not_input(f"{tmp_path}/./in", [tmp_path / "in"])


def test_an_input_folder_is_known_in_another_spelling(tmp_path, no_inodes):
    for name in "Photos", "photos":
        (tmp_path / name).mkdir(exist_ok=True)
    (tmp_path / "photos/pool").touch()
    with pytest.raises(DnarchiveError, match="among the inputs"):
        check_not_input(tmp_path / "photos/pool", [tmp_path / "Photos"], or_inside=True)


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    monkeypatch.setattr(output, "RETRY_SECONDS", (0, 0))


def test_windows_may_hold_a_new_file_for_a_moment(tmp_path, windows, monkeypatch):
    def write(name, refusals):
        attempts = iter(range(10))

        def held(source, target):
            if next(attempts) < refusals:
                raise PermissionError(errno.EACCES, "Access is denied")
            os.replace(source, target)

        monkeypatch.setattr(os, "rename", held)
        with atomic_output(tmp_path / name):
            pass

    write("scanned", 2)
    with pytest.raises(DnarchiveError, match="Close any program"):
        write("open", 3)
    assert os.listdir(tmp_path) == ["scanned"]


def test_on_windows_a_leftover_is_closed_so_that_it_can_go(tmp_path, windows, monkeypatch):
    monkeypatch.setattr(leftovers, "_removers", {})
    with output.StagedFile(tmp_path, "out") as staged:
        [remove] = leftovers._removers.values()
        remove()
        assert os.listdir(tmp_path) == []
        with pytest.raises(OSError):
            os.fstat(staged.file.fileno())


@pytest.mark.parametrize("step", ["write", "flush"])
def test_a_closed_pipe_on_windows_is_a_broken_pipe(windows, monkeypatch, step):
    def fail(*arguments):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", SimpleNamespace(buffer=SimpleNamespace(**{"write": len, step: fail})))
    with pytest.raises(BrokenPipeError), atomic_output("-") as file:
        file.write(b"data")
