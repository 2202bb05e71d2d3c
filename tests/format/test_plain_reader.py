"""The format's two pages are enough to read what dnarchive writes."""

import ast
import os
import random
import re
import sys
from pathlib import Path

import plain_reader as plain
import pytest

import dnarchive

DOCS = Path(__file__).parents[2] / "docs"
FORMAT = (DOCS / "format.md").read_text(encoding="utf-8")
CONTAINER = (DOCS / "container.md").read_text(encoding="utf-8")
EXAMPLE = FORMAT.split("## Example")[1]
POOL = re.findall(r"^[ACGT]{100}$", EXAMPLE, re.M)
UNEVEN_PRIMERS = "ACACGACGCTCTTCCGATCT,AGACGTGTGCTCTTCCGATCTGA"


def steps(table):
    """One of the example's tables of intermediate values."""
    text = EXAMPLE.split("| Step | Value |")[1 + table].replace("`", "")
    return dict(re.findall(r"^\| (.+?) \| (.+?) \|$", text, re.M))


def numbers(text):
    """Read a list such as "4, 5, and 17 to 33"."""
    spans = re.findall(r"(\d+)(?: to (\d+))?", text)
    return [i for first, last in spans for i in range(int(first), int(last or first) + 1)]


def example_container():
    lines = re.findall(r"^\d{4}  ((?:[0-9a-f]{2} )*[0-9a-f]{2})", CONTAINER, re.M)
    return bytes.fromhex(" ".join(lines))


def write_pool(tmp_path, files, density=1.0, length=150, primers="default"):
    for name, content in files.items():
        path = tmp_path / name
        if content is None:
            path.mkdir()
        else:
            path.write_bytes(content)
    primers = dnarchive.parse_primers(primers)
    settings = dnarchive.PoolSettings(density=density, length=length, primers=primers)
    output = tmp_path / "pool.fasta"
    dnarchive.archive([tmp_path / name for name in files if "/" not in name], output, settings)
    return ["".join(record.split("\n")[1:]) for record in output.read_text().split(">")[1:]]


def scramble(oligos, drop=0):
    rng = random.Random(1)
    kept = rng.sample(oligos, len(oligos) - drop)
    return [rng.choice([oligo, plain.reverse_complement(oligo)]) for oligo in kept]


