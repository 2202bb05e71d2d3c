"""What the planner predicts for broken strands and few copies."""

from collections import defaultdict

import numpy as np
import pytest
from helpers import BARE, other_strand

import dnarchive
from dnarchive import Channel, DnarchiveError, Fragmentation, PoolSettings, Sampling, make_channel
from dnarchive.bases import to_letters
from dnarchive.jobs.archive import constraints_of
from dnarchive.lab.sequencer import sequence
from dnarchive.planner.choose import Sizes, design_pool
from dnarchive.planner.forecast import further_reads
from dnarchive.planner.model import covered_share, depth_needed, oligo_yield
from dnarchive.progress import SILENT

DECAY = make_channel("decay")
SIZE = 51_632
ONE_STRAND_ONCE = Sampling(double_stranded=False, read_once=True)


def designed(density, channel, settings=BARE):
    constraints = constraints_of(settings, SILENT)
    return design_pool(Sizes(SIZE + 120, SIZE, SIZE), 150, density, channel, constraints)


def simulated_share(length, flank, channel, overlap, count=1500):
    """Of oligos whose payload lies in one chain of the reads, which must have no errors."""
    rows = np.random.default_rng(0).integers(0, 4, (count, length + 2 * flank), np.uint8)
    oligos, spans = [to_letters(row) for row in rows], defaultdict(list)
    places = {oligo[at : at + 20]: (n, at) for n, oligo in enumerate(oligos) for at in range(len(oligo) - 19)}
    for read in {to_letters(batch[read]) for batch in sequence(rows, channel, 1) for read in range(len(batch))}:
        number, at = places.get(read[:20]) or places[other_strand(read)[:20]]
        spans[number].append((at, at + len(read)))
    covered = 0
    for some in spans.values():
        reach = flank + overlap
        for start, end in sorted(some):
            reach = max(reach, end) if start <= reach - overlap else reach
        covered += reach >= flank + length
    return covered / count


@pytest.mark.parametrize(
    ("length", "flank", "share"),
    [(100, 0, 0.93), (150, 0, 0.91), (300, 0, 0.74), (110, 20, 0.96), (150, 20, 0.94), (200, 20, 0.9), (260, 20, 0.84)],
)
def test_covered_shares_are_those_of_the_decay_challenge(length, flank, share):
    assert covered_share(length, (flank, flank), DECAY, overlap=12) == pytest.approx(share, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flank", "channel"),
    [
        (20, Channel(breakage=0.01, depth=5, spread=0.5)),
        (0, Channel(breakage=0.05, depth=25, dropout=0.1)),
        (20, Channel(breakage=0.02, depth=8, fixed_depth=True)),
        (0, Channel(copies=2, depth=3, spread=0.5)),
        (20, Channel(breakage=0.03, copies=5, fragmentation=Fragmentation(shortest=30), sampling=ONE_STRAND_ONCE)),
        (0, Channel(breakage=0.02, copies=6, depth=15, fragmentation=Fragmentation(loses_base=True, surely_kept=99))),
    ],
)
def test_covered_shares_are_those_of_the_simulator(flank, channel):
    predicted = covered_share(150, (flank, flank), channel, overlap=12)
    assert 0.4 < predicted < 0.9
    assert predicted == pytest.approx(simulated_share(150, flank, channel, 12), abs=0.035)


@pytest.mark.parametrize("preset", ["illumina", "nanopore", "array"])
@pytest.mark.parametrize("slight", [{"breakage": 1e-6}, {"copies": 10_000}])
def test_slight_damage_costs_little(preset, slight):
    layout, channel = designed(1.0, None).layout, make_channel(preset, depth=4)
    assert oligo_yield(layout, channel.changed(**slight)) == pytest.approx(oligo_yield(layout, channel), abs=0.03)


@pytest.mark.parametrize("settings", [BARE, PoolSettings()], ids=["bare", "primers"])
def test_a_dense_pool_for_decay_has_the_widest_rows(settings):
    design = designed(1.5, DECAY, settings)
    assert design.layout.columns == 17 and design.loss_survived == pytest.approx(0.166, abs=0.002)
    assert design.tolerance > 1


