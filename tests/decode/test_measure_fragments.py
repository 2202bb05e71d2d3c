import numpy as np
import pytest
from broken import matrix, payloads, pieces, with_errors
from helpers import batch_of, other_strand

from dnarchive.bases import GAP, to_codes
from dnarchive.decode.stages.join_fragments.find_overlaps import KnownPayloads, match
from dnarchive.decode.stages.measure_fragments import measure
from dnarchive.decode.stages.trim_reads.learn_kit import learn_kit
from dnarchive.decode.stages.trim_reads.trimming import Kit, trim
from dnarchive.decode.values.contigs import FEWEST_MEASURED
from dnarchive.reads.batch import ReadBatch

OLIGOS = payloads(60)


def measured(batch, kit=None):
    fragments, words = trim(batch, kit or Kit()), matrix(OLIGOS)
    return measure(fragments, np.full(len(fragments), 3.0), match(KnownPayloads.of(words), fragments.bases), words)


@pytest.mark.parametrize(("every", "shortest"), [(20, 25), (45, 20), (45, 50), (300, 20)])
def test_breaks_per_base_whatever_the_size_selection(every, shortest):
    reads = pieces(OLIGOS, 80, every, shortest, np.random.default_rng(every))
    breakage, _ = measured(batch_of(reads))
    assert breakage.per_base == pytest.approx(1 / every, rel=0.08)
    assert breakage.lengths == tuple(3 * np.bincount(list(map(len, reads)), minlength=151))


@pytest.mark.parametrize(("every", "shortest", "read"), [(200, 30, 50), (200, 30, 100), (40, 30, 75), (60, 70, 50)])
def test_breaks_per_base_whatever_the_read_length(every, shortest, read):
    oligos = ["ACGTTGCATGTCGCATGATG" + one + "CATGCATGAGAGCTATTACG" for one in OLIGOS]
    reads = [piece[:read] for piece in pieces(oligos, 120, every, shortest, np.random.default_rng(read))]
    assert measured(batch_of(reads), learn_kit(batch_of(reads)))[0].per_base == pytest.approx(1 / every, rel=0.15)


def test_short_reads_of_fragments_that_are_all_from_inside():
    inner = [piece for piece in pieces(OLIGOS, 200, 30, 20, np.random.default_rng(0)) if not is_an_end(piece)]
    per_base = measured(batch_of([piece[:60] for piece in inner]), Kit(read_length=60))[0].per_base
    assert per_base == pytest.approx(1 / 30, rel=0.4)


def is_an_end(piece):
    return any(
        one.startswith(strand) or one.endswith(strand) for strand in (piece, other_strand(piece)) for one in OLIGOS
    )


def test_mates_with_a_gap_have_no_read_length():
    gap = np.array([GAP], np.uint8)
    mates = ReadBatch.of_arrays([np.concatenate([to_codes(one[:50]), gap, to_codes(one[100:])]) for one in OLIGOS])
    assert learn_kit(mates).read_length == 0


def test_error_rates():
    rng = np.random.default_rng(0)
    reads = [with_errors(piece, rng, 0.02, 0.005, 0.01) for piece in pieces(OLIGOS, 40, 60, 40, rng)]
    assert measured(batch_of(reads))[1].rates() == pytest.approx((0.02, 0.005, 0.01), rel=0.15)


def test_short_reads_and_mates_of_whole_molecules_show_no_breaks():
    gap = np.array([GAP], np.uint8)
    mates = ReadBatch.of_arrays([np.concatenate([to_codes(one[:50]), gap, to_codes(one[100:])]) for one in OLIGOS])
    paired, short = measured(mates)[0], measured(batch_of([one[:100] for one in OLIGOS]), Kit(read_length=100))[0]
    assert paired.is_whole and paired.per_base == 0 and paired.lengths[150] == 3 * len(OLIGOS)
    assert short.partial == 1 and short.broken == short.per_base == 0


def test_trimmed_and_scrambled_reads_show_no_breaks():
    trimmed = measured(batch_of([one[: 60 + number] for number, one in enumerate(OLIGOS)]))[0]
    scrambled = measured(batch_of([one[:40][::-1] + one[40:] for one in OLIGOS]))[0]
    assert trimmed.partial == scrambled.partial == 1 and trimmed.broken == scrambled.broken == 0


def test_no_matches():
    breakage, errors = measured(batch_of([]))
    assert not (breakage.is_shown or breakage.is_whole or errors.aligned)


def test_a_few_broken_reads_that_make_a_run_broken_also_show_its_breaks():
    breakage = measured(batch_of([one[40:110] for one in OLIGOS[:6]]))[0]
    assert breakage.measured < FEWEST_MEASURED and breakage.is_mostly_broken and breakage.is_shown
