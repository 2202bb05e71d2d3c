"""Each dependency does its job once. `scripts/check_builds.py` runs this with their oldest versions too."""

import gzip
import json
import sys
from importlib import import_module
from pathlib import Path

import pytest
from helpers import run, tree, write_file

READS = Path(__file__).with_name("golden") / "default/reads.fastq.gz"
pytestmark = pytest.mark.slow


def dnarchive(*arguments):
    done = run(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    assert dnarchive("restore", READS, "-o", folder)["complete"]
    return tree(folder)


@pytest.mark.slow
def test_from_files_to_an_order_and_back(tmp_path):
    data = write_file(tmp_path / "data", bytes(range(256)) * 4)
    pool, sheet, reads, report = (tmp_path / name for name in ("pool.fasta", "order.xlsx", "reads.fastq.gz", "r.html"))
    dnarchive("archive", data, "-o", pool, "--avoid", "EcoRI")
    dnarchive("order", pool, "--vendor", "idt", "-o", sheet)
    dnarchive("inspect", sheet)
    dnarchive("simulate", pool, "-o", reads, "--seed", 1)
    dnarchive("restore", reads, "-o", tmp_path / "out", "--report", report)
    assert tree(tmp_path / "out") == {"data": data.read_bytes()} and "<svg" in report.read_text(encoding="utf-8")


@pytest.mark.slow
def test_zstd(tmp_path, expected):
    zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    reads = write_file(tmp_path / "reads.fastq.zst", zstd.compress(gzip.decompress(READS.read_bytes())))
    dnarchive("restore", reads, "-o", tmp_path / "out")
    assert tree(tmp_path / "out") == expected


def test_cram(tmp_path, expected):
    pytest.importorskip("pysam").samtools.fqimport("-0", str(READS), "-o", str(tmp_path / "reads.cram"))
    dnarchive("restore", tmp_path / "reads.cram", "-o", tmp_path / "out")
    assert tree(tmp_path / "out") == expected


@pytest.mark.slow
def test_dask_workers(tmp_path, expected):
    pytest.importorskip("distributed")
    dnarchive("restore", READS, "-o", tmp_path, "--scheduler", "local", "-j", 2)
    assert tree(tmp_path) == expected


@pytest.mark.slow
def test_a_plot(tmp_path):
    data = write_file(tmp_path / "data", b"some bytes")
    dnarchive("roundtrip", data, "--sweep", "depth=10,20", "--seed", 1, "--plot", tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
