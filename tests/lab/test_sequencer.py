"""The simulator's output is measured by aligning it to the pool, without looking inside."""

from collections import Counter
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from Bio import Align

from dnarchive.bases import BASE_MASK, QUALITY_SHIFT, reverse_complement, to_codes, to_letters
from dnarchive.errors import DnarchiveError
from dnarchive.lab import coverage
from dnarchive.lab.channel import PRESETS, Channel, make_channel
from dnarchive.lab.primers import BUILT_IN
from dnarchive.lab.sequencer import mutate, sequence

ALIGNER = Align.PairwiseAligner(match_score=2, mismatch_score=-3, open_gap_score=-4, extend_gap_score=-2)
PRIMERS = BUILT_IN["pair1"]
PERFECT = {"substitution": 0, "insertion": 0, "deletion": 0}


def random_oligos(count, length=150, primers=False):
    oligos = np.random.default_rng(0).integers(0, 4, (count, length), np.uint8)
    if primers:
        oligos[:, :20], oligos[:, -20:] = to_codes(PRIMERS.left), to_codes(PRIMERS.right)
    return oligos


def letters_of(oligos, channel, seed=1):
    return [to_letters(batch[read]) for batch in sequence(oligos, channel, seed) for read in range(len(batch))]


def owners(oligos):
    """Each oligo's number and strand, by its letters."""
    strands = enumerate((oligos, reverse_complement(oligos)))
    return {to_letters(row): (number, strand) for strand, rows in strands for number, row in enumerate(rows)}


def measure(channel, count):
    """Substitutions, insertions and deletions per base, and the lengths of the deletions."""
    oligos = random_oligos(count)
    reads = mutate(oligos, np.arange(count), channel, 1)
    errors, bursts = np.zeros(3), Counter()
    for number, oligo in enumerate(oligos):
        if (wanted := to_letters(oligo)) != (seen := to_letters(reads[number])):
            top, bottom = ALIGNER.align(wanted, seen)[0]
            changed = sum(a != b and "-" not in (a, b) for a, b in zip(top, bottom, strict=True))
            errors += changed, top.count("-"), bottom.count("-")
            bursts.update(len(list(run)) for letter, run in groupby(bottom) if letter == "-")
    return errors / oligos.size, bursts


def test_rates_are_the_ones_asked_for():
    rates, _ = measure(make_channel(substitution=0.02, insertion=0.005, deletion=0.01), 1500)
    assert rates == pytest.approx([0.02, 0.005, 0.01], rel=0.1)


@pytest.mark.parametrize("burst", [0, 0.5])
def test_high_rates_are_exact_too(burst):
    oligos, which = random_oligos(2000), np.arange(2000)
    changed = mutate(oligos, which, Channel(substitution=0.3), 1).symbols & BASE_MASK != oligos.ravel()
    assert changed.mean() == pytest.approx(0.3, abs=0.004)
    for insertion, deletion in (0.3, 0), (0, 0.3), (0.1, 0.3):
        reads = mutate(oligos, which, Channel(0.2, insertion, deletion, burst=burst, read_spread=1), 1)
        assert len(reads.symbols) / oligos.size == pytest.approx(1 + insertion - deletion, abs=0.01)


def test_nanopore_matches_the_real_run():
    rates, bursts = measure(PRESETS["nanopore"], 1500)
    assert rates == pytest.approx([0.0168, 0.019, 0.0219], rel=0.05)
    assert bursts[1] / bursts.total() == pytest.approx(0.71, abs=0.04)


def test_photolithography_has_its_stated_rates():
    rates, _ = measure(PRESETS["photolithography"], 1000)
    assert rates == pytest.approx([0.025, 0.012, 0.075], rel=0.08)


def test_illumina_matches_the_real_run():
    rates, bursts = measure(PRESETS["illumina"], 8000)
    assert rates == pytest.approx([0.00122, 0.00007, 0.00085], rel=0.15, abs=0.00002)
    assert bursts[1] / bursts.total() == pytest.approx(0.78, abs=0.05)


