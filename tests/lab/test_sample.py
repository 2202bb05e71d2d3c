"""Broken strands and few copies, measured from the reads alone and against a plain simulation."""

import random
from collections import Counter, defaultdict

import numpy as np
import pytest
from helpers import other_strand

from dnarchive import Channel, DnarchiveError, Fragmentation, Sampling, make_channel
from dnarchive.bases import to_letters
from dnarchive.lab import coverage, sample
from dnarchive.lab.channel import PRESETS
from dnarchive.lab.molecules import ILLUMINA_TAILS
from dnarchive.lab.primers import BUILT_IN
from dnarchive.lab.sequencer import sequence

ONCE = Sampling(read_once=True)
DEPURINATION = Fragmentation(purine_share=0.88, loses_base=True, surely_kept=99)


def random_oligos(count, length=150):
    return np.random.default_rng(0).integers(0, 4, (count, length), np.uint8)


def reads_of(oligos, channel, seed=1):
    return [to_letters(batch[read]) for batch in sequence(oligos, channel, seed) for read in range(len(batch))]


def places_of(oligos):
    """The oligo, the strand and the place on it of each 20 bases."""
    strands = [(number, to_letters(row)) for number, row in enumerate(oligos)]
    strands += [(number, other_strand(strand)) for number, strand in strands]
    return {strand[at : at + 20]: (n, strand, at) for n, strand in strands for at in range(len(strand) - 19)}


def plain_fragments(strand, breakage, kind, rng):
    """The start and end of each kept fragment."""
    chances = {base: 2 * breakage * (kind.purine_share if base in "AG" else 1 - kind.purine_share) for base in "ACGT"}
    breaks = [at for at, base in enumerate(strand) if rng.random() < chances[base]]
    starts, ends = [0, *(at + 1 for at in breaks)], [*(at + (not kind.loses_base) for at in breaks), len(strand)]
    shortest, surely_kept = kind.ramp
    pairs = zip(starts, ends, strict=True)
    return [(a, b) for a, b in pairs if rng.random() < (b - a - shortest + 1) / (surely_kept - shortest + 1)]


def distance(first, second):
    """The greatest difference between the two samples' cumulative distributions."""
    shares = [np.cumsum(np.bincount(values, minlength=151)) / len(values) for values in (first, second)]
    return np.abs(shares[0] - shares[1]).max()


@pytest.mark.parametrize("kind", [Fragmentation(shortest=25), DEPURINATION], ids=["anywhere", "depurination"])
@pytest.mark.parametrize("more", [{}, {"copies": 2000}, {"copies": 1000, "sampling": ONCE}], ids=str)
def test_fragments_are_those_of_a_plain_simulation(kind, more):
    oligos, rng = random_oligos(4), random.Random(1)
    places = places_of(oligos)
    strands = sorted({strand for _, strand, _ in places.values()})
    plain = [pair for strand in strands * 1500 for pair in plain_fragments(strand, 0.03, kind, rng)]
    reads = reads_of(oligos, Channel(depth=4000, breakage=0.03, fragmentation=kind, **more))
    found = [places[read[:20]] for read in reads]
    assert all(strand[at:].startswith(read) for read, (_, strand, at) in zip(reads, found, strict=True))
    assert distance([at for _, _, at in found], [start for start, _ in plain]) < 0.025
    assert distance([len(read) for read in reads], [end - start for start, end in plain]) < 0.025
    assert min(map(len, reads)) == kind.shortest
    assert np.mean([strand[at - 1] in "AG" for _, strand, at in found if at]) == pytest.approx(
        kind.purine_share, abs=0.03
    )
    assert len(reads) == (pytest.approx(len(plain) / 1.5, rel=0.03) if "sampling" in more else 16000)


@pytest.mark.parametrize("double_stranded", [False, True])
def test_reading_once_gives_every_base_of_every_strand(double_stranded):
    oligos, sampling = random_oligos(300), Sampling(read_once=True, double_stranded=double_stranded)
    channel = Channel(breakage=0.05, copies=5, fragmentation=Fragmentation(shortest=1), sampling=sampling)
    assert sum(map(len, reads_of(oligos, channel))) == 300 * 5 * 150 * sampling.strands


def test_deep_reading_finds_only_the_fragments_that_there_are():
    oligos, channel = random_oligos(50), Channel(breakage=0.02, copies=3, depth=400)
    deep = Counter(reads_of(oligos, channel))
    once = Counter(reads_of(oligos, channel.changed(sampling=ONCE)))
    assert deep.keys() == once.keys() and deep.total() == 20_000
    repeats = [deep[read] for read in once if once[read] == 1]
    assert np.var(repeats) == pytest.approx(np.mean(repeats), rel=0.2)  # Poisson, so all are alike likely


def test_oligos_with_no_copy_get_no_reads(monkeypatch):
    monkeypatch.setattr(coverage, "SLICE", 700)
    monkeypatch.setattr(sample, "COUNTED_BASES", 10_000)
    reads = reads_of(random_oligos(3000, 40), Channel(copies=1.5, depth=20))
    assert len(reads) == 60_000
    assert len({min(read, other_strand(read)) for read in reads}) / 3000 == pytest.approx(1 - np.exp(-1.5), abs=0.015)
    fixed = reads_of(random_oligos(3000, 40), Channel(copies=1.5, depth=4, fixed_depth=True))
    assert set(Counter(min(read, other_strand(read)) for read in fixed).values()) == {4}


