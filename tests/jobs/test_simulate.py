import gzip
import io
import json
import random
import subprocess
import sys

import pytest
from Bio.Seq import reverse_complement
from Bio.SeqIO.QualityIO import FastqGeneralIterator
from click.testing import CliRunner
from xopen import xopen

from dnarchive.cli import main
from dnarchive.errors import DnarchiveError
from dnarchive.jobs.simulate import simulate
from dnarchive.lab.channel import Channel, make_channel


def write_pool(path, lengths):
    rng = random.Random(0)
    oligos = ["".join(rng.choices("ACGT", k=length)) for length in lengths]
    path.write_text("".join(f">secret_{number}\n{oligo}\n" for number, oligo in enumerate(oligos)))
    return oligos


def records(path):
    with xopen(path, threads=0) as file:
        return list(FastqGeneralIterator(file))


def run(*arguments, **options):
    return CliRunner().invoke(main, ["simulate", *map(str, arguments)], **options)


@pytest.fixture
def pool(tmp_path):
    write_pool(tmp_path / "pool.fasta", [120] * 50)
    return tmp_path / "pool.fasta"


@pytest.mark.parametrize("name", ["reads.fastq", "reads.fq.gz", "reads.bz2", "reads.xz", "reads.zst"])
def test_a_ragged_pool_is_read_whole(tmp_path, name):
    oligos = write_pool(tmp_path / "pool", [50, 50, 51, 0, 52, 53, 53, 300, 1, 50])
    result = simulate(tmp_path / "pool", tmp_path / name, Channel(depth=12, fixed_depth=True))
    names, reads, _ = zip(*records(tmp_path / name), strict=True)
    assert list(names) == [f"read{number}" for number in range(1, 109)]
    wanted = [min(oligo, reverse_complement(oligo)) for oligo in oligos if oligo]
    assert sorted(min(read, reverse_complement(read)) for read in reads) == sorted(wanted * 12)
    assert (result.oligos, result.reads, result.bases) == (9, 108, sum(map(len, reads)))


def test_the_reported_seed_gives_the_same_bytes(pool, tmp_path):
    first = json.loads(run(pool, "-o", tmp_path / "a.gz", "--channel", "nanopore", "--json").stdout)
    run(pool, "-o", tmp_path / "b.gz", "--channel", "nanopore", "--seed", first["seed"])
    run(pool, "-o", tmp_path / "c.gz", "--channel", "nanopore")
    a, b, c = ((tmp_path / f"{name}.gz").read_bytes() for name in "abc")
    assert a == b != c
    assert a[4:8] == bytes(4), "the gzip header holds a time"
    assert gzip.decompress(a).count(b"\n") == 4 * first["reads"] == 2000


def test_pipes_give_what_files_give(pool, tmp_path):
    run(pool, "-o", tmp_path / "reads", "--seed", 3)
    command = [sys.executable, "-c", "from dnarchive.cli import main; main()", "simulate", "-", "-o", "-", "--seed=3"]
    piped = subprocess.run(command, input=pool.read_bytes(), capture_output=True, check=True)
    assert piped.stdout == (tmp_path / "reads").read_bytes()
    assert b"Seed" in piped.stderr


@pytest.mark.parametrize("length", [60, 200, 340])
def test_mates_read_the_two_ends(tmp_path, length):
    oligos = write_pool(tmp_path / "pool", [length] * 10)
    channel = make_channel("illumina", substitution=0, insertion=0, deletion=0, paired=True)
    simulate(tmp_path / "pool", tmp_path / "x.fq.gz", channel)
    inside = min(length, 150)
    ends = {s[:inside]: reverse_complement(s)[:inside] for o in oligos for s in (o, reverse_complement(o))}
    pairs = list(zip(records(tmp_path / "x_R1.fq.gz"), records(tmp_path / "x_R2.fq.gz"), strict=True))
    assert len(pairs) == 100
    for number, ((name1, read1, _), (name2, read2, _)) in enumerate(pairs, 1):
        assert (name1, name2, len(read1), len(read2)) == (f"read{number}/1", f"read{number}/2", 150, 150)
        assert ends[read1[:inside]] == read2[:inside]
        if length < 150:
            assert read1[length:].startswith("AGATCGGAAGAGCACAC") and read2[length:].startswith("AGATCGGAAGAGCGTCG")
            assert read1.endswith("G" * 15) and read2.endswith("G" * 15)