@pytest.mark.parametrize(("run", "loss"), [(1, 0.017), (3, 0.085), (4, 0.18), (5, 0.35), (6, 0.67)])
def test_nanopore_shortens_runs(run, loss):
    oligos = np.vstack([random_oligos(2000), to_codes("CGT" * 25 + "A" * run + "CGT" * 25)[:150]])
    reads = mutate(oligos, np.full(5000, 2000), make_channel("nanopore", substitution=0, insertion=0), 1)
    shortened = np.add.reduceat(reads.symbols & BASE_MASK == 0, reads.offsets[:-1]) < run
    assert shortened.mean() == pytest.approx(loss, rel=0.25)


@pytest.mark.parametrize("unit", ["AC", "AAAAAAC"])
def test_deletions_total_the_same_whatever_the_runs(unit):
    oligo = to_codes(unit * 100)[None]
    reads = mutate(oligo, np.zeros(2000, int), make_channel("nanopore", insertion=0), 1)
    assert 1 - len(reads.symbols) / (2000 * oligo.size) == pytest.approx(0.0219, rel=0.06)


def wrong_and_scores(channel):
    oligos = random_oligos(6000)
    symbols = mutate(oligos, np.arange(6000), channel.changed(insertion=0, deletion=0), 1).symbols
    return symbols & BASE_MASK != oligos.ravel(), 2 * ((symbols >> QUALITY_SHIFT).astype(int) - 1)


@pytest.mark.parametrize("preset", [None, "nanopore", "photolithography"])
def test_scores_give_the_chance_of_an_error(preset):
    wrong, scores = wrong_and_scores(make_channel(preset))
    common = [score for score in np.unique(scores) if wrong[scores == score].sum() > 200]
    assert len(common) >= 3
    for score in common:
        assert -10 * np.log10(wrong[scores == score].mean()) == pytest.approx(score, abs=1.6)


@pytest.mark.parametrize("preset", [None, "illumina", "nanopore"])
def test_scores_hint_at_errors_but_do_not_reveal_them(preset):
    wrong, scores = wrong_and_scores(make_channel(preset))
    assert scores[wrong].mean() < scores[~wrong].mean() - 5
    assert all(wrong[scores == score].mean() < 0.5 for score in np.unique(scores))
    assert (scores[wrong] >= np.median(scores)).mean() > 0.05


def test_inserted_bases_score_low():
    symbols = mutate(np.zeros((1, 150), np.uint8), np.zeros(500, int), Channel(insertion=0.02), 1).symbols
    bins, inserted = symbols >> QUALITY_SHIFT, symbols & BASE_MASK != 0
    assert bins[inserted].mean() < bins[~inserted].mean() - 3


@pytest.mark.parametrize("spread", [0, 0.5, 1.1])
def test_depth_spread_strands_and_order(spread):
    oligos = random_oligos(4000, 30)
    known = owners(oligos)
    numbers, strands = np.array([known[read] for read in letters_of(oligos, Channel(depth=4.5, spread=spread))]).T
    assert len(numbers) == 18_000
    assert np.bincount(numbers, minlength=4000).var() == pytest.approx(4.5 + (4.5 * spread) ** 2, rel=0.12)
    assert strands.mean() == pytest.approx(0.5, abs=0.02)
    assert abs(np.corrcoef(numbers, np.arange(18_000))[0, 1]) < 0.04
    assert (np.diff(numbers) == 0).mean() < 0.002


def test_dropout_is_exact_and_keeps_the_depth():
    oligos = random_oligos(200, 30)
    known = owners(oligos)
    counts = Counter(known[read][0] for read in letters_of(oligos, Channel(depth=20, dropout=0.4)))
    assert (len(counts), counts.total()) == (120, 4000)


def test_fixed_depth_holds_across_slices_and_rounds(monkeypatch):
    monkeypatch.setattr(coverage, "SLICE", 64)
    monkeypatch.setattr(coverage, "MIN_ROUND", 100)
    oligos = random_oligos(500, 30)
    known = owners(oligos)
    numbers = [known[read][0] for read in letters_of(oligos, Channel(depth=7, dropout=0.3, spread=1, fixed_depth=True))]
    assert list(Counter(numbers).values()) == [7] * 350
    assert abs(np.corrcoef(numbers, np.arange(len(numbers)))[0, 1]) < 0.08
    assert len(letters_of(oligos, Channel(depth=3.3, dropout=0.3, spread=1, foreign=0.5))) == 2 * 1650


