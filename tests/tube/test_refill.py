"""A refill holds what a tube has lost, and doing as it says makes the tube whole."""

import gzip
import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner
from helpers import MILD, Archived, either_strand, other_strand, write_reads
from tubes import foreign_pool, reads_of, sequences_in, some_of, write_fasta

import dnarchive
from dnarchive import DnarchiveError, PoolSettings, inspect, make_channel, parse_primers, refill
from dnarchive.cli import main
from dnarchive.kit import rescue

CUSTOM = "TTGACCAGTCGATACGGCTAAGCTTGC,GCATCAAGTCGCCGTTAC"


class Worn:
    """A tube that has lost 28% of its oligos."""

    def __init__(self, folder, settings=None, channel=MILD, size=12_000):
        self.archived, self.folder = Archived(folder, size, settings), folder
        self.left = some_of(self.archived.oligos, 0.72)
        self.reads = reads_of(folder / "worn.fastq", self.left, channel)

    def refilled(self, name="refill.fasta", **options):
        result = refill(self.reads, self.folder / name, force=True, **options)
        return result, sequences_in(self.folder / name)


@pytest.fixture(scope="module")
def worn(tmp_path_factory):
    return Worn(tmp_path_factory.mktemp("worn"), channel=make_channel("illumina"))


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.mark.parametrize("with_pool", [False, True])
def test_the_mixed_tube_is_as_foretold_and_survives_a_further_quarter(worn, tmp_path, with_pool):
    result, oligos = worn.refilled(pool=worn.archived.pool if with_pool else None)
    (archive,), mixed = result.archives, worn.left + oligos
    assert 0.27 < len(oligos) / len(worn.archived.oligos) <= 1 / 3 and len(oligos) == result.oligos
    assert archive.new_sequences == archive.lost + archive.nearly_lost and not set(oligos) & set(worn.archived.oligos)
    assert result.mix == pytest.approx(len(oligos) / len(worn.left), rel=0.03)
    assert rescue.rescue([write_reads(tmp_path / "some.fastq", some_of(mixed, 0.7))], tmp_path / "rescued") == 0
    assert (tmp_path / "rescued/a.bin").read_bytes() == worn.archived.content
    (after,) = inspect(reads_of(tmp_path / "r.fastq", mixed, make_channel("illumina"), 2)).restore.archives
    assert after.margin == pytest.approx(archive.margin_after, abs=0.015) and after.health.status == "healthy"
    later = reads_of(tmp_path / "r.fastq", some_of(mixed, 0.75, 1), make_channel("illumina"), 3)
    assert dnarchive.restore(later, None).complete


def test_order_and_inspect_know_a_refill(worn, tmp_path):
    _, oligos = worn.refilled()
    path = worn.folder / "refill.fasta"
    for vendor, name in ("twist", "t.csv"), ("idt", "i.xlsx"):
        assert dnarchive.order(path, vendor, tmp_path / name).oligos == len(oligos)
        done = run("inspect", tmp_path / name, "--json")
        assert done.exit_code == 0 and json.loads(done.stdout)["kind"] == "refill"
    lines = path.read_text().splitlines(keepends=True)
    for name, text in ("cut", lines[:100]), ("altered", [*lines[:3], lines[3][:90] + lines[3][91:], *lines[4:]]):
        (tmp_path / name).write_text("".join(text))
        assert run("inspect", tmp_path / name).exit_code == 1
        with pytest.raises(DnarchiveError, match="refill .* not whole"):
            dnarchive.order(tmp_path / name, "twist", tmp_path / "no.csv")
    with pytest.raises(DnarchiveError, match="would not restore"):
        dnarchive.order(write_fasta(tmp_path / "tail", worn.archived.oligos[-200:]), "twist", tmp_path / "no.csv")
    both = inspect([worn.archived.pool, path])
    assert both.kind == "pool" and both.whole


def test_a_refilled_tube_needs_no_second_one_and_a_third_sequence_if_it_does(worn, tmp_path):
    _, oligos = worn.refilled()
    designs = [worn.archived.pool, worn.folder / "refill.fasta"]
    mixed = reads_of(tmp_path / "r.fastq", worn.left + oligos, MILD.changed(depth=15))
    for pool in None, designs[0], designs:
        assert refill(mixed, tmp_path / "no.fasta", pool=pool).verdict == "not_needed"
    both, one = (inspect(mixed, pool=pool).comparison for pool in (designs, designs[0]))
    assert (both.decision, both.causes) == ("accept", ()) and both.lost < 0.01
    assert one.decision is None and "as after a refill" in one.advice
    alone = run("inspect", *reads_of(tmp_path / "alone.fastq", oligos, MILD), "--pool", designs[1])
    assert alone.exit_code == 0 and "of a refill alone" in alone.output and "past saving" not in alone.output
    result, again = worn.refilled("again.fasta", pool=designs)
    assert len(set(again) & set(oligos)) <= result.archives[0].descriptor_oligos


