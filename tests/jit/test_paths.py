"""Which path a kernel takes, and what must hold on both: forks and bounds checks."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import llvmlite
import numba
import pytest
from helpers import run, write_file
from systems import needs_posix

import dnarchive
from dnarchive.jit import dispatch, kernel_cache

PACKAGE = Path(dnarchive.__file__).parent
only_fast = pytest.mark.parametrize("path", ["fast"], indirect=True)
only_plain = pytest.mark.parametrize("path", ["plain"], indirect=True)


@pytest.fixture
def output_of(tmp_path):
    """Runs a program, whose kernels get a cache of their own."""

    def output(program, **variables):
        (tmp_path / "program.py").write_text(program)
        variables |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(PACKAGE.parent)}
        command = [sys.executable, "program.py"]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | variables, text=True, timeout=300)

    return output


@pytest.mark.parametrize(
    ("numba_version", "llvmlite_version", "expected"),
    [
        ("0.62.0", "0.45.1", "fast"),
        ("0.68.7", "0.50.0", "fast"),
        ("0.68.0rc1", "0.50.0", "plain"),
        ("0.68.0.dev0", "0.50.0", "plain"),
        ("0.68.1", "0.99.0", "plain"),
        ("0.99.0", "0.50.0", "plain"),
        ("3", "0+unknown", "plain"),
    ],
)
@only_plain
def test_only_tested_versions_take_the_fast_path(path, monkeypatch, numba_version, llvmlite_version, expected):
    monkeypatch.delenv("DNARCHIVE_KERNELS")
    monkeypatch.setattr(kernel_cache, "numba_version", lambda: numba_version)
    monkeypatch.setattr(llvmlite, "__version__", llvmlite_version)
    name, reason = dispatch.kernel_path()
    assert name == expected and f"numba {numba_version} and llvmlite {llvmlite_version}" in reason


@pytest.mark.parametrize("record", ["numba-0.1.2.dist-info", "numba-0.1.2.egg-info", "numba-0.1.2-py3.11.egg-info"])
def test_the_installers_record_gives_the_version(monkeypatch, record):
    monkeypatch.setattr(os, "listdir", lambda _: ["numba", "numba_cuda-0.9.0.dist-info", record])
    assert kernel_cache.numba_version.__wrapped__() == "0.1.2"


@pytest.mark.parametrize("records", [[], ["numba-0.1.0.dist-info", "numba-0.2.0.dist-info"]], ids=["none", "two"])
def test_numba_itself_is_asked_if_its_records_are_unclear(monkeypatch, records):
    assert kernel_cache.numba_version() == numba.__version__
    monkeypatch.setattr(os, "listdir", lambda _: records)
    assert kernel_cache.numba_version.__wrapped__() == numba.__version__


@pytest.mark.parametrize("command", ["selftest", "restore reads.fasta -o out"])
def test_an_unknown_wish_is_refused(tmp_path, command):
    write_file(tmp_path / "reads.fasta", b">read\n" + b"ACGT" * 50)
    done = run(*command.split(), cwd=tmp_path, env=os.environ | {"DNARCHIVE_KERNELS": "quick"})
    assert done.returncode == 2 and "DNARCHIVE_KERNELS is 'quick'" in done.stderr and "Traceback" not in done.stderr


LANES_PROGRAM = """
import sys
import numpy as np
from dnarchive.codes import lanes
from dnarchive.jit import dispatch, kernel
{}
@kernel
def total(values):
    row = lanes.load(values, 0)
    return lanes.lane(lanes.totals(row, row, row, row), 0)

print(total(np.arange(16, dtype=np.float32)), *dispatch.kernel_path())
"""
BREAKAGES = {
    "a module is missing": ("sys.modules['dnarchive.jit.compiler'] = None", "ModuleNotFoundError"),
    "a private part is missing": ("from dnarchive.jit import compiler; del compiler.cpu_target", "NameError"),
    "the loader fails": ("from dnarchive.jit import machine_code; machine_code._engine = None", "TypeError"),
    "another numba is imported": ("import numba; numba.__version__ = '9.0.0'", "ImportError: numba 9.0.0"),
}


@pytest.mark.parametrize("breakage", BREAKAGES)
@only_fast
def test_the_plain_path_takes_over(path, output_of, breakage):
    line, fault = BREAKAGES[breakage]
    assert output_of(LANES_PROGRAM.format(line)).startswith(f"120.0 plain the fast path failed with {fault}")


@only_plain
def test_the_plain_path_needs_nothing_of_the_fast_one(path, output_of):
    lines = """
