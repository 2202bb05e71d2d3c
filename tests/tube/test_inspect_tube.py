"""`inspect` with a design: deliveries, the table, designs among the reads, and the report."""

import csv
import hashlib
import html
import json
import re
import zipfile
from datetime import UTC, datetime

import pytest
from click.testing import CliRunner
from helpers import MILD, Archived, either_strand, write_reads
from read_files import Log
from tubes import foreign_pool, reads_of, some_of, write_fasta

import dnarchive
from dnarchive import DnarchiveError, inspect, make_channel
from dnarchive.cli import main


@pytest.fixture(scope="module")
def archived(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("tube"), 12_000)


@pytest.fixture(scope="module")
def dead(archived):
    return archived.simulate(MILD.changed(dropout=0.7), name="dead.fastq")[0]


def run(*arguments, stdin=None):
    return CliRunner().invoke(main, list(map(str, arguments)), input=stdin)


def rows_of(table):
    with table.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_another_codecs_run_is_counted_oligo_by_oligo(tmp_path):
    pool, counts = foreign_pool(200), [number % 7 for number in range(200)]
    reads = [oligo for oligo, count in zip(pool, counts, strict=True) for _ in range(count)] + foreign_pool(50, seed=1)
    names = ["=1+1", "café", 'a"b', *(f"n{number} and a comment" for number in range(3, 200))]
    files = write_reads(tmp_path / "r.fastq", either_strand(reads)), write_fasta(tmp_path / "p.fasta", pool, names)
    done = run("inspect", files[0], "--pool", files[1], "--table", tmp_path / "t.tsv", "--json")
    found, rows = json.loads(done.stdout)["comparison"], rows_of(tmp_path / "t.tsv")
    assert done.exit_code == 0 and found["decision"] is None
    assert (found["oligos"], found["missing"], found["matched"], found["foreign"]) == (200, 29, sum(counts), 50)
    assert (found["substitution"], found["insertion"], found["deletion"]) == (0, 0, 0)
    assert [int(row["reads"]) for row in rows] == counts
    assert [row["name"] for row in rows[:4]] == ["'=1+1", "café", 'a"b', "n3"]
    assert float(rows[5]["gc"]) == pytest.approx(sum(map(pool[5][20:-20].count, "GC")) / 120, abs=1e-4)


@pytest.mark.parametrize(("vendor", "name"), [("twist", "t.csv"), ("idt", "i.xlsx"), ("agilent", "a.zip")])
def test_an_order_sheet_serves_as_the_design(archived, dead, tmp_path, vendor, name):
    dnarchive.order(archived.pool, vendor, tmp_path / name)
    for design in archived.pool, tmp_path / name:
        inspect(dead, pool=design, table=tmp_path / f"{design.name}.tsv")
    ours, theirs = (rows_of(tmp_path / f"{design}.tsv") for design in (archived.pool.name, name))
    assert theirs == ([row | {"name": theirs[0]["name"]} for row in ours] if vendor == "idt" else ours)