def test_both_strands_and_all_reads_of_a_molecule_share_its_errors():
    oligos, shared = random_oligos(1000), Sampling(shared_substitutions=1, shared_indels=1)
    reads = reads_of(oligos, Channel(0.03, 0.01, 0.04, burst=0.3, copies=2, depth=30, sampling=shared))
    molecules = {min(read, other_strand(read)) for read in reads}
    assert len(molecules) == pytest.approx(2000, abs=3)
    assert np.mean([len(molecule) for molecule in molecules]) / 150 == pytest.approx(0.97, abs=0.002)


def test_fragments_of_a_molecule_agree_on_its_errors():
    shared = Sampling(shared_substitutions=1, shared_indels=1, read_once=True)
    whole = Channel(0.05, 0.03, 0.03, burst=0.3, copies=2, sampling=shared)
    molecules = " ".join(reads_of(random_oligos(100), whole))
    fragments = reads_of(random_oligos(100), whole.changed(breakage=0.03))
    assert len(fragments) > 800 and all(fragment in molecules for fragment in fragments)


def test_shared_and_fresh_errors_add_up_to_the_rate():
    oligo = random_oligos(1, 5000)
    channel = Channel(0.04, copies=1, depth=400, sampling=Sampling(double_stranded=False, shared_substitutions=0.25))
    reads = np.array([list(read) for read in reads_of(oligo, channel)])
    strands = to_letters(oligo[0]), other_strand(to_letters(oligo[0]))
    wrong = min((reads != np.array(list(strand)) for strand in strands), key=np.sum)
    assert wrong.mean() == pytest.approx(0.04, abs=0.003)
    assert (wrong.mean(axis=0) > 0.5).mean() == pytest.approx(0.01, abs=0.003)


def test_a_fragment_has_one_tail_at_its_end():
    oligos, kind = random_oligos(200), Fragmentation(tail_letters="CTTT", tail_lengths=(6, 8))
    places, tails = places_of(oligos), defaultdict(set)
    for read in reads_of(oligos, Channel(copies=2, depth=40, fragmentation=kind)):
        _, strand, _ = places[read[:20]]
        assert read[:150] == strand
        tails[strand].add(read[150:])
    every = [tail for some in tails.values() for tail in some]
    assert len(every) == pytest.approx(800, abs=15) and {len(tail) for tail in every} == {6, 7, 8}
    letters = Counter("".join(every))
    assert letters.keys() == {"C", "T"} and letters["T"] / letters.total() == pytest.approx(0.75, abs=0.02)


def test_decay_matches_the_challenge():
    """Its own reads of 150-nt oligos give these figures."""
    oligos = random_oligos(1500)
    reads = reads_of(oligos, make_channel("decay", substitution=0, deletion=0))
    fragments = [read[: read.index(ILLUMINA_TAILS[0][:20])] for read in reads]
    assert np.percentile([len(fragment) - 7 for fragment in fragments], [25, 50, 75]) == pytest.approx(
        [49, 70, 96], abs=1.5
    )
    assert len(set(fragments)) / 1500 == pytest.approx(15.3, abs=0.4)


def test_illumina_reads_run_past_a_fragment_that_has_a_primer():
    oligos = random_oligos(200)
    oligos[:, :20] = ["ACGT".index(base) for base in BUILT_IN["pair1"].left]
    reads = reads_of(oligos, make_channel("illumina", breakage=0.03))
    assert {len(read) for read in reads} == {150}
    assert np.mean([ILLUMINA_TAILS[0][:10] in read for read in reads]) > 0.95


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("more", [{}, {"copies": 4, "sampling": ONCE, "foreign": 0.2, "concatemers": 0.3}], ids=len)
def test_every_preset_breaks_and_repeats_by_its_seed(preset, more):
    oligos, channel = random_oligos(100), make_channel(preset, breakage=0.03, **more)
    reads = reads_of(oligos, channel)
    assert len(reads) > 500 and reads == reads_of(oligos, channel) != reads_of(oligos, channel, seed=2)
    if channel.adapters != "illumina" and not more:
        assert np.median([len(read) for read in reads]) < 110


def test_a_pool_too_short_for_the_size_selection_is_refused():
    with pytest.raises(DnarchiveError, match="longest oligo has 15"):
        reads_of(random_oligos(5, 15), Channel(breakage=0.01))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Channel(breakage=2), "breaks per base"),
        (lambda: Channel(breakage=float("nan")), "breaks per base"),
        (lambda: make_channel(breakage=-0.1), "breaks per base"),
        (lambda: Channel(breakage=0.2, fragmentation=Fragmentation(shortest=60)), "hardly a fragment"),
        (lambda: Channel(copies=0), "above 0"),
        (lambda: Channel(sampling=ONCE), "number of copies"),
        (lambda: Channel(fragmentation={"shortest": 25}), "dnarchive.Fragmentation"),
        (lambda: Fragmentation(purine_share=88), "fraction"),
        (lambda: Fragmentation(shortest=0), "whole numbers"),
        (lambda: Fragmentation(shortest=50, surely_kept=40), "at least the first"),
        (lambda: Fragmentation(tail_lengths=(8, 6)), "the least and the most"),
        (lambda: Fragmentation(tail_letters="CU"), "A, C, G and T"),
        (lambda: Sampling(shared_indels=1.5), "fraction"),
    ],
)
def test_bad_values_are_refused_with_the_reason(make, message):
    with pytest.raises(DnarchiveError, match=message):
        make()
