import ast
import json
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import dnarchive
from dnarchive.cli import main
from dnarchive.jit import dispatch
from dnarchive.jit.compile_ahead import listed_signatures
from dnarchive.jobs import selftest
from dnarchive.jobs.installation import vector_instructions

pytestmark = pytest.mark.slow

PACKAGE = Path(dnarchive.__file__).parent
REMEDY = "Run scripts/list_kernels.py."


def command(*arguments, folder, **variables):
    line = [sys.executable, "-m", "dnarchive", *arguments]
    return subprocess.run(line, cwd=folder, env=os.environ | variables, capture_output=True, text=True, check=True)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A cache that only selftest has filled, and what it printed."""
    folder = tmp_path_factory.mktemp("installed")
    cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return cache, command("selftest", "--json", folder=folder, **cache)


def test_it_passes_and_tells_what_a_bug_report_needs(installed):
    result, told = json.loads(installed[1].stdout), installed[1].stderr
    assert result["passed"] and [check["passed"] for check in result["checks"]] == [True] * 5
    assert result["installation"]["packages"]["numpy"] == np.__version__
    assert f"numpy {np.__version__}" in told and result["installation"]["vector_instructions"] in told
    path = result["installation"]["kernels"], result["installation"]["kernels_reason"]
    assert "{} path, because {}".format(*path) in told and "failed" not in path[1]


@pytest.mark.parametrize("channel", ["nanopore", "illumina", "decay"])
def test_no_command_needs_the_compiler_afterwards(installed, tmp_path, channel):
    is_fast = json.loads(installed[1].stdout)["installation"]["kernels"] == "fast"
    (tmp_path / "data").write_bytes(np.random.default_rng(1).bytes(20_000))
    (tmp_path / "run").mkdir()
    for line in (
        f"archive data -o pool.fasta --channel {channel}",
        f"simulate pool.fasta -o run/reads.fastq.gz --channel {channel} --seed 1",
        "restore run -o out --report report.html",
        "inspect pool.fasta",
    ):
        imports = command(*line.split(), folder=tmp_path, PYTHONPROFILEIMPORTTIME="1", **installed[0]).stderr
        assert "llvmlite" in imports and "Compiling" not in imports, f"{line}: {REMEDY}"
        assert not (is_fast and " numba" in imports), line


def kernels_that_python_calls():
    for path in PACKAGE.rglob("*.py"):
        functions = [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.FunctionDef)]
        plain = [one for one in functions if not {"kernel", "inline"} & set(map(ast.unparse, one.decorator_list))]
        names = {node.id for function in plain for node in ast.walk(function) if isinstance(node, ast.Name)}
        if path.stem != "__main__" and names:
            module = import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
            found = (getattr(module, name, None) for name in names)
            yield from (f"{one.__module__}:{one.__name__}" for one in found if type(one).__name__ == "Kernel")


def test_the_list_holds_every_kernel_that_python_calls():
    assert set(kernels_that_python_calls()) == {signature.split()[0] for signature in listed_signatures()}, REMEDY


def test_a_fast_path_that_fails_meanwhile_is_told(monkeypatch):
    def compile_all(*_):
        dispatch._fast_path_faults.append("OSError: no room")
        return 88

    monkeypatch.delenv("DNARCHIVE_KERNELS", raising=False)
    monkeypatch.setattr(dispatch, "_fast_path_faults", [])
    monkeypatch.setattr(selftest, "compile_all", compile_all)
    monkeypatch.setattr(selftest, "_restore_golden_pool", str)
    monkeypatch.setattr(selftest, "ROUND_TRIPS", {})
    result = selftest.selftest()
    assert result.passed and result.installation.kernels == "plain"
    assert "no room" in result.installation.kernels_reason and "no room" in result.checks[0].detail


def test_a_failure_is_told_with_its_cause_and_the_other_checks_go_on(monkeypatch):
    def crash(*_):
        raise RuntimeError("no such instruction")

    monkeypatch.setattr(selftest, "compile_all", crash)
    monkeypatch.setattr(selftest, "DATA_BYTES", 1999)
    monkeypatch.setattr(selftest, "ROUND_TRIPS", {"nanopore": "Nanopore"})
    done = CliRunner().invoke(main, ["selftest"])
    assert done.exit_code == 1 and "All checks passed" not in done.stderr
    for part in (
        "RuntimeError: no such instruction",
        "Golden pool failed: The file came back with other",
        "Passed. 1,999",
    ):
        assert part in done.stderr


@pytest.mark.parametrize(
    ("triple", "features", "expected"),
    [
        ("x86_64-unknown-linux-gnu", "+avx,+avx2,+avx512f,+fma", "AVX-512 with FMA"),
        ("x86_64-pc-windows-msvc", "+avx,+avx2,-avx512f,+fma,+sse4.2", "AVX2 with FMA"),
        ("x86_64-apple-darwin23.0.0", "", "SSE2"),
        ("arm64-apple-darwin23.0.0", "", "NEON"),
        ("aarch64-unknown-linux-gnu", "+neon,+sve", "NEON"),
    ],
)
def test_vector_instructions(triple, features, expected):
    assert vector_instructions(triple, features) == expected
