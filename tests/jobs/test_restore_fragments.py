"""Whole restores from broken molecules."""

import json

import numpy as np
import pytest
from broken import pieces, tail, with_errors
from helpers import BARE, Archived, other_strand, random_bases, restored, run, write_reads

import dnarchive
from dnarchive.bases import to_letters
from dnarchive.decode.options import DecodeOptions
from dnarchive.decode.state import run_sample
from dnarchive.format.descriptor import TAGS
from dnarchive.reads.parsing import formats

pytestmark = pytest.mark.slow

TRUSEQ = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC"


@pytest.fixture(scope="module")
def primed(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("primed"), 4000)


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("bare"), 4000, BARE, seed=1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def read(reads, rng, substitution=0.005, indels=0.001):
    return [with_errors(one, rng, substitution, indels, indels) for one in reads]


@pytest.mark.parametrize(("copies", "every", "shortest", "error"), [(25, 20, 25, 0.001), (12, 33, 30, 0.01)])
@pytest.mark.parametrize("pool", ["primed", "bare"])
def test_the_bytes_come_back(request, tmp_path, rng, pool, copies, every, shortest, error):
    archived = request.getfixturevalue(pool)
    reads = read(pieces(archived.oligos, copies, every, shortest, rng), rng, error, error)
    result = dnarchive.restore(write_reads(tmp_path / "reads.fastq", reads), tmp_path / "out")
    assert (tmp_path / "out" / archived.name).read_bytes() == archived.content
    (archive,) = result.archives
    assert archive.fragments.breaks_per_base == pytest.approx(1 / every, rel=0.15) and not result.floods
    assert archive.flanks == (("", "") if pool == "bare" else (archived.oligos[0][:20], archived.oligos[0][-21:]))


def test_no_read_holds_a_descriptor_or_even_a_tag(bare, tmp_path):
    reads = [oligo[max(0, at) : at + 23] for oligo in bare.oligos for at in range(-4, 132, 3)]
    assert restored(tmp_path, reads).complete


def test_fragments_that_hardly_overlap(bare, tmp_path, rng):
    parts = [
        part for number, one in enumerate(bare.oligos) for part in ([one] if number % 4 == 0 else [one[:93], one[90:]])
    ]
    result = restored(tmp_path, [other_strand(part) if rng.random() < 0.5 else part for part in parts])
    assert result.complete and result.archives[0].oligos_found > 0.9 * result.archives[0].oligos


KITS = {
    "tails": lambda piece, rng: piece + tail("CT", 6, 8, rng),
    "tails on either strand": lambda piece, rng: (other_strand if rng.random() < 0.5 else str)(
        piece + tail("CT", 5, 9, rng)
    ),
    "poly-A": lambda piece, rng: "GGG" + piece + tail("A", 5, 25, rng),
    "read-through": lambda piece, rng: (piece + tail("CT", 6, 8, rng) + TRUSEQ + random_bases(100, rng))[:100],
    "UMI": lambda piece, rng: random_bases(8, rng) + piece,
    "adapter": lambda piece, rng: "TTGGCAGTCAGCTTAGCATCGGACTTAGCCATGCA" + piece,
}


@pytest.mark.parametrize("kit", KITS)
def test_what_a_kit_adds_is_no_error(bare, tmp_path, rng, kit):
    result = restored(tmp_path, read([KITS[kit](piece, rng) for piece in pieces(bare.oligos, 16, 40, 30, rng)], rng))
    (archive,) = result.archives
    assert result.complete and result.foreign_reads < 0.02 * result.reads
    assert archive.errors.substitution == pytest.approx(0.005, rel=0.2) and archive.errors.insertion < 0.0016
    assert archive.fragments.describe_trimmed()


def test_a_spacer_of_any_length_is_no_error(bare, tmp_path, rng):
    reads = [random_bases(rng.integers(8), rng) + piece for piece in pieces(bare.oligos, 16, 40, 30, rng)]
    assert restored(tmp_path, read(reads, rng)).archives[0].errors.substitution == pytest.approx(0.005, rel=0.2)