def test_foreign_reads_come_on_top():
    oligos = random_oligos(100)
    known = owners(oligos)
    ours = [read in known for read in letters_of(oligos, Channel(depth=3, foreign=0.9))]
    assert (sum(ours), len(ours)) == (300, 3000)


def test_truncation_cuts_either_end():
    oligos = random_oligos(1)
    whole = tuple(owners(oligos))
    short = [read for read in letters_of(oligos, Channel(depth=3000, truncation=0.3)) if len(read) < 150]
    assert len(short) == pytest.approx(900, abs=80)
    assert all(any(oligo.startswith(read) or oligo.endswith(read) for oligo in whole) for read in short)
    assert np.mean([any(oligo.startswith(read) for oligo in whole) for read in short]) == pytest.approx(0.5, abs=0.06)


def test_nanopore_reads_look_raw():
    reads = letters_of(random_oligos(300, primers=True), make_channel("nanopore", **PERFECT))
    ends = [(PRIMERS.left, PRIMERS.right), (PRIMERS.reverse, to_letters(reverse_complement(to_codes(PRIMERS.left))))]
    whole = [(read, left, right) for read in reads for left, right in ends if left in read and right in read]
    assert len({read for read, _, _ in whole}) / len(reads) == pytest.approx(0.8, abs=0.04)
    assert np.median([read.index(left) for read, left, _ in whole]) == pytest.approx(28, abs=3)
    assert np.median([len(read) - read.rindex(right) - 20 for read, _, right in whole]) == pytest.approx(12, abs=3)
    assert np.mean([len(read) > 290 for read in reads]) == pytest.approx(0.02, abs=0.01)


def test_illumina_runs_on_only_where_there_are_no_primers():
    channel = make_channel("illumina", **PERFECT)
    oligos = random_oligos(20, primers=True)
    assert set(letters_of(oligos, channel)) <= set(owners(oligos))
    oligos = random_oligos(20)
    known = owners(oligos)
    for read in letters_of(oligos, channel):
        assert read[:150] in known and read[150:].startswith("AGATCGGAAGAGC") and read.endswith("G" * 20)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("shape", [(1, 1), (30, 101)])
def test_a_seed_repeats_a_run(preset, shape):
    oligos, channel = random_oligos(*shape), PRESETS[preset].changed(depth=40)
    if channel.has_sample:  # its size selection would leave nothing of one base
        channel = channel.changed(fragmentation=replace(channel.fragmentation, shortest=1, surely_kept=1))
    assert letters_of(oligos, channel, 5) == letters_of(oligos, channel, 5) != letters_of(oligos, channel, 6)


def test_options_override_the_preset_and_the_plain_rates():
    assert make_channel(depth=3) == Channel(0.0053, 0.0002, 0.0045, depth=3)
    assert make_channel(deletion=0.01) == Channel(0, 0, 0.01, depth=10)
    changed = make_channel("Nanopore", insertion=0, spread=0)
    assert (changed.insertion, changed.spread, changed.deletion) == (0, 0, 0.0219)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"substitution": 2}, "fractions"),
        ({"deletion": -0.1}, "deletion rate"),
        ({"insertion": float("nan")}, "insertion rate"),
        ({"substitution": 0.5, "deletion": 0.5}, "sum"),
        ({"dropout": 1}, "dropout"),
        ({"depth": 0}, "depth"),
        ({"depth": float("inf")}, "depth"),
        ({"depth": 2.5, "fixed_depth": True}, "whole number"),
        ({"read_length": 0}, "read length"),
        ({"qualities": "good"}, "Choose from"),
        ({"preset": "pacbio"}, "illumina"),
        ({"preset": "nanopore", "paired": True}, "pairs"),
    ],
)
def test_bad_channels_are_refused(settings, message):
    with pytest.raises(DnarchiveError, match=message):
        make_channel(**settings)