sys.modules['dnarchive.jit.compiler'] = sys.modules['dnarchive.jit.machine_code'] = None
from dnarchive.jobs.installation import describe_installation
print(describe_installation().kernels)
"""
    assert output_of(LANES_PROGRAM.format(lines)).startswith("plain\n120.0 plain")


def test_only_the_fast_compiler_imports_private_parts_of_numba():
    def imports(module):
        for node in ast.walk(ast.parse(module.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from (f"{prefix}{alias.name}".split(".") for alias in node.names)

    def is_private(name):
        is_public = name[1:2] in ([], ["types"], ["extending"]) and not name[-1].startswith("_")
        return name[0] == "numba" and not is_public

    users = [module for module in PACKAGE.rglob("*.py") if any(map(is_private, imports(module)))]
    assert users == [PACKAGE / "jit/compiler.py"]


FORK_PROGRAM = """
import os, signal, threading
from dnarchive.jit import kernel
import logging
from llvmlite.binding import ffi
from numba import extending

is_compiling, is_forking = threading.Event(), threading.Event()

@extending.intrinsic
def paused(typing, x):
    with ffi.lib._lock:  # Numba's lock is held too.
        is_compiling.set()
        is_forking.wait()
        logging.getLogger("takes the lock of logging")
    return x(x), lambda context, builder, signature, values: values[0]

@kernel
def same(x): return paused(x)

@kernel
def double(x): return 2 * x

thread = threading.Thread(target=same, args=[1])
thread.start()
is_compiling.wait()
os.register_at_fork(before=is_forking.set)
if (child := os.fork()) == 0:
    signal.alarm(120)  # A child that hangs must not outlive the test.
    in_thread = threading.Thread(target=double, args=[0.5])
    in_thread.start()
    in_thread.join()
    os._exit(double(20) + same(2))
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), double(4))
"""


@needs_posix
def test_a_child_that_is_forked_while_a_thread_compiles_can_compile(path, output_of):
    assert output_of(FORK_PROGRAM) == "42 8\n"


BOUNDS_PROGRAM = """
import numpy as np
from dnarchive.codes.lanes import lane, load, store
from dnarchive.codes.lanes import eight_bytes
from dnarchive.codes.lanes import load_words, word
from dnarchive.jit import dispatch, inline, kernel

@inline
def inlined(values, place): return values[place]

@kernel
def called(values, place): return values[place]

@kernel
def touch(way, place, letters, floats, words):
    if way == 0: return letters[place]
    if way == 1: return inlined(letters, place)
    if way == 2: return called(letters, place)
    if way == 3: return eight_bytes(letters, place)
    if way == 4: return lane(load(floats, place), 0)
    if way == 5: return lane(load(floats, (1, place)), 0)
    if way == 6: return word(load_words(words, place), 0)
    store(floats, place, 0.0)
    return 0

# Each has room on both sides, so that the unchecked kernel does no harm.
arrays = np.zeros(60, np.uint8)[20:40], np.zeros((6, 16), np.float32)[2:4], np.zeros((6, 16), np.uint32)[2:4]

def is_refused(way, place):
    try:
        touch(way, place, *arrays)
    except IndexError:
        return True
    return False

last_places = list(enumerate([19, 19, 19, 12, 1, 0, 1, 1]))
print(sum(is_refused(way, last) for way, last in last_places), end=" ")
print(sum(is_refused(way, last + 1) for way, last in last_places), end=" ")
print(sum(is_refused(way, -1) for way in (3, 4, 6, 7)), dispatch.kernel_path().name)
"""


@pytest.mark.slow
def test_bounds_are_checked_on_request_whatever_is_cached(path, output_of):
    assert output_of(BOUNDS_PROGRAM, NUMBA_BOUNDSCHECK="0") == f"0 0 0 {path}\n"
    assert output_of(BOUNDS_PROGRAM, NUMBA_BOUNDSCHECK="1") == f"0 8 4 {path}\n"