def test_reads_of_lost_oligos_are_not_foreign(bare, tmp_path, rng):
    halves = [one[:70] for one in bare.oligos[::5]]
    whole = [one for number, one in enumerate(bare.oligos) if number % 5]
    lost = pieces(halves, 20, 40, 30, rng)
    result = restored(tmp_path, pieces(whole, 20, 40, 30, rng) + lost + [random_bases(60, rng) for _ in range(100)])
    assert result.complete and 100 <= result.foreign_reads < 130 and result.undecoded_reads > 0.7 * len(lost)


def test_a_broken_archive_beside_a_whole_one_and_foreign_reads(primed, bare, tmp_path, rng):
    foreign = pieces([random_bases(5000, rng) for _ in range(20)], 4, 60, 30, rng)
    result = restored(tmp_path, read(primed.oligos * 3 + pieces(bare.oligos, 25, 22, 25, rng) + foreign, rng))
    assert result.complete and sorted(one.fragments is None for one in result.archives) == [False, True]
    assert result.foreign_reads == pytest.approx(len(foreign), rel=0.05)


def test_a_few_fragments_make_up_for_lost_molecules(primed, tmp_path, rng):
    whole = primed.oligos[: len(primed.oligos) // 2] * 6
    fragments = pieces(primed.oligos[len(primed.oligos) // 2 :][::2], 3, 200, 40, rng)
    middles = [one[low:high] for one in primed.oligos[-40:] for low, high in ((0, 80), (50, 130), (110, 191))]
    assert not restored(tmp_path, whole).complete and restored(tmp_path, whole + fragments + middles).complete


def test_short_reads_of_both_strands_need_hardly_overlap(primed, tmp_path, rng):
    result = restored(
        tmp_path, read([one[:100] for oligo in primed.oligos * 2 for one in (oligo, other_strand(oligo))], rng)
    )
    assert result.complete and result.archives[0].fragments is None


def test_short_reads_that_hardly_overlap_make_up_for_too_few_whole_ones(primed, tmp_path, rng):
    whole = primed.oligos[::3] * 3
    short = [one[:100] for oligo in primed.oligos * 2 for one in (oligo, other_strand(oligo))]
    assert restored(tmp_path, read(whole + short, rng)).complete


def test_chimeras(primed, tmp_path, rng):
    reads = pieces(primed.oligos, 16, 35, 28, rng)
    reads = [one + reads[place - 1] if place % 12 == 0 else one for place, one in enumerate(reads)]
    assert restored(tmp_path, read(reads, rng)).complete


def test_whole_reads_have_no_fragments(primed, tmp_path, rng):
    assert restored(tmp_path, read(primed.oligos * 4, rng)).archives[0].fragments is None


def test_very_noisy_whole_reads_are_not_trimmed(bare, tmp_path, rng, monkeypatch):
    monkeypatch.delattr(run_sample.RunSample, "trimmed")
    assert restored(tmp_path, [with_errors(one, rng, 0.13, 0.005, 0.11) for one in bare.oligos * 30]).complete


def test_reads_that_the_first_pass_took_count_too(primed, tmp_path, rng, monkeypatch):
    """They are the longest. The figures are the same when a later run takes the reads from the state."""
    monkeypatch.setattr(formats, "CHUNK_BYTES", 1 << 16)
    options = {"state": tmp_path / "state", "_options": DecodeOptions(sampled_reads=3000)}
    reads = pieces(primed.oligos, 80, 150, 60, rng)
    first, again = (restored(tmp_path, reads, **options).archives[0].fragments for _ in range(2))
    assert first.breaks_per_base == pytest.approx(1 / 150, rel=0.2) and sum(first.lengths) > 0.9 * len(reads)
    assert again.breaks_per_base == pytest.approx(first.breaks_per_base, rel=0.1)


def test_two_runs_add_up_in_a_state(primed, tmp_path, rng):
    one, other = (pieces(primed.oligos, 2, 30, 25, rng) for _ in range(2))
    assert not restored(tmp_path, other).complete
    assert [restored(tmp_path, reads, state=tmp_path / "state").complete for reads in (one, other)] == [False, True]


def test_more_reads_help_only_if_molecules_are_left(primed, tmp_path, rng):
    library = pieces(primed.oligos, 30, 30, 25, rng)
    few = library[: len(library) // 12]
    result = restored(tmp_path, few)
    assert "Most reads are fragments" in result.message and "more reads would do" in result.message
    assert restored(tmp_path, library[: len(few) + result.archives[0].more_reads]).complete

    result = restored(tmp_path, few * 6)
    assert result.archives[0].more_reads is None and "make one from more of the sample" in result.message


@pytest.mark.parametrize("copies", [8, 30])
def test_no_more_reads_are_advised_for_oligos_that_are_not_in_the_sample(primed, tmp_path, rng, copies):
    result = restored(tmp_path, read(pieces(primed.oligos[::3], copies, 40, 25, rng), rng))
    assert result.archives[0].more_reads is None and "lost from this sample" in result.message


def read_through(piece, length=150):
    return (piece + TRUSEQ + "ATCACGATCTCGTATGCCGTCTTCTGCTTG" + "A" * 10 + "G" * length)[:length]


@pytest.mark.parametrize(("copies", "every", "shortest"), [(30, 18, 15), (30, 12, 12), (3, 25, 20), (2, 10, 18)])
@pytest.mark.parametrize("kit", [str, read_through])
def test_very_short_fragments_are_no_flood(primed, tmp_path, rng, kit, copies, every, shortest):
    assert not restored(tmp_path, read(map(kit, pieces(primed.oligos, copies, every, shortest, rng)), rng)).floods


@pytest.mark.parametrize("kind", ["adapter_dimers", "primer_dimers", "poly_g", "amplified"])
def test_a_flood_beside_fragments(primed, tmp_path, rng, kind):
    dimer = primed.oligos[0][:20] + primed.oligos[0][-21:]
    flood = {"adapter_dimers": "", "primer_dimers": dimer, "poly_g": "G" * 150, "amplified": random_bases(120, rng)}
    reads = list(rng.permutation(pieces(primed.oligos, 14, 40, 25, rng) + [flood[kind]] * 8000))
    (found,) = restored(tmp_path, read(map(read_through, reads), rng)).floods
    assert found.kind == kind and found.reads == pytest.approx(8000, rel=0.1)


def test_fragments_without_a_descriptor(primed, tmp_path, rng):
    oligos = [one for one in primed.oligos if not any(to_letters(tag) in one for tag in TAGS)]
    result = restored(tmp_path, pieces(oligos, 2, 15, 18, rng))
    assert result.verdict == "too_few_reads" and "the molecules have broken" in result.message
    genome = map(read_through, pieces([random_bases(10_000, rng)], 8, 30, 15, rng))
    assert restored(tmp_path, list(genome)).verdict == "no_archive"


@pytest.mark.parametrize("kit", ["tails", "adapter behind"])
def test_what_follows_a_molecule_that_lacks_one_end_is_no_error(primed, tmp_path, rng, kit):
    add = KITS.get(kit, lambda piece, rng: read_through(piece, 200))
    result = restored(tmp_path, read([add(one[: rng.integers(100, 230)], rng) for one in primed.oligos * 12], rng))
    assert result.complete and result.archives[0].errors.substitution == pytest.approx(0.005, rel=0.2)


def test_on_a_cluster(primed, tmp_path, rng):
    reads = write_reads(tmp_path / "reads.fastq", pieces(primed.oligos, 14, 30, 25, rng))
    assert dnarchive.restore(reads, None, scheduler="local", jobs=1).complete


def test_the_decay_channel_in_summary_json_and_report(tmp_path):
    channel = dnarchive.make_channel("decay")
    archived = Archived(tmp_path, 8000, dnarchive.PoolSettings(density=1.3), channel)
    command = "restore", *archived.simulate(channel), "-o", tmp_path / "out"
    done, summary = run(*command, "--json", "--report", tmp_path / "r.html"), run(*command).stderr
    (archive,) = json.loads(done.stdout)["archives"]
    fragments, page = archive["fragments"], (tmp_path / "r.html").read_text()
    assert archived.is_back and 0.002 < archive["errors"]["substitution"] < 0.0049  # merging the mates mends some
    assert fragments["breaks_per_base"] == pytest.approx(0.023, rel=0.12) and fragments["tails"] == ["CT"]
    assert 58 <= fragments["quartiles"][1] <= 70 and len(fragments["lengths"]) == 151
    for text in " ".join(summary.split()), page:
        assert f"median {fragments['quartiles'][1]} payload bases" in text and "tails of C and T" in text
        assert f"{fragments['breaks_per_base']:.2g} per base" in text