def test_the_design_serves_where_the_reads_do_not_restore_and_the_cause_is_avoided(worn, tmp_path):
    def strong(oligo):
        return sum(map(oligo[20:170].count, "GC"))

    left = [oligo for oligo in worn.archived.oligos if strong(oligo) <= 75]
    reads = reads_of(tmp_path / "r.fastq", left, MILD)
    done = run("refill", *reads, "-o", tmp_path / "refill.fasta")
    assert done.exit_code == 1 and "--pool" in done.output and not (tmp_path / "refill.fasta").exists()
    refill(reads, tmp_path / "refill.fasta", pool=worn.archived.pool)
    oligos = sequences_in(tmp_path / "refill.fasta")
    surviving = [oligo for oligo in oligos if strong(oligo) <= 75]
    assert len(surviving) > 0.9 * len(oligos)
    assert dnarchive.restore(reads_of(tmp_path / "r.fastq", left + surviving, MILD), None).complete


@pytest.mark.parametrize("with_pool", [False, True])
def test_the_pools_constraints_hold(tmp_path, with_pool):
    settings = PoolSettings(max_run=3, gc=(0.45, 0.55), avoid=["EcoRI", "NotI", "GGNCCA", "ACGCAT"], primers="pair2")
    worn = Worn(tmp_path, settings)
    result, oligos = worn.refilled(pool=worn.archived.pool if with_pool else None)
    assert result.archives[0].new_sequences > 0.8 * len(oligos)
    for oligo in oligos:
        assert not re.search(r"(.)\1{3}|GAATTC|GCGGCCGC|GG.CCA|ACGCAT", f"{oligo} {other_strand(oligo)}")
        assert 0.45 <= sum(map(oligo[20:170].count, "GC")) / 150 <= 0.55


def test_the_user_may_add_constraints(worn):
    _, oligos = worn.refilled(avoid=["ACGTAC"], primers="pair1")
    assert all(oligo.startswith(parse_primers("pair1").left) and "ACGTAC" not in oligo for oligo in oligos)
    with pytest.raises(DnarchiveError, match="no sequence that meets"):
        worn.refilled(max_run=2)


@pytest.mark.parametrize("primers", ["default", "none", CUSTOM])
@pytest.mark.parametrize(
    "channel",
    [
        make_channel("illumina", paired=True),
        make_channel("illumina", library="pcr", paired=True),
        pytest.param(make_channel("illumina", breakage=0.005, depth=15), marks=pytest.mark.slow),
        pytest.param(make_channel("nanopore", barcodes=1.0, depth=15), marks=pytest.mark.slow),
        pytest.param(make_channel("nanopore", depth=15), marks=pytest.mark.slow),
    ],
    ids=["ligated", "pcr", "aged", "barcoded", "nanopore"],
)
def test_the_primers_are_read_off_the_reads(tmp_path, primers, channel):
    result, _ = Worn(tmp_path, PoolSettings(primers=primers), channel).refilled()
    assert dnarchive.Primers(*result.archives[0].primers) == parse_primers(primers)


@pytest.mark.parametrize(("kept", "depth"), [(1, 2), (0.85, 2.5)])
@pytest.mark.parametrize("with_pool", [False, True])
def test_a_shallow_run_is_no_loss_and_the_reads_named_will_tell(worn, tmp_path, kept, depth, with_pool):
    tube, pool = some_of(worn.archived.oligos, kept), worn.archived.pool if with_pool else None
    first = reads_of(tmp_path / "first.fastq", tube, make_channel("illumina", depth=depth))
    result = refill(first, tmp_path / "refill.fasta", pool=pool)
    assert result.verdict == "too_few_reads" and not (tmp_path / "refill.fasta").exists()
    more = int(re.search(r"About ([\d,]+) more reads would;", result.message)[1].replace(",", ""))
    both = reads_of(tmp_path / "both.fastq", tube, make_channel("illumina", depth=depth + more / len(tube)))
    assert refill(both, tmp_path / "refill.fasta", pool=pool).verdict == ("not_needed" if kept == 1 else "written")


@pytest.mark.parametrize("seed", range(4))
def test_a_sound_tube_gets_none(worn, tmp_path, seed):
    reads = reads_of(tmp_path / "r.fastq", worn.archived.oligos, make_channel("illumina"), seed)
    assert refill(reads, tmp_path / "no.fasta").verdict == "not_needed" and not (tmp_path / "no.fasta").exists()


def test_reads_that_are_too_short_are_no_loss(worn, tmp_path):
    reads = write_reads(tmp_path / "r.fastq", [oligo[20:162] for oligo in worn.archived.oligos] * 10)
    assert refill(reads, tmp_path / "no.fasta", pool=worn.archived.pool).verdict == "not_needed"


def test_an_unknown_adapter_is_no_primer(worn, tmp_path):
    adapter = "TTCCGCTCCGTGCTGCTTTTCGTGCACG"
    reads = either_strand([adapter + oligo + other_strand(adapter) for oligo in worn.left] * 6)
    (archive,) = refill(write_reads(tmp_path / "r.fastq", reads), tmp_path / "refill.fasta").archives
    assert dnarchive.Primers(*archive.primers) == parse_primers("default")