@pytest.mark.parametrize("more", [{}, {"copies": 10, "spread": 0.3}], ids=["fresh", "copies"])
def test_the_depth_needed_covers_enough_oligos_and_four_fifths_of_it_do_not(more):
    layout, channel = designed(1.0, None).layout, Channel(breakage=0.02, **more)
    depth = depth_needed(layout, channel)
    less, enough = (simulated_share(150, 0, channel.changed(depth=part * depth), 10) for part in (0.8, 1))
    assert less < layout.data_oligos / layout.oligos < enough


def test_no_depth_makes_up_for_too_few_copies():
    layout = designed(1.0, None).layout
    assert depth_needed(layout, DECAY) < 15 and depth_needed(layout, DECAY.changed(copies=2)) is None


def test_more_reads_do_not_mend_the_errors_of_a_molecule():
    layout, fresh = designed(1.5, DECAY).layout, Channel(0.02, copies=2, depth=200)
    assert oligo_yield(layout, fresh) == pytest.approx(1 - np.exp(-2), abs=0.02)
    assert oligo_yield(layout, fresh.changed(sampling=Sampling(shared_substitutions=1))) < 0.62


def test_no_safe_pool_is_refused_with_what_would_help():
    with pytest.raises(DnarchiveError, match="more copies, less --breakage or fewer errors"):
        designed(None, DECAY.changed(copies=0.2))


def test_further_reads_of_broken_dna_are_enough_and_not_many_more():
    layout, flanks = designed(1.0, None).layout, (20, 21)
    channel = Channel(0.005, depth=8, spread=0.5, breakage=0.03, fragmentation=Fragmentation(shortest=30))
    found, reads = round(oligo_yield(layout, channel, flanks=flanks) * layout.oligos), 8 * layout.oligos
    more = further_reads(layout, channel, found, reads, flanks)
    assert (reads + more) / layout.oligos == pytest.approx(depth_needed(layout, channel, flanks=flanks), rel=0.04)
    assert more < further_reads(layout, Channel(0.005, spread=0.5), found, reads)  # whole reads gain more slowly


@pytest.mark.slow
def test_plan_finds_shorter_payloads_for_more_breakage():
    plans = [dnarchive.plan(None, None, DECAY.changed(breakage=rate), size=SIZE) for rate in (0, 0.002, 0.023, 0.045)]
    assert plans[0].best_length is None and plans[0].choices[0].covered is None
    assert plans[1].best_length > plans[2].best_length == 150 > plans[3].best_length
    covered = {choice.length: choice.covered for choice in plans[2].choices}
    assert covered == pytest.approx({80: 0.97, 110: 0.96, 150: 0.94, 200: 0.9, 250: 0.84, 300: 0.78}, abs=0.01)


@pytest.mark.slow
def test_plan_names_the_length_that_would_do_if_the_given_one_does_not():
    channel = Channel(breakage=0.06, depth=16)
    with pytest.raises(DnarchiveError, match="The longest payload that would survive") as refusal:
        dnarchive.plan(None, PoolSettings(length=300), channel, size=SIZE)
    length = int(str(refusal.value).split()[-1].rstrip("."))
    assert dnarchive.plan(None, PoolSettings(length=length), channel, size=SIZE).best_length == 80 < length
    with pytest.raises(DnarchiveError):
        dnarchive.plan(None, PoolSettings(length=length + 10), channel, size=SIZE)


def test_the_shortest_payload_is_planned_for_the_noisiest_fragments():
    assert 0 < covered_share(80, (0, 0), Channel(0.25, 0.25, 0.25, breakage=0.01)) < 1


@pytest.mark.slow
def test_plan_names_a_depth_that_saves_oligos():
    thin = Channel(breakage=0.03, depth=10)
    first = dnarchive.plan(None, None, thin, size=SIZE)
    deeper = dnarchive.plan(None, None, thin.changed(depth=first.deeper.depth), size=SIZE)
    assert first.deeper.oligos == deeper.choices[0].oligos < 0.8 * first.choices[0].oligos
    assert dnarchive.plan(None, None, thin.changed(depth=100), size=SIZE).deeper is None
    with pytest.raises(DnarchiveError, match="A pool read at --depth 30 would survive"):
        dnarchive.plan(None, None, thin.changed(breakage=0.07), size=SIZE)


def test_a_pool_of_which_little_is_found_gets_enough_descriptors():
    design = designed(0.1, Channel(breakage=0.05))
    assert (1 - design.layout.data_oligos / design.oligos) ** design.descriptors < 1e-4
