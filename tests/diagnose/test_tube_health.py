"""What an archivist is told of a tube."""

import json

import pytest
from helpers import MILD, NANOPORE, Archived, run, write_reads

import dnarchive

pytestmark = pytest.mark.slow

BROKEN = dnarchive.make_channel("illumina", breakage=0.02)


@pytest.fixture
def archived(tmp_path):
    return Archived(tmp_path, 12_000)


@pytest.mark.parametrize(
    ("channel", "complete", "status", "words"),
    [
        (MILD.changed(depth=10, dropout=0.03), True, "healthy", "is healthy"),
        (MILD.changed(depth=10, dropout=0.2), True, "check_sooner", "again sooner"),
        (MILD.changed(depth=10, dropout=0.3), True, "copy_now", "Copy this tube now"),
        (MILD.changed(depth=10, dropout=0.5), False, "copy_now", "may be past saving"),
        (NANOPORE.changed(depth=15, dropout=0.3), True, "copy_now", "Copy this tube now"),
        (BROKEN.changed(depth=60, dropout=0.3), True, "copy_now", "Copy this tube now"),
        (BROKEN.changed(depth=60), True, "check_sooner", "strands are broken about every"),
        (BROKEN.changed(depth=60, breakage=0.04), True, "copy_now", "strands are broken about every"),
        (MILD.changed(depth=1.3), True, "sequence_deeper", "more reads would raise"),
        (NANOPORE.changed(depth=2.8), True, "sequence_deeper", "more reads would raise"),
        (BROKEN.changed(depth=13), True, "sequence_deeper", "more reads would raise"),
        (MILD.changed(depth=0.7), False, "sequence_deeper", "too shallow"),
    ],
)
def test_lost_oligos_are_the_tubes_fault_and_a_shallow_run_is_not(archived, channel, complete, status, words):
    result = dnarchive.inspect(archived.simulate(channel), jobs=1)
    health = result.restore.archives[0].health
    assert (result.complete, health.status) == (complete, status) and words in health.advice
    assert health.margin_when_new == pytest.approx(archived.result.loss_survived)


def test_only_a_thorough_look_at_usable_reads_judges_a_tube(archived, tmp_path):
    assert dnarchive.inspect(archived.pool).restore.archives[0].health is None
    assert archived.restore(archived.simulate(MILD)).archives[0].health is None
    short = write_reads(tmp_path / "short.fastq", [oligo[:130] for oligo in archived.oligos * 5])
    (archive,) = dnarchive.inspect(short).restore.archives
    assert archive.short_reads and archive.health is None


def test_the_commands_tell_a_lower_bound_from_the_margin(archived, tmp_path):
    (reads,), page = archived.simulate(MILD.changed(dropout=0.2)), tmp_path / "report.html"
    plain = run("restore", reads, "-o", tmp_path / "plain").stderr
    assert "at least" in plain and "tube" not in plain
    inspected = run("inspect", reads)
    assert (
        "at least" not in inspected.stdout + inspected.stderr and "again sooner" in inspected.stdout + inspected.stderr
    )
    done = run("restore", reads, "-o", tmp_path / "reported", "--report", page, "--json")
    (archive,) = json.loads(done.stdout)["archives"]
    assert archive["margin_is_lower_bound"] is False and archive["health"]["status"] == "check_sooner"
    assert archive["health"]["advice"] in page.read_text() and "at least" not in page.read_text()