def test_a_sample_of_few_molecules_is_told_from_the_tube(worn, tmp_path):
    reads = reads_of(
        tmp_path / "r.fastq", worn.archived.oligos, make_channel(synthesis="deposition", copies=3, depth=20)
    )
    assert "may be this sample's alone" in refill(reads, tmp_path / "refill.fasta").notes[0]


def test_rare_oligos_and_few_descriptors_are_refilled(worn, tmp_path):
    described = [oligo for oligo in worn.archived.oligos if any(oligo[20:44] == tag for tag in rescue.TAGS)]
    rows = [oligo for oligo in worn.archived.oligos if oligo not in described]
    reads = reads_of(
        tmp_path / "r.fastq", rows[50:] * 30 + rows[:50] + described[:1] * 30, MILD.changed(depth=2, fixed_depth=True)
    )
    (archive,) = refill(reads, tmp_path / "refill.fasta").archives
    assert (archive.lost, archive.nearly_lost, archive.descriptor_oligos) == (0, 50, len(described) - 1)


def test_each_archive_of_a_tube_gets_its_own(worn, tmp_path):
    other = Archived(tmp_path, 6000, PoolSettings(primers="pair1", length=120), seed=3)
    tube = worn.left + some_of(other.oligos, 0.8)
    result = refill(reads_of(tmp_path / "r.fastq", tube, MILD), tmp_path / "refill.fasta")
    assert {one.id: one.primers[0] for one in result.archives} == {
        worn.archived.result.id: parse_primers("default").forward,
        other.result.id: parse_primers("pair1").forward,
    }
    assert inspect(tmp_path / "refill.fasta").whole
    mixed = inspect(reads_of(tmp_path / "r.fastq", tube + sequences_in(tmp_path / "refill.fasta"), MILD))
    assert [one.oligos - one.oligos_found <= 1 for one in mixed.restore.archives] == [True, True]


@pytest.mark.slow
def test_health_offers_it_for_lost_oligos_but_not_for_broken_strands(worn, tmp_path):
    assert "`dnarchive refill`" in inspect(worn.reads).restore.archives[0].health.advice
    broken = reads_of(tmp_path / "r.fastq", worn.left, make_channel("illumina", breakage=0.02, depth=80))
    assert "refill" not in inspect(broken).restore.archives[0].health.advice
    assert refill(broken, tmp_path / "refill.fasta").message.startswith("A new pool is the better buy")


def test_the_command_prints_cost_margin_and_mix_and_refuses_bad_input(worn, tmp_path):
    done = run("refill", *worn.reads, "-o", tmp_path / "refill.fasta", "--price-per-base", 0.01)
    assert done.exit_code == 0 and re.search(
        r"after\s+the\s+refill.*for\s+a\s+new\s+pool.*add \d+ ng", done.output, re.S
    )
    for arguments, cause in (
        ([*worn.reads, "-o", tmp_path / "refill.fasta"], "already exists"),
        ([worn.archived.pool, "-o", tmp_path / "new"], "a design, not reads"),
        ([*worn.reads, "-o", tmp_path / "new", "--pool", write_fasta(tmp_path / "f", foreign_pool(9))], "no dnarchive"),
        ([*worn.reads, "-o", tmp_path / "new", "--pool", Archived(tmp_path, seed=9).pool], "same tube"),
        ([*worn.reads, "-o", tmp_path / "new", "--gc", "30-70"], "--gc"),
    ):
        done = run("refill", *arguments)
        assert done.exit_code == 2 and cause in done.output and not (tmp_path / "new").exists(), done.output


def test_new_sequences_are_as_safe_as_the_pools_own(worn):
    worn.refilled()
    (pool,) = inspect(worn.folder / "refill.fasta").pools
    assert pool.hazards.fold_back <= 0.01 * len(worn.left) and not pool.hazards.quadruplexes + pool.hazards.hairpins


def test_a_pool_of_first_seeds_gets_new_sequences_too(tmp_path):
    oligos = (
        gzip.decompress((Path(__file__).parents[1] / "golden/default/pool.fasta.gz").read_bytes())
        .decode()
        .split()[1::2]
    )
    (archive,) = refill(reads_of(tmp_path / "r.fastq", some_of(oligos, 0.8), MILD), tmp_path / "refill.fasta").archives
    assert archive.new_sequences >= 0.8 * archive.lost > 10
    assert len(set(sequences_in(tmp_path / "refill.fasta")) & set(oligos)) <= archive.lost - archive.new_sequences


def test_reads_of_rows_that_were_not_decoded_are_no_loss_without_the_design(worn, tmp_path):
    cut = [oligo[:110] for oligo in worn.archived.oligos[100:200]]
    reads = reads_of(tmp_path / "r.fastq", worn.archived.oligos[:100] + worn.archived.oligos[200:], MILD)
    reads += reads_of(tmp_path / "cut.fastq", cut, MILD)
    assert inspect(reads).restore.archives[0].oligos_found <= len(worn.archived.oligos) - 100
    assert refill(reads, tmp_path / "no.fasta").verdict == "not_needed"