def test_imports_only_the_standard_library_and_reedsolo():
    modules = set()
    for node in ast.walk(ast.parse(Path(plain.__file__).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            modules.update(alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            modules.add("." if node.level else node.module.split(".")[0])
    assert modules - sys.stdlib_module_names == {"reedsolo"}


def test_constants_match_the_page():
    assert f"`mix(0)` is `{plain.mix(0):x}`, and `mix(1)` is `{plain.mix(1):x}`" in FORMAT
    assert f"from {', '.join(map(str, plain.PERIODS))} |" in FORMAT
    tags = re.findall(r"(\d) \| `([ACGT]{24})`", FORMAT)
    assert {int(t): tag for t, tag in tags} == dict(enumerate(plain.TAGS))


@pytest.mark.parametrize("table", [0, 1])
def test_example_checks_and_message(table):
    page = steps(table)
    n, m = map(int, re.findall(r"n = (\d+) free bits and m = (\d+)", EXAMPLE)[table])
    if table == 0:
        payload, code = POOL[0][24:80], plain.body_code(0)
    else:
        payload, code = POOL[1], plain.read_descriptor(POOL[0]).code
    free, message = plain.free_bits(payload, code.p), plain.message_of(payload, code)
    assert (len(free), len(free) - len(message)) == (n, m)
    assert plain.closing_bits(n, m) == numbers(page["Checks close at"])
    checks = plain.check_bits(n, m)
    assert checks[1] == numbers(page["Check 1 has the bits"])
    sums = [sum(int(free[u]) for u in check) % 2 for check in checks]
    assert sums == numbers(page["The checks sum to"])
    assert int(message, 2) == int(page["Message, as a number"], 16)


def test_example_descriptor():
    page = steps(0)
    row = plain.read_row(POOL[0][24:80], plain.body_code(0))
    assert page["Seed, checksum"] == f"{row.seed}, {row.checksum:x}"
    assert page["D"] == "".join(f"{symbol:04x}" for symbol in row.data) + f"{row.index:02x}"
    code, k, p, archive_id = plain.read_descriptor(POOL[0])
    assert page["Its fields"] == (
        f"Version 1, L = {code.length}, p = {code.p}, w = {code.w}, c = {code.c}, s = {code.s}, "
        f"K = {k}, P = {p}, id {archive_id:04x}"
    )
    assert page["Derived"] == f"N = {k + p}, b = {code.b}, key {code.key:x}"


def test_example_rows():
    descriptor, rows = plain.read_rows(POOL)
    row = plain.read_row(POOL[1], descriptor.code)
    assert steps(1)["Seed, checksum, index"] == f"{row.seed}, {row.checksum:x}, {row.index}"
    page = re.findall(r"^(\d) ((?: [0-9a-f]{4})+)$", EXAMPLE, re.M)
    assert rows == {int(i): [int(symbol, 16) for symbol in text.split()] for i, text in page}
    assert plain.read_pool(POOL) == {"a.txt": b"hi\n"}


def test_example_survives_four_missing_rows_and_not_five():
    descriptor, rows = plain.read_rows(POOL)
    whole = plain.container_of(descriptor, rows)
    assert plain.container_of(descriptor, {i: rows[i] for i in range(4, 10)}) == whole
    with pytest.raises(plain.FormatError, match="too many rows"):
        plain.container_of(descriptor, {i: rows[i] for i in range(5, 10)})


@pytest.mark.parametrize("which", [0, 1], ids=["descriptor", "row"])
def test_any_wrong_base_is_refused(which):
    oligo = POOL[which]
    for i, base in enumerate(oligo):
        for other in plain.BASES.replace(base, ""):
            with pytest.raises(plain.FormatError):
                plain.read_rows([POOL[4], oligo[:i] + other + oligo[i + 1 :]])


def test_container_example():
    container = example_container()
    assert plain.read_container(container) == {"d": None, "d/hi.txt": b"Hello, DNA!\n"}
    entries, _ = plain.read_manifest(plain.split_frame(container)[0])
    assert [entry.time for entry in entries] == [1_700_000_000, 1_699_999_998]
    codewords, k = list(plain.rungs())[-1]
    assert f"250th, with W = {codewords:,} and K = {k}" in CONTAINER


@pytest.mark.parametrize(("offset", "problem"), [(9, "CRC"), (70, "parity"), (125, "SHA-256")])
def test_a_wrong_container_byte_is_refused(offset, problem):
    container = bytearray(example_container())
    container[offset] ^= 1
    with pytest.raises(plain.FormatError, match=problem):
        plain.read_container(bytes(container))


@pytest.mark.parametrize(
    ("length", "density", "primers"),
    [
        (80, 0.6, "none"),
        (81, 1.0, "default"),
        (113, 0.8, UNEVEN_PRIMERS),
        (150, 1.0, "default"),
        (200, 1.05, "pair3"),
        (257, 0.5, "none"),
        (300, 0.7, UNEVEN_PRIMERS),
    ],
)
def test_reads_a_pool_with_oligos_dropped_and_flipped(tmp_path, length, density, primers):
    files = {"a.bin": random.Random(length).randbytes(1500)}
    oligos = scramble(write_pool(tmp_path, files, density, length, primers), drop=5)
    descriptor, rows = plain.read_rows(oligos)
    assert descriptor.code.length == length
    assert set(range(descriptor.data_rows)) - set(rows), "no data row was dropped"
    assert plain.read_pool(oligos) == files


def test_reads_every_method_and_a_deflated_table(tmp_path):
    rng = random.Random(2)
    words = [bytes(rng.choices(b"abcdefghijklmnop", k=6)) for _ in range(30)]
    files = {
        "d": None,
        "d/random": rng.randbytes(200),
        "d/repeats": b"again and " * 30,
        "d/words": b" ".join(rng.choices(words, k=2000)),
        "d/far": (rng.randbytes(600) + bytes(40_000)) * 2,  # repeats beyond deflate's window
        "d/sub": None,
        "d/sub/é": b"x",
        "d/sub.txt": b"after the folder's content, though '.' is below '/'",
        "d/void": None,
    } | {f"d/{i}-an-empty-file-with-a-long-name": b"" for i in range(8)}
    oligos = scramble(write_pool(tmp_path, files))
    manifest, _ = plain.split_frame(plain.container_of(*plain.read_rows(oligos)))
    entries, _ = plain.read_manifest(manifest)
    assert manifest[0] == 1
    assert {entry.kind for entry in entries} == {0, 1, 2, 3, plain.FOLDER}
    assert plain.read_pool(oligos) == files


@pytest.mark.skipif(os.name != "posix", reason="needs the executable bit")
def test_reads_an_executable_file(tmp_path):
    (tmp_path / "run").touch(0o755)
    files = {"run": random.Random(4).randbytes(1000) * 2}
    container = plain.container_of(*plain.read_rows(write_pool(tmp_path, files, density=0.7)))
    entries, _ = plain.read_manifest(plain.split_frame(container)[0])
    assert [entry.kind for entry in entries] == [4 + 1]
    assert plain.read_container(container) == files


def test_reads_short_counts_above_1024(tmp_path):
    files = {"a.bin": random.Random(3).randbytes(30_000)}
    oligos = scramble(write_pool(tmp_path, files, density=0.7, length=80))
    descriptor, rows = plain.read_rows(oligos)
    assert descriptor.data_rows > 2048
    assert len(rows) == descriptor.data_rows + descriptor.parity_rows
    assert plain.read_pool(oligos) == files
