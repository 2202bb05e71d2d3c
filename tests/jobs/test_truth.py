"""The table of `simulate --truth` accounts for every base of every read, and changes no read."""

import csv
import json
import random
import re
from collections import Counter

import pytest
from Bio.Seq import reverse_complement
from Bio.SeqIO.QualityIO import FastqGeneralIterator
from click.testing import CliRunner
from xopen import xopen

from dnarchive import Channel, DnarchiveError, Synthesis, make_channel, simulate
from dnarchive.cli import main
from dnarchive.lab import sequencer
from dnarchive.lab.channel import PRESETS
from dnarchive.lab.primers import BUILT_IN, DEFAULT_PRIMERS

CHANNELS = {
    **PRESETS,
    "pairs": make_channel("illumina", paired=True, foreign=0.2, concatemers=0.3, insertion=0.02, read_length=250),
    "pcr": make_channel("illumina", library="pcr", synthesis="photolithography", copies=3, paired=True),
    "pcr of fresh molecules": make_channel("illumina", library="pcr", systematic=0.02),
    "tagmentation": make_channel("nanopore", library="tagmentation", foreign=0.2, concatemers=0.4, systematic=0.02),
    "stored": make_channel(synthesis="electrochemical", storage="dried", years=50, truncation=0.5),
    "adapters alone": make_channel("nanopore", read_length=12),
    "hardly a base": make_channel(deletion=0.75, burst=0.99),
}


@pytest.fixture
def pool(tmp_path):
    rng, pairs = random.Random(0), [DEFAULT_PRIMERS] * 40 + [BUILT_IN["pair2"]] * 10
    oligos = [pair.left + "".join(rng.choices("ACGT", k=rng.choice([101, 150]))) + pair.right for pair in pairs]
    oligos[3] = f"{oligos[3][:50]}NN{oligos[3][52:]}"
    records = (f">o_{number} a comment\n{oligo}\n" for number, oligo in enumerate(oligos, 1))
    (tmp_path / "pool.fasta").write_text(">empty\n\n" + "".join(records))
    return oligos


def table(path):
    with xopen(path, threads=0) as file:
        return list(csv.DictReader(file, delimiter="\t"))


def reads_of(result):
    """Mates in turn."""
    files = [list(FastqGeneralIterator(path)) for path in result.outputs]
    return [record for together in zip(*files, strict=True) for record in together]


def steps_of(cigar):
    assert re.fullmatch(r"(\d+S)?(\d+[=X]((\d+[=XID])*\d+[=X])?(\d+S)?)?", cigar)
    return "".join(letter * int(count) for count, letter in re.findall(r"(\d+)(\D)", cigar))


def check(read, oligo, strand, start, end, cigar):
    """Gives the places in the read that the alignment takes."""
    steps, is_reverse = steps_of(cigar), {"forward": False, "reverse": True}[strand]
    read_bases, bases = iter(reverse_complement(read) if is_reverse else read), iter(oligo[int(start) : int(end)])
    for step in steps:
        one, other = step != "D" and next(read_bases), step in "=XD" and next(bases)
        assert step not in "=X" or (one == other) == (step == "=")
    assert [*read_bases, *bases] == []
    return [at for at, step in enumerate(steps.replace("D", "")[:: -1 if is_reverse else 1]) if step != "S"]


