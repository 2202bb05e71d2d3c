"""Reads find their oligos, and the kernels agree with plain versions."""

import numpy as np
import pytest
from Bio import Align
from helpers import NANOPORE, batch_of, last_row, noisy, other_strand, random_bases
from tubes import LEFT, RIGHT, foreign_pool, measured

import dnarchive
from dnarchive.bases import GAP, to_codes
from dnarchive.reads.batch import ReadBatch
from dnarchive.runners.protocol import ONE_THREAD
from dnarchive.tube import matching, tally
from dnarchive.tube.designs import Design
from dnarchive.tube.matching import EDIT_COST, END_BONUS, OLIGO, READ, REVERSE, OligoIndex, extend
from dnarchive.tube.read_errors import AS_AN_ALIGNER, align

POOL = foreign_pool(300)
RNG = np.random.default_rng(0)


@pytest.mark.parametrize("step", [1, -1])
def test_an_extension_is_the_best_by_a_plain_table(step):
    oligos = foreign_pool(40, 50, flanks=("", ""))
    for number, (oligo, read) in enumerate(zip(oligos, noisy(oligos, NANOPORE, 1), strict=True)):
        read = read[: 25 if number % 2 else None] + random_bases(12, np.random.default_rng(number))
        table = np.array([last_row(oligo[:j], read) for j in range(len(oligo) + 1)])
        scores = np.add.outer(np.arange(len(oligo) + 1), np.arange(len(read) + 1)) - 2 * EDIT_COST * table
        a, b = (to_codes(one[::step]) for one in (read, oligo))
        starts = (0, 0) if step == 1 else (len(a) - 1, len(b) - 1)
        score, i, j = extend(a, starts[0], len(a), b, starts[1], len(b), step, np.empty((2, 69), np.int32))
        assert score == scores[j, i]
        assert score + 2 * END_BONUS * (j == len(oligo)) == max(scores.max(), scores[-1].max() + 2 * END_BONUS)


