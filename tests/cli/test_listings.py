"""The tables of plan and inspect, when standard output is a file or a pipe."""

import json
import os
import subprocess

import pytest
from helpers import COMMAND, drawn_on, run, write_file
from systems import needs_posix

import dnarchive
from dnarchive.cli.formatting import facts, plain_text, table

LONG_NAME = f"{'d' * 120}/{'é' * 100}[red].txt"


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    folder = tmp_path_factory.mktemp("listed")
    for name in LONG_NAME, *(f"{number}.txt" for number in range(210)):
        write_file(folder / "in" / name, b"x")
    return dnarchive.archive(folder / "in", folder / "pool.fasta", dnarchive.PoolSettings(solid=True)).output


@pytest.mark.parametrize(
    ("encoding", "lines"),
    [
        ("utf-8", ["Name        Size", "日本      12,345", "é\\x1b[m        1", "Kept   at 4 °C", "2 × 87"]),
        (
            "ascii",
            ["Name             Size", "\\u65e5\\u672c   12,345", "\\xe9\\x1b[m          1", "Kept   at 4 C", "2 x 87"],
        ),
    ],
)
def test_plain_text_is_aligned_and_fits_the_encoding(encoding, lines):
    parts = table(("Name", "Size"), [("日本", 12345), ("é\x1b[m", 1)]), lambda: facts([("Kept", "at 4 °C")]), "2 × 87"
    assert list(plain_text(parts, encoding)) == lines


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "is_joined", "on_stdout", "on_stderr"),
    [([], False, 1, 1), (["-q"], False, 1, 0), ([], True, 1, 0), (["-q"], True, 0, 0)],
)
def test_where_the_tables_go(pool, tmp_path, flags, is_joined, on_stdout, on_stderr):
    for words, heading in (["plan", "--size", "1kB"], b"Loss survived"), (["inspect", pool], b"File in archive"):
        with open(tmp_path / "out", "wb") as file:
            stderr = subprocess.STDOUT if is_joined else subprocess.PIPE
            done = subprocess.run([*COMMAND, *words, *flags], stdout=file, stderr=stderr, check=True)
        assert (tmp_path / "out").read_bytes().count(heading) == on_stdout
        assert (done.stderr or b"").count(heading) == on_stderr


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_the_list_of_files_is_whole_and_plain(pool, encoding):
    variables = {"FORCE_COLOR": "1", "COLUMNS": "30", "PYTHONIOENCODING": encoding}
    done = run("inspect", pool, env=os.environ | variables, encoding=encoding)
    assert done.returncode == 0 and done.stdout.count(".txt ") == 211 and "\x1b" not in done.stdout
    assert LONG_NAME.encode(encoding, "backslashreplace").decode() in done.stdout
    assert json.loads(run("inspect", pool, "--json").stdout)["whole"]


@pytest.mark.slow
@pytest.mark.parametrize("stderr", [subprocess.PIPE, subprocess.STDOUT])
def test_a_closed_pipe_ends_quietly(stderr):
    with subprocess.Popen([*COMMAND, "plan", "--size", "1kB"], stdout=subprocess.PIPE, stderr=stderr) as process:
        process.stdout.close()
        told = process.stderr.read() if process.stderr else b""
    assert process.returncode == 141 and b"Error" not in told and b"pipe" not in told


@pytest.mark.slow
@needs_posix
def test_a_terminal_gets_no_copy():
    screen, line = os.openpty()
    with subprocess.Popen([*COMMAND, "plan", "--size", "1kB"], stdout=line, stderr=subprocess.PIPE) as process:
        os.close(line)
        assert drawn_on(screen) == b"" and b"Loss survived" in process.stderr.read()
