"""What the lost oligos have in common is found, and nothing is blamed where they have nothing."""

from collections import Counter

import numpy as np
import pytest
from helpers import batch_of, other_strand
from tubes import foreign_pool

from dnarchive.tube.abundance import Abundance, lost_share
from dnarchive.tube.causes import find_causes, holders_of_kmers, kmer_letters
from dnarchive.tube.designs import Design

POOL = foreign_pool(2000)
DESIGN = Design(batch_of(POOL))
GC = np.array([(oligo[20:-20].count("G") + oligo[20:-20].count("C")) / 120 for oligo in POOL])


def counts_without(lost, depth=8, spread=0.6, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(depth * rng.gamma(spread**-2, spread**2, len(lost))) * ~lost


def holds(motif):
    return np.array([motif in oligo or motif in other_strand(oligo) for oligo in POOL])


def test_the_design_knows_its_flanks_and_gc():
    assert DESIGN.flanks == (20, 20) and DESIGN.gc == pytest.approx(GC)
    assert Design(batch_of(foreign_pool(500, flanks=("", "")))).flanks == (0, 0)
    assert Design(batch_of(POOL[:1])).flanks == Design(batch_of(POOL[:1] * 9)).flanks == (0, 0)


def test_kmers_are_counted_as_a_plain_count_has_it():
    plain = Counter(
        kmer
        for oligo in POOL[:60]
        for kmer in {min(oligo[i : i + 5], other_strand(oligo[i : i + 5])) for i in range(156)}
    )
    holders = holders_of_kmers(DESIGN, np.arange(60), 5)
    assert {kmer_letters(number, 5): holders[number] for number in np.flatnonzero(holders)} == plain


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("dropout", "depth"), [(0, 1), (0.05, 30), (0.5, 8)])
def test_a_loss_at_random_has_no_cause(dropout, depth, seed):
    lost = np.random.default_rng(100 + seed).random(len(POOL)) < dropout
    assert find_causes(DESIGN, counts_without(lost, depth, seed=seed)) == ()


@pytest.mark.parametrize(
    ("lost", "fields"),
    [
        (GC > 0.5, {"kind": "gc", "gc": (0.5, 1.0)}),
        (GC < 0.44, {"kind": "gc", "gc": (0.0, 0.44)}),
        (holds("GAATTC"), {"kind": "motif", "motif": "GAATTC"}),
        (holds("GGGGG"), {"kind": "motif", "motif": "CCCCC"}),
        ((np.arange(2000) >= 700) & (np.arange(2000) < 796), {"kind": "stretch", "rows": (701, 796)}),
    ],
)
def test_one_cause_is_named_alone(lost, fields):
    (cause,) = find_causes(DESIGN, counts_without(lost, 30, 0.3))
    assert {name: getattr(cause, name) for name in fields} == fields
    assert (cause.oligos, cause.poorly_read) == (lost.sum(), 1) and cause.otherwise < 0.01


def test_several_causes_and_a_partial_one():
    chance = np.random.default_rng(1).random(2000)
    lost = (np.arange(2000) >= 1800) | ((GC > 0.54) & (chance < 0.5)) | holds("GGATCC")
    assert {cause.kind for cause in find_causes(DESIGN, counts_without(lost))} == {"gc", "motif", "stretch"}


@pytest.mark.parametrize(
    ("dropout", "spread", "depth"), [(0, 0.5, 10), (0.28, 0.6, 10), (0.1, 0.3, 500), (0.7, 0.8, 30)]
)
def test_dropout_and_spread_are_fitted(dropout, spread, depth):
    found = Abundance.of(counts_without(np.random.default_rng(5).random(20_000) < dropout, depth, spread))
    assert (found.dropout, found.spread) == pytest.approx((dropout, spread), abs=0.025) and not found.is_shallow


def test_the_lost_share_is_that_of_a_gamma_distribution():
    draws = np.random.default_rng(0).gamma(1 / 0.81, 0.81, 400_000)
    assert lost_share(0.9, 0.2) == pytest.approx(0.2 + 0.8 * np.mean(draws < 0.1), abs=0.002)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("dropout", "depth"), [(0, 0.3), (0, 2), (0.28, 1.5)])
def test_a_shallow_run_says_how_much_deeper_would_tell(dropout, depth, seed):
    lost = np.random.default_rng(seed).random(1000) < dropout
    shallow = Abundance.of(counts_without(lost, depth, seed=seed))
    assert shallow.is_shallow and shallow.lost_range[0] <= dropout + 0.03
    assert not Abundance.of(counts_without(lost, depth * shallow.growth_to_tell(), seed=seed)).is_shallow


def test_a_jackpot_and_no_reads():
    counts = counts_without(np.zeros(2000, bool), 10, 0.4)
    counts[0] = 10**6
    assert Abundance.of(counts).spread < 0.6 and Abundance.of(0 * counts).is_shallow