@pytest.mark.parametrize(("name", "select"), [*((name, None) for name in CHANNELS), ("nanopore", "pair2")])
def test_every_row_is_exact_and_the_reads_are_the_same(monkeypatch, tmp_path, pool, name, select):
    monkeypatch.setattr(sequencer, "BATCH_BASES", 20_000)
    options = {"channel": CHANNELS[name].changed(depth=5), "seed": 1, "select": select, "carry_over": 0.1}
    plain = simulate(tmp_path / "pool.fasta", tmp_path / "plain.fastq", **options)
    result = simulate(tmp_path / "pool.fasta", tmp_path / "reads.fastq", truth=tmp_path / "truth.tsv.gz", **options)
    reads, rows = reads_of(result), table(result.truth)
    assert reads == reads_of(plain) and [row["read"] for row in rows] == [title for title, _, _ in reads]
    counts = Counter()
    for row, (_, read, _) in zip(rows, reads, strict=True):
        assert row["oligo"] == (f"o_{row['number']}" if row["kind"] != "foreign" else "")
        if not row["strand"]:
            assert steps_of(row["cigar"]) == "S" * len(read)
            continue
        further = [one.split(",") for one in row["further"].split(";") if one]
        parts = [[row[key] for key in ("number", "strand", "start", "end", "cigar")], *further]
        taken = [at for number, *rest in parts for at in check(read, pool[int(number) - 1], *rest)]
        assert taken == sorted(set(taken)) and (row["kind"] == "concatemer" or not further)
        counts.update(steps_of(row["cigar"]))
    if name not in ("adapters alone", "hardly a base"):  # an origin that is off by one would make most bases wrong
        assert counts["X"] < 0.06 * counts["="] and counts["="] > 0.2 * result.bases
    if result.channel.concatemers > 0.1:
        assert {row["kind"] for row in rows} == {"oligo", "foreign", "concatemer"}
        assert any(row["further"] for row in rows)


@pytest.mark.parametrize("copies", [None, 1000])
def test_the_edits_are_those_that_were_made_and_not_the_fewest(tmp_path, pool, copies):
    """An aligner would find far fewer gaps at these rates."""
    rates = {"substitution": 0.05, "insertion": 0.15, "deletion": 0.2}
    made = {"synthesis": Synthesis(**rates), "copies": copies} if copies else rates
    channel = Channel(depth=20, foreign=0.1, **made)
    result = simulate(tmp_path / "pool.fasta", tmp_path / "reads.fastq", channel, seed=1, truth=tmp_path / "t.tsv")
    rows = table(result.truth)
    counts = Counter(step for row in rows for step in steps_of(row["cigar"]))
    bases = counts["="] + counts["X"] + counts["D"]
    assert [counts[step] / bases for step in "XID"] == pytest.approx([*rates.values()], rel=0.05)
    assert sum(row["kind"] == "foreign" for row in rows) == result.foreign_reads


def test_names_stay_text_and_the_pool_may_be_a_stream(tmp_path):
    names = {"=1+1": "'=1+1", 'a"b\x1b': 'a"b\\x1b', "": "oligo_3"}
    fasta = "".join(f">{name}\n{'ACGGT' * 20}\n" for name in names)
    words = ["simulate", "-", "-o", tmp_path / "r.fq", "--truth", tmp_path / "t.tsv", "--fixed-depth", "--json"]
    done = CliRunner().invoke(main, list(map(str, words)), input=fasta)
    assert json.loads(done.stdout)["truth"] == str(tmp_path / "t.tsv")
    assert {int(row["number"]): row["oligo"] for row in table(tmp_path / "t.tsv")} == dict(enumerate(names.values(), 1))


@pytest.mark.parametrize(
    ("output", "truth", "cause"),
    [
        ("r.fq", "pool.fasta", "the input itself"),
        ("r.fq", "r_R2.fq", "two outputs"),
        ("-", "-", "two outputs"),
        ("r.fq", "old.tsv", "already exists"),
        ("r.fq", "absent/t.tsv", "no folder"),
        ("r.fq", "", "is empty"),
    ],
)
def test_a_bad_place_for_the_table_is_refused_before_anything_is_written(
    monkeypatch, tmp_path, pool, output, truth, cause
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.tsv").write_text("kept")
    with pytest.raises(DnarchiveError, match=cause):
        simulate("pool.fasta", output, make_channel(paired=True), truth=truth)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.tsv", "pool.fasta"]
    assert table(simulate("pool.fasta", "r.fq", truth="old.tsv", force=True).truth)


def test_a_pool_of_mates_cannot_be_named(tmp_path):
    rng = random.Random(0)
    records = (f">a{n}/{mate}\n{''.join(rng.choices('ACGT', k=100))}\n" for n in range(20) for mate in (1, 2))
    (tmp_path / "pool.fasta").write_text("".join(records))
    with pytest.raises(DnarchiveError, match="taken for mates"):
        simulate(tmp_path / "pool.fasta", tmp_path / "r.fq", truth=tmp_path / "t.tsv")