@pytest.mark.parametrize(
    "sheet",
    [
        "{name};{bases}",
        'Order 7\n\nSequence,Well,Oligo name\n{bases},A1,"{name}"',
        "ID\tsequence\n{name}\t{bases}\t1",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_sheet_gives_its_names_however_it_was_saved(tmp_path, sheet, encoding):
    pool, (*head, row) = foreign_pool(30), sheet.split("\n")
    names = [f"é, {number} | à" for number in range(30)]
    lines = [row.format(name=name, bases=bases.lower()) for name, bases in zip(names, pool, strict=True)]
    (tmp_path / "s.csv").write_text("\n".join(head + lines), encoding, newline="\r\n")
    inspect(write_reads(tmp_path / "r.fastq", pool * 2), pool=tmp_path / "s.csv", table=tmp_path / "t.tsv")
    assert [(row["name"], row["reads"]) for row in rows_of(tmp_path / "t.tsv")] == [(name, "2") for name in names]


@pytest.mark.parametrize(
    ("channel", "planned", "decision", "words"),
    [
        (make_channel("illumina"), None, "accept", "as good as `plan` assumed"),
        (make_channel("nanopore"), None, "accept", "as good as `plan` assumed"),
        (make_channel(synthesis="electrochemical", depth=20), None, "accept", "will do"),
        (make_channel(synthesis="electrochemical", depth=20), "illumina", "accept", "worse than `plan` assumed"),
        (make_channel("illumina", dropout=0.2), None, "reject", "20% of the oligos are lost"),
        (make_channel("illumina", dropout=0.2), make_channel("illumina", dropout=0.2), "accept", "will do"),
        (make_channel("illumina", spread=1.6, depth=30), None, "reject", "nearly lost"),
        (make_channel("illumina", truncation=0.7, depth=15), None, "reject", "truncated molecules"),
        (make_channel(deletion=0.07, depth=15), make_channel("illumina", depth=2), "reject", "errors per base"),
        (
            make_channel("nanopore", synthesis="deposition"),
            make_channel(synthesis="deposition"),
            "accept",
            "not judged",
        ),
        (MILD.changed(read_length=100, depth=20), None, "accept", "too short to cover a payload"),
        (make_channel("illumina", depth=0.8), None, "sequence_deeper", "reads"),
    ],
)
def test_a_delivery_is_judged_against_the_plan(archived, tmp_path, channel, planned, decision, words):
    reads = reads_of(tmp_path / "r.fastq", archived.oligos, channel)
    result = inspect(reads, pool=archived.pool, channel=planned)
    assert result.comparison.decision == decision and words in result.comparison.advice, result.comparison.advice
    assert "last check" not in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_an_accepted_pool_restores_at_the_depth_named(archived, tmp_path, seed):
    channel = make_channel(synthesis="electrochemical", copies=20, dropout=0.03, depth=15)
    reads = reads_of(tmp_path / "r.fastq", archived.oligos, channel, seed)
    (delivery,) = inspect(reads, pool=archived.pool).comparison.deliveries
    later = reads_of(tmp_path / "r.fastq", archived.oligos, channel.changed(depth=delivery.planned_depth), seed + 10)
    assert delivery.decision == "accept" and dnarchive.restore(later, None).complete


def test_the_depths_are_those_that_plan_names_and_that_will_do(archived, tmp_path):
    planned, actual = make_channel(synthesis="deposition"), make_channel(synthesis="deposition", spread=0.6, depth=20)
    pool = Archived(tmp_path, 12_000, None, planned)
    (delivery,) = inspect(pool.simulate(actual), pool=pool.pool, channel=planned).comparison.deliveries
    assert delivery.planned_depth == pool.result.forecasts[0].depth < delivery.depth_needed
    assert delivery.decision == "accept" and f"takes depth {delivery.depth_needed:g}" in delivery.advice
    assert pool.restore(pool.simulate(actual.changed(depth=delivery.depth_needed), 2, "later.fastq")).complete


def test_mates_that_barely_overlap_show_no_insertions(archived, tmp_path):
    channel = make_channel(substitution=0.002, paired=True, read_length=100)
    found = inspect(reads_of(tmp_path / "r.fastq", archived.oligos, channel), pool=archived.pool).comparison
    assert found.insertion < 1e-4 and found.substitution < 0.0025 and "too short" not in found.advice


def test_a_run_that_does_not_restore_is_explained(archived, tmp_path):
    kept = [oligo for oligo in archived.oligos if sum(map(oligo[20:170].count, "GC")) <= 75]
    result = inspect(reads_of(tmp_path / "r.fastq", kept, MILD), pool=archived.pool)
    assert not result.complete and "oligos with over 50% GC, 100% have few reads or none" in result.comparison.advice
    assert result.comparison.missing == len(archived.oligos) - len(kept)


def test_the_wrong_design_is_told(dead, tmp_path):
    done = run("inspect", dead, "--pool", Archived(tmp_path, seed=5).pool)
    assert done.exit_code == 1 and "are of the same tube" in done.output and "design lacks archive" in done.output


def as_found(archived, folder, form):
    if form == "sheet":
        return dnarchive.order(archived.pool, "idt", folder / "order.xlsx").output
    if form == "zip":
        with zipfile.ZipFile(folder / "all.zip", "w") as file:
            file.write(archived.pool, "inside/pool.fasta")
        return folder / "all.zip"
    return write_fasta(folder / "sorted.fasta", sorted(archived.oligos)) if form == "renamed" else archived.pool


@pytest.mark.parametrize("form", ["fasta", "sheet", "zip", "renamed"])
def test_a_design_among_the_reads_is_no_evidence(archived, dead, tmp_path, form):
    design, log, (alone,) = as_found(archived, tmp_path, form), Log(), inspect(dead, jobs=1).restore.archives
    result = inspect([design, dead], jobs=1, progress=log)
    assert not result.complete and result.restore.archives == (alone,) and result.comparison.decision == "reject"
    assert "a design, not reads" in log.warnings[0]

    restored = dnarchive.restore([design, dead], tmp_path / "out", thorough=True, jobs=1)
    (archive,) = restored.archives
    assert restored.complete and (tmp_path / "out/a.bin").read_bytes() == archived.content
    assert "thanks to the design" in restored.message and len(restored.designs) == 1
    for name in "margin", "health", "oligos_found", "reads", "errors", "coverage":
        assert getattr(archive, name) == getattr(alone, name)


def test_a_copy_of_another_codecs_design_is_left_out_too(tmp_path):
    pool = foreign_pool(100)
    write_fasta(tmp_path / "run/reference.fasta", pool[::-1])
    write_reads(tmp_path / "run/reads.fastq", pool[:40] * 5)
    assert inspect(tmp_path / "run", pool=write_fasta(tmp_path / "pool.fasta", pool)).comparison.missing == 60


def test_a_design_does_not_enter_the_state_of_a_run(archived, dead, tmp_path):
    assert dnarchive.restore([archived.pool, dead], None, state=tmp_path / "state").complete
    assert not dnarchive.restore(dead, None, state=tmp_path / "state").complete


def test_a_design_beside_reads_of_nothing_and_alone(archived, tmp_path):
    other = write_reads(tmp_path / "other.fastq", foreign_pool(50))
    (archive,) = dnarchive.restore([other, archived.pool], None, thorough=True).archives
    assert (archive.complete, archive.oligos_found, archive.health) == (True, 0, None) and archive.margin < 0
    alone = dnarchive.restore(archived.pool, None, thorough=True)
    assert alone.complete and alone.archives[0].health is None and "a design, not reads" in alone.message
    piped = run(
        "restore", "-", "-o", tmp_path / "out", "--report", tmp_path / "r.html", stdin=archived.pool.read_bytes()
    )
    assert piped.exit_code == 0 and "healthy" not in piped.output


def test_half_a_design_and_half_a_tube_restore_together(archived, tmp_path):
    half = len(archived.oligos) // 2
    reads = reads_of(tmp_path / "r.fastq", archived.oligos[half:], MILD)
    assert dnarchive.restore([write_fasta(tmp_path / "half.fasta", archived.oligos[:half]), *reads], None).complete


def test_flawless_reads_without_qualities_are_reads(archived, tmp_path):
    files = [
        write_fasta(tmp_path / f"{n}.fasta", either_strand(some_of(archived.oligos * 2, 0.8, n))) for n in range(3)
    ]
    result = inspect(files)
    assert result.comparison is None and result.restore.archives[0].health.status == "healthy"


def test_bad_usage_is_refused_before_anything_is_written(archived, dead, tmp_path):
    (tmp_path / "old.tsv").write_text("mine")
    for options, cause in (
        (["--table", tmp_path / "t.tsv"], "--table needs --pool"),
        (["--pool", archived.pool, "--table", tmp_path / "old.tsv"], "already exists"),
        (["--pool", archived.pool, "--table", archived.pool, "--force"], "the input itself"),
        (["--report", tmp_path / "x", "--save-channel", tmp_path / "x"], "two outputs"),
        (["--pool", tmp_path / "absent.fasta"], "absent.fasta"),
        (["--pool", write_fasta(tmp_path / "genome.fasta", ["ACGT" * 2000])], "limit"),
    ):
        done = run("inspect", dead, *options)
        assert done.exit_code == 2 and cause in done.output, done.output
    assert sorted(path.name for path in tmp_path.iterdir()) == ["genome.fasta", "old.tsv"]
    with pytest.raises(DnarchiveError, match="a design, not reads"):
        inspect(archived.pool, save_channel=tmp_path / "lab.json")


@pytest.mark.parametrize("command", ["inspect", "restore"])
def test_a_report_is_a_record(archived, tmp_path, command):
    with zipfile.ZipFile(packed := tmp_path / "run & co.zip", "w") as file:
        file.write(
            *reads_of(tmp_path / "r.fastq", archived.oligos, MILD.changed(dropout=0.1, truncation=0.1)),
            "lane/reads.fastq",
        )
    more = ["--pool", archived.pool] if command == "inspect" else [archived.pool, "-o", tmp_path / "out"]
    days = {datetime.now(UTC).strftime("%Y-%m-%d")}
    run(command, packed, *more, "--report", tmp_path / "r.html")
    days.add(datetime.now(UTC).strftime("%Y-%m-%d"))
    text = html.unescape(re.sub("<[^>]*>", " ", (tmp_path / "r.html").read_text(encoding="utf-8")))
    for content in packed.read_bytes(), archived.pool.read_bytes(), archived.content:
        assert hashlib.sha256(content).hexdigest() in text
    assert any(day in text for day in days) and re.search(rf"dnarchive \d.*dnarchive {command} .*run & co.zip", text)
    plots = "Loss by GC", "Loss along the design", "Lengths of the truncated", "Chimeras of two", "Against the plan"
    assert [title in text for title in plots] == [command == "inspect"] * len(plots)
    assert (tmp_path / "out").exists() == (command == "restore")


def test_every_kind_of_input_gets_a_page(archived, dead, tmp_path):
    hostile = write_fasta(tmp_path / "p.fasta", foreign_pool(20), [f"<script>{n}" for n in range(20)])
    reads = write_reads(tmp_path / "r.fastq", foreign_pool(20)[:5])
    for arguments, heading in (
        ([archived.pool], "The pool is whole"),
        ([hostile], "No archive found"),
        ([reads, "--pool", hostile], "Reads against their design"),
        ([dead, "--pool", hostile], "These reads do not restore"),
        (["-"], "No archive found"),
    ):
        run("inspect", *arguments, "--report", tmp_path / "r.html", "--force", stdin=reads.read_bytes())
        page = (tmp_path / "r.html").read_text(encoding="utf-8")
        assert f"<h1>{heading}</h1>" in page and "<script" not in page
    assert "standard input" in page and hashlib.sha256(reads.read_bytes()).hexdigest() in page