@pytest.mark.parametrize(("errors", "least"), [(1, 1.0), (2, 0.99)])
@pytest.mark.parametrize("dense", [1 << 22, 12_000], ids=["every k-mer", "every third"])
def test_noisy_reads_of_either_strand_find_their_oligo(monkeypatch, errors, least, dense):
    monkeypatch.setattr(matching, "DENSE_KMERS", dense)
    channel = dnarchive.make_channel(substitution=0.02 * errors, insertion=0.02 * errors, deletion=0.02 * errors)
    reads = [random_bases(30, RNG) + read + random_bases(12, RNG) for read in noisy(POOL, channel, 2)]
    reads = [other_strand(read) if number % 2 else read for number, read in enumerate(reads)]
    matches = OligoIndex.of(Design(batch_of(POOL))).match(batch_of(reads))
    assert len(matches) >= least * len(reads)
    assert (matches[:, OLIGO] == matches[:, READ] // 2).all() and (matches[:, REVERSE] == matches[:, READ] % 2).all()


def test_other_oligos_with_the_same_primers_are_foreign():
    others = [*foreign_pool(3000, seed=1), LEFT + RIGHT, "G" * 150, "N" * 150, "A", (LEFT + RIGHT) * 20]
    found = measured(POOL, others + POOL[:7]).tally
    assert (found.reads, found.matched, found.counts.sum()) == (3012, 7, 7)


def test_chimeras_concatemers_and_rolling_circles():
    chimeras = [POOL[n][:100] + POOL[n + 1][100:] for n in range(0, 20, 2)]
    concatemers = [POOL[n] + other_strand(POOL[n + 1]) for n in range(20, 26, 2)]
    run = measured(POOL, [*chimeras, *map(other_strand, chimeras), *concatemers, POOL[30] * 400])
    assert (run.tally.matched, run.tally.chimeras, run.tally.concatemers, run.ends.truncated) == (24, 20, 3, 0)
    assert run.tally.counts[:32].tolist() == [2, 0] * 10 + [1] * 6 + [0] * 4 + [1, 0]


def test_a_long_deletion_is_one_error_and_a_gap_between_mates_is_none():
    deleted = measured(POOL, [oligo[:60] + oligo[100:] for oligo in POOL])
    assert deleted.aligned_errors.rates == pytest.approx((0, 0, 40 / 160)) and deleted.ends.truncated == 0
    gap = np.array([GAP], np.uint8)
    pairs = [
        np.concatenate([to_codes(oligo[:60]), gap, to_codes(oligo[-60:])])
        for oligo in POOL + list(map(other_strand, POOL))
    ]
    paired = measured(POOL, [ReadBatch.of_arrays(pairs)])
    assert (paired.tally.counts == 2).all() and paired.errors.rates == (0, 0, 0) and paired.ends.truncated == 0
    assert np.isnan(paired.errors.by_place[0, 62:98]).all()


def test_the_alignment_scores_as_a_plain_aligner_does():
    match, mismatch, opened, extended = AS_AN_ALIGNER[:4]
    aligner = Align.PairwiseAligner(
        match_score=match, mismatch_score=mismatch, open_gap_score=opened, extend_gap_score=extended
    )
    inner = noisy([oligo[20:-20] for oligo in POOL[:100]], NANOPORE, 1)
    reads = [LEFT + read + RIGHT for read in inner]
    run = measured(POOL, [other_strand(read) if number % 2 else read for number, read in enumerate(reads)])
    edits, spans = align(run.tally.kept, run.tally.design, AS_AN_ALIGNER, ONE_THREAD)
    assert (spans == [0, 160, 160, 160, 0, 0]).all() and len(spans) == 100
    for number, oligo in enumerate(run.tally.kept.matches[:, OLIGO]):
        wrong, added, lost = (edits[(edits[:, 0] == number) & (edits[:, 1] == kind), 3] for kind in range(3))
        gaps = sum(opened + extended * (size - 1) for size in [*added, *lost])
        score = match * (160 - len(wrong) - lost.sum()) + mismatch * len(wrong) + gaps
        assert score == aligner.score(POOL[oligo], reads[oligo])


def test_errors_lie_at_their_place_on_the_designs_strand():
    reads = [oligo[:50] + {"A": "C"}.get(oligo[50], "A") + oligo[51:] for oligo in POOL]
    by_place = measured(POOL, reads + list(map(other_strand, reads))).aligned_errors.by_place
    assert by_place[0, 50] == 1 and by_place.sum() == 1


def test_a_large_run_keeps_all_the_reads_of_some_oligos(monkeypatch):
    monkeypatch.setattr(tally, "MOST_KEPT", 500)
    found = measured(POOL, [batch_of(POOL)] * 5 + [batch_of(POOL[:1] * 100)]).tally
    kept = np.bincount(found.kept.matches[:, OLIGO])
    assert found.counts.tolist() == [105] + [5] * 299
    assert kept[0] == tally.KEPT_OF_AN_OLIGO and set(kept[1:]) == {0, 5} and 250 < kept.sum() <= 500


def test_equal_oligos_share_their_reads_and_lengths_may_differ():
    pool = [*POOL[:50], POOL[3], *foreign_pool(50, 60), *foreign_pool(50, 400, seed=1), "ACGT"]
    assert measured(pool, pool[:50] + pool[51:]).tally.counts.tolist() == [1] * 151 + [0]


@pytest.mark.parametrize(
    "cut",
    [
        lambda read: read,
        lambda read: read[20:-20],  # PCR has made the primers part of the adapters
        lambda read: read[:110],  # the run's reads are short
        lambda read: read[45:],  # all are cropped
    ],
)
def test_short_reads_are_no_short_molecules(cut):
    whole = POOL + list(map(other_strand, POOL))
    assert measured(POOL, list(map(cut, whole))).ends.truncated == 0
    short = [cut(read[:90] if number % 5 == 0 else read) for number, read in enumerate(whole)]
    ends = measured(POOL, short).ends
    assert ends.truncated == pytest.approx(0.2, abs=0.01)
