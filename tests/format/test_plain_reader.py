"""rescue.py follows the format's two pages, which are enough to read what dnarchive writes."""

import ast
import os
import random
import re
import sys
from collections import Counter
from pathlib import Path

import pytest
import reedsolo

import dnarchive
from dnarchive.kit import rescue as plain

DOCS = Path(plain.__file__).parent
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


def read_rows(oligos):
    (d,) = plain.find_descriptors(oligos)
    descriptor = plain.parse_descriptor(d)
    return descriptor, plain.find_rows(Counter(oligos), descriptor)[0]


def contents(entries):
    return {entry.name.decode(): None if entry.kind == plain.FOLDER else entry.content for entry in entries}


def read_pool(oligos):
    return contents(plain.read_archive(*read_rows(oligos)))


def split_frame(container):
    return plain.split_frame(container, bytes([1]) * len(container))


def frame_of(oligos):
    descriptor, rows = read_rows(oligos)
    return split_frame(b"".join(symbol.to_bytes(2) for i in range(descriptor.data_rows) for symbol in rows[i]))


def one_base_changed(bases):
    return [bases[:i] + other + bases[i + 1 :] for i, base in enumerate(bases) for other in "ACGT".replace(base, "")]


def test_is_ascii_in_the_syntax_of_python_3_8_and_imports_only_the_standard_library():
    modules = set()
    for node in ast.walk(ast.parse(Path(plain.__file__).read_text(encoding="ascii"), feature_version=(3, 8))):
        if isinstance(node, ast.Import):
            modules.update(alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            modules.add("." if node.level else node.module.split(".")[0])
    assert modules <= sys.stdlib_module_names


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
        payload, code = POOL[1], read_rows(POOL)[0].code
    assert (len(code.message) + len(code.checks), len(code.checks)) == (n, m)
    assert plain.closing_bits(n, m) == numbers(page["Checks close at"])
    checks = plain.check_bits(n, m)
    assert checks[1] == numbers(page["Check 1 has the bits"])
    assert [total for _, total in code.checks] == numbers(page["The checks sum to"])
    assert plain.passes_checks(payload, code)
    assert plain.message_of(payload, code) == int(page["Message, as a number"], 16)


def test_example_descriptor():
    page = steps(0)
    row = plain.read_row(POOL[0][24:80], plain.body_code(0))
    assert page["Seed, checksum"] == f"{row.seed}, {row.checksum:x}"
    assert page["D"] == "".join(f"{symbol:04x}" for symbol in row.data) + f"{row.number:02x}"
    (d,) = plain.find_descriptors(POOL[:1])
    code, k, n = plain.parse_descriptor(d)
    assert page["Its fields"] == (
        f"Version 1, L = {code.length}, p = {code.p}, w = {code.w}, c = {code.c}, s = {code.s}, "
        f"K = {k}, P = {n - k}, id {d % 65536:04x}"
    )
    assert page["Derived"] == f"N = {n}, b = {code.b}, key {code.key:x}"


def test_example_filler():
    bases = ["ACGT".index(base) for base in POOL[0]]
    x, y = plain.cut(int("".join(map(str, bases[24:80])), 4), [56, 56])
    draws = plain.stream(plain.mix(x) ^ y)
    assert bases[80:] == [(before + 1 + next(draws) % 3) % 4 for before in bases[79:-1]]


def test_example_rows():
    descriptor, rows = read_rows(POOL)
    row = plain.read_row(POOL[1], descriptor.code)
    assert steps(1)["Seed, checksum, index"] == f"{row.seed}, {row.checksum:x}, {row.number}"
    page = re.findall(r"^(\d) ((?: [0-9a-f]{4})+)$", EXAMPLE, re.M)
    assert rows == {int(i): tuple(int(symbol, 16) for symbol in text.split()) for i, text in page}
    assert read_pool(POOL) == {"a.txt": b"hi\n"}


def test_example_survives_four_missing_rows_and_not_five():
    descriptor, rows = read_rows(POOL)
    assert plain.repair_rows(descriptor, {i: rows[i] for i in range(4, 10)}, 1) == rows
    five = {i: rows[i] for i in range(5, 10)}
    assert plain.repair_rows(descriptor, five, 1) == five and plain.read_archive(descriptor, five) is None


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize(("bits", "polynomial"), [(8, 0x11D), (16, 0x1100B)])
def test_a_block_survives_what_the_pages_promise(bits, polynomial, seed):
    rng, field = random.Random(seed), plain.ROW_FIELD if bits == 16 else plain.FRAME_FIELD
    k, r = rng.randrange(1, 60), rng.randrange(1, 40)
    codec = reedsolo.RSCodec(r, nsize=2**bits - 1, c_exp=bits, prim=polynomial)
    columns = [codec.encode([rng.choice([0, rng.getrandbits(8)]) for _ in range(k)])[::-1] for _ in range(3)]
    rows = dict(enumerate(zip(*columns, strict=True)))
    wrong = rng.randint(0, r // 2)
    damaged = {i: rows[i] for i in rng.sample(range(k + r), k + 2 * wrong)}
    for i in list(damaged)[:wrong]:
        column = rng.randrange(3)
        damaged[i] = tuple(symbol ^ (j == column) * rng.randrange(1, 2**bits) for j, symbol in enumerate(rows[i]))
    whole = plain.repair(field, damaged, k + r, r)
    assert [whole[i] for i in range(r, k + r)] == [rows[i] for i in range(r, k + r)]


def test_any_wrong_base_in_a_tag_or_body_is_refused():
    assert plain.find_descriptors([POOL[0][:80]]) and not plain.find_descriptors(one_base_changed(POOL[0][:80]))


def test_any_wrong_base_in_a_row_is_refused():
    descriptor, _ = read_rows(POOL)
    assert plain.find_rows(Counter(one_base_changed(POOL[1])), descriptor)[0] == {}


def test_container_example():
    entries = plain.read_entries(*split_frame(example_container()))
    assert contents(entries) == {"d": None, "d/hi.txt": b"Hello, DNA!\n"}
    assert [entry.time for entry in entries] == [1_700_000_000, 1_699_999_998]
    codewords, k = list(plain.rungs())[-1]
    assert f"250th, with W = {codewords:,} and K = {k}" in CONTAINER


@pytest.mark.parametrize(
    ("wrong", "missing", "survives"), [(0, 60, True), (30, 0, True), (10, 40, True), (31, 0, False)]
)
def test_the_frame_of_the_example_is_mended_by_its_parity(wrong, missing, survives):
    container, known = bytearray(example_container()), bytearray([1]) * 132
    for count, place in enumerate(random.Random(5).sample(range(120), wrong + missing)):
        container[place] ^= 0x55
        known[place] = count < wrong
    assert plain.split_frame(bytes(container), known) == (split_frame(example_container()) if survives else None)


def test_a_wrong_byte_in_a_file_is_refused():
    container = bytearray(example_container())
    container[125] ^= 1
    assert [entry.content for entry in plain.read_entries(*split_frame(bytes(container)))] == [b"", None]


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
    descriptor, rows = read_rows(oligos)
    assert descriptor.code.length == length
    assert set(range(descriptor.data_rows)) - set(rows), "no data row was dropped"
    assert read_pool(oligos) == files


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
    manifest, stored = frame_of(oligos)
    entries = plain.read_entries(manifest, stored)
    assert manifest[0] == 1
    assert {entry.kind for entry in entries} == {0, 1, 2, 3, plain.FOLDER}
    assert read_pool(oligos) == files


@pytest.mark.skipif(os.name != "posix", reason="needs the executable bit")
def test_reads_an_executable_file(tmp_path):
    (tmp_path / "run").touch(0o755)
    files = {"run": random.Random(4).randbytes(1000) * 2}
    entries = plain.read_archive(*read_rows(write_pool(tmp_path, files, density=0.7)))
    assert [entry.kind for entry in entries] == [4 + 1]
    assert contents(entries) == files


def test_reads_short_counts_above_1024(tmp_path):
    files = {"a.bin": random.Random(3).randbytes(30_000)}
    oligos = scramble(write_pool(tmp_path, files, density=0.7, length=80))
    descriptor, rows = read_rows(oligos)
    assert descriptor.data_rows > 2048
    assert len(rows) == descriptor.rows
    assert read_pool(oligos) == files
