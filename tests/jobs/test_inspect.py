"""`inspect` on pools, order sheets, reads and other sequences."""

import json
import os
import random
import re
import threading
from collections import Counter

import pytest
from click.testing import CliRunner

from dnarchive import PoolSettings, Primers, archive, inspect, make_channel, order, parse_primers, simulate
from dnarchive.cli import main

LONG_PRIMERS = Primers("TTGACCAGTCGATACGGCTAAGCTTGCACGTAGTC", "GCATCAAGTCGCCGTTACTGAGGTCAT")


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pool")
    (folder / "a.bin").write_bytes(random.Random(1).randbytes(3000))
    (folder / "b.txt").write_text("compressible " * 200)
    return archive([folder / "a.bin", folder / "b.txt"], folder / "pool.fasta")


def oligos_of(pool):
    with open(pool.output) as file:
        return file.read().split()[1::2]


def fasta(path, sequences):
    path.write_text("".join(f">s{number}\n{sequence}\n" for number, sequence in enumerate(sequences)))
    return path


def run(*arguments, stdin=None):
    return CliRunner().invoke(main, ["inspect", *map(str, arguments)], input=stdin)


def test_a_pool_is_described_as_archive_wrote_it(pool):
    result = inspect(pool.output)
    assert (result.kind, result.complete, result.whole) == ("pool", True, True)
    assert [(file.name, file.status) for file in result.restore.files] == [("a.bin", "verified"), ("b.txt", "verified")]
    (facts,) = result.pools
    shared = "id oligos data_oligos parity_oligos descriptor_oligos length oligo_length density loss_survived".split()  # noqa: SIM905
    assert {name: getattr(facts, name) for name in shared} == {name: getattr(pool, name) for name in shared}
    assert Primers(*facts.primers) == parse_primers("default")


def test_gc_and_runs_are_those_of_the_payloads(pool):
    payloads = [oligo[20:170] for oligo in oligos_of(pool)]
    gc = [(payload.count("G") + payload.count("C")) / 150 for payload in payloads]
    found = inspect(pool.output).pools[0].payloads
    assert (found.least_gc, found.mean_gc, found.most_gc) == pytest.approx((min(gc), sum(gc) / len(gc), max(gc)))
    assert found.gc_histogram == Counter(round(100 * share) for share in gc)
    assert found.runs == Counter(len(run[0]) for payload in payloads for run in re.finditer(r"(.)\1*", payload))


@pytest.mark.parametrize(("vendor", "name"), [("twist", "t.csv"), ("idt", "i.xlsx"), ("agilent", "a.zip")])
def test_an_order_sheet_is_its_pool(pool, tmp_path, vendor, name):
    order(pool.output, vendor, tmp_path / name)
    result = inspect(tmp_path / name)
    assert result.whole and result.pools == inspect(pool.output).pools


@pytest.mark.parametrize("primers", [LONG_PRIMERS, parse_primers("none")])
def test_two_pools_are_told_apart(pool, tmp_path, primers):
    (tmp_path / "c.bin").write_bytes(random.Random(2).randbytes(900))
    other = archive(tmp_path / "c.bin", tmp_path / "other.fasta", PoolSettings(length=110, primers=primers))
    result = inspect([pool.output, other.output])
    assert result.whole
    assert {facts.id: (facts.oligos, Primers(*facts.primers)) for facts in result.pools} == {
        pool.id: (pool.oligos, parse_primers("default")),
        other.id: (other.oligos, primers),
    }


@pytest.mark.parametrize(
    ("line", "place", "missing"), [(1, 90, 1), (1, 3, 0), (0, 160, 0)], ids=["payload", "primer", "descriptor"]
)
def test_one_altered_base_shows_although_the_files_verify(pool, tmp_path, line, place, missing):
    oligos = oligos_of(pool)
    oligos[line] = oligos[line][:place] + ("A" if oligos[line][place] != "A" else "C") + oligos[line][place + 1 :]
    result = inspect(fasta(tmp_path / "altered.fasta", oligos))
    assert (result.kind, result.complete, result.whole, result.damaged) == ("pool", True, False, 1)
    assert result.pools[0].missing_oligos == missing


@pytest.mark.parametrize("kept", [0.95, 0.4])
def test_a_pool_cut_short_is_not_whole(pool, tmp_path, kept):
    outcome = run(fasta(tmp_path / "short.fasta", oligos_of(pool)[: int(kept * pool.oligos)]), "--quiet")
    assert outcome.exit_code == 1
    assert "not whole" in outcome.stderr


def test_reads_show_their_errors_and_depth(pool, tmp_path):
    simulate(pool.output, tmp_path / "reads.fastq", make_channel(substitution=0.01, deletion=0.004, depth=6), seed=1)
    outcome = run(tmp_path / "reads.fastq", "--json")
    result = json.loads(outcome.stdout)
    assert (outcome.exit_code, result["kind"], result["complete"], result["pools"]) == (0, "reads", True, [])
    (found,) = result["restore"]["archives"]
    assert found["depth"] == pytest.approx(6, rel=0.25)
    assert found["errors"]["substitution"] == pytest.approx(0.01, rel=0.4)
    assert "A restore will succeed" in run(tmp_path / "reads.fastq").stderr
    assert os.listdir(tmp_path) == ["reads.fastq"]


def test_few_flawless_reads_are_no_pool(pool, tmp_path):
    reads = random.Random(3).choices(oligos_of(pool), k=int(0.7 * pool.oligos))
    outcome = run(fasta(tmp_path / "reads.fasta", reads), "--json")
    assert (outcome.exit_code, json.loads(outcome.stdout)["kind"]) == (1, "reads")
    assert "A restore will fail" in outcome.stderr


def test_standard_input_gives_the_same_as_the_file(pool):
    with open(pool.output, "rb") as file:
        piped = run("-", "--json", stdin=file.read())
    assert piped.exit_code == 0
    assert json.loads(piped.stdout) == json.loads(run(pool.output, "--json").stdout)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_halves_of_a_pool_in_two_pipes_are_taken_together(pool, tmp_path):
    halves = {tmp_path / "b": oligos_of(pool)[:60], tmp_path / "a": oligos_of(pool)[60:]}
    for pipe in halves:
        os.mkfifo(pipe)
    threading.Thread(target=lambda: [fasta(*half) for half in halves.items()], daemon=True).start()
    assert inspect(sorted(halves)).whole


def test_other_sequences_get_their_gc_and_runs(tmp_path):
    path = fasta(tmp_path / "genes.fasta", ["ACGT" * 10 + "A" * 10, "A" * 8 + "GC" * 16 + "N" * 12])
    outcome = run(path, "--json")
    result = json.loads(outcome.stdout)
    assert (outcome.exit_code, result["kind"]) == (1, "other")
    assert result["sequences"]["gc_histogram"] == {"40": 1, "80": 1}
    assert result["sequences"]["runs"] == {"1": 72, "8": 1, "10": 1}
    assert re.search(r"mean 60\.0%.*longest 10.*No archive", run(path).stderr, re.DOTALL)


def test_bad_input_is_named_and_exits_with_2(tmp_path):
    missing, junk = run(tmp_path / "absent.fasta"), run("-", stdin=b"Dear reader, these are no bases.\n")
    assert missing.exit_code == junk.exit_code == 2
    assert "absent.fasta" in missing.stderr
    assert "standard input" in junk.stderr and "dnarchive-" not in junk.stderr