def test_mates_share_only_the_errors_of_the_molecule(tmp_path):
    (oligo,) = write_pool(tmp_path / "pool", [150])
    options = "--channel", "illumina", "--paired", "--sub", 0.02, "--ins", 0, "--del", 0, "--depth", 2000, "--seed", 1
    reads = [read for _, read, _ in FastqGeneralIterator(io.StringIO(run(tmp_path / "pool", "-o-", *options).stdout))]
    wrong = shared = 0
    for first, second in zip(reads[::2], map(reverse_complement, reads[1::2]), strict=True):
        strands = oligo, reverse_complement(oligo)
        errors = min(([i for i in range(150) if first[i] != strand[i]] for strand in strands), key=len)
        wrong += len(errors)
        shared += sum(first[i] == second[i] for i in errors)
    assert wrong / 300_000 == pytest.approx(0.02, rel=0.1)
    assert shared / wrong == pytest.approx(0.46, abs=0.06)


def test_decay_gives_pairs_of_tailed_fragments_that_run_into_the_adapter(pool, tmp_path):
    result = run(pool, "-o", tmp_path / "x.fq", "--channel", "decay", "--sub", 0, "--del", 0, "--seed", 1)
    assert "0.023 breaks per base" in result.stderr
    oligos = " ".join(pool.read_text().split()[1::2])
    pairs = list(zip(records(tmp_path / "x_R1.fq"), records(tmp_path / "x_R2.fq"), strict=True))
    assert len(pairs) == 1500
    for (_, first, _), (_, second, _) in pairs:
        length = first.index("AGATCGGAAGAGCACAC")
        assert len(first) == len(second) == 150 and second[length:].startswith("AGATCGGAAGAGCGTCG")
        assert reverse_complement(second[:length]) == first[:length] and set(first[length - 6 : length]) <= set("CT")
        assert first[: length - 8] in oligos or reverse_complement(first[: length - 8]) in oligos


def test_ambiguous_letters_are_replaced_with_a_warning(tmp_path):
    (tmp_path / "pool").write_text(">a\nacgtacgtac\r\nNNacgtacgtac\r\n")
    result = json.loads(run(tmp_path / "pool", "-o", tmp_path / "reads", "--sub", 0, "--json").stdout)
    assert "Ambiguous" in result["warnings"][0]
    assert all(len(read) == 22 and "N" not in read for _, read, _ in records(tmp_path / "reads"))


def test_nothing_is_overwritten_unasked(pool, tmp_path):
    (tmp_path / "x_R2.fastq").write_text("mine")
    assert run(pool, "-o", tmp_path / "x.fastq", "--paired").exit_code == 2
    assert (tmp_path / "x_R2.fastq").read_text() == "mine" and not (tmp_path / "x_R1.fastq").exists()
    assert run(pool, "-o", tmp_path / "x.fastq", "--paired", "--force").exit_code == 0
    with pytest.raises(DnarchiveError, match="the input itself"):
        simulate(pool, pool, force=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--sub", 2], "fractions"),
        (["--depth", 0.001], "no reads"),
        (["--seed", -1], "seed"),
        (["--foreign", 1], "0.99"),
        (["--breakage", 2], "breaks per base"),
    ],
)
def test_bad_options_leave_no_file(pool, tmp_path, options, message):
    result = run(pool, "-o", tmp_path / "reads", *options)
    assert result.exit_code == 2 and message in result.stderr and not (tmp_path / "reads").exists()


def test_the_commands_load_without_numpy():
    code = "import sys, dnarchive.cli.simulate, dnarchive.cli.order, dnarchive.lab.primers; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "numba", "Bio"} & set(loaded)
