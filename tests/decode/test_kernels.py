"""The kernels between reads and the codes, each against a plain version or a known answer."""

import numpy as np
import pytest
from helpers import MILD, NANOPORE, batch_of, either_strand, noisy, other_strand, random_bases
from hypothesis import given, settings
from hypothesis import strategies as st

from dnarchive.bases import GAP, to_codes, to_letters
from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import Windows
from dnarchive.decode.distance import edit_distance, find
from dnarchive.decode.grouping import QUICK, THOROUGH, group
from dnarchive.decode.locate import Layout, locate
from dnarchive.decode.tags import spot_tags
from dnarchive.decode.tally import Tally
from dnarchive.format.descriptor import TAGS
from dnarchive.lab.channel import make_channel
from dnarchive.lab.primers import DEFAULT_PRIMERS
from dnarchive.lab.sequencer import mutate
from dnarchive.reads.batch import ReadBatch
from dnarchive.runner import Threads

SEEDED = settings(derandomize=True, deadline=None, max_examples=60, database=None)
LEFT, RIGHT = DEFAULT_PRIMERS.left, DEFAULT_PRIMERS.right
PRIMED = [Layout(LEFT, RIGHT, 20, 20)]
NOISE = Noise(0.01, 0.005, 0.01)
RNG = np.random.default_rng(0)
PAYLOAD, SECOND, JUNK = (random_bases(size, RNG) for size in (150, 150, 40))


def last_row(a, b, anywhere=False):
    row = [0] * (len(b) + 1) if anywhere else list(range(len(b) + 1))
    for i, x in enumerate(a, 1):
        above, row = row, [i]
        for j, y in enumerate(b):
            row.append(min(above[j] + (x != y and "N" not in x + y), above[j + 1] + 1, row[j] + 1))
    return row


@SEEDED
@given(st.integers(20, 330), st.integers(-20, 20), st.integers(0, 1 << 30))
def test_edit_distance_is_that_of_the_table(length, longer, seed):
    rng = np.random.default_rng(seed)
    a, b = (
        to_letters(rng.choice(5, size, p=[0.24] * 4 + [0.04]).astype(np.uint8)) for size in (length, length + longer)
    )
    assert edit_distance(to_codes(a), to_codes(b)) == last_row(a, b)[-1]


@SEEDED
@given(st.text("ACGT", min_size=1, max_size=64), st.text("ACGT", max_size=120))
def test_find_gives_the_best_place(pattern, text):
    row = last_row(pattern, text, anywhere=True)
    assert find(to_codes(pattern), to_codes(text)) == (min(row), row.index(min(row)))


def test_tags_are_spotted_as_the_table_finds_them():
    tags = [to_letters(tag) for tag in TAGS]
    reads = either_strand([JUNK + read + JUNK[::-1] for read in noisy(tags, NANOPORE, 3)])
    hits = spot_tags(batch_of([*reads, PAYLOAD]))
    assert hits.read.tolist() == list(range(len(reads)))
    for read, (edits, tag, strand, end) in zip(reads, hits.details, strict=True):
        row = last_row(tags[tag], other_strand(read) if strand else read, anywhere=True)
        assert (edits, end) == (min(row), row.index(min(row)))


def spans_of(read, layouts=PRIMED):
    batch = ReadBatch.of_arrays([read]) if isinstance(read, np.ndarray) else batch_of([read])
    windows = locate(batch, layouts, 150, Noise(0.01, 0.005, 0.005)).windows
    return [to_letters(row[start:end]) for row, (start, end) in zip(windows.rows, windows.spans, strict=True)]


@pytest.mark.parametrize("turn", [str, other_strand])
@pytest.mark.parametrize(
    ("read", "expected"),
    [
        (LEFT + PAYLOAD + RIGHT, [PAYLOAD]),
        (JUNK + LEFT + PAYLOAD + RIGHT + JUNK, [PAYLOAD]),
        (JUNK + LEFT[:9] + LEFT[10:] + PAYLOAD[1:] + RIGHT, [PAYLOAD[1:]]),
        (JUNK + PAYLOAD + RIGHT + "G" * 60, [PAYLOAD]),
        (LEFT + PAYLOAD[:100], [PAYLOAD[:100] + "N" * 50]),
        (PAYLOAD[60:] + RIGHT, ["N" * 60 + PAYLOAD[60:]]),
        (LEFT + PAYLOAD + RIGHT + other_strand(LEFT + SECOND + RIGHT), [PAYLOAD, SECOND]),
        (PAYLOAD + SECOND, []),
    ],
)
def test_payloads_are_cut_out_and_turned(read, expected, turn):
    assert sorted(spans_of(turn(read))) == sorted(expected)


@pytest.mark.parametrize(("end", "start"), [(70, 80), (75, 75), (80, 70)])
def test_mates_that_were_not_merged_are_placed_by_their_own_ends(end, start):
    read = np.concatenate([to_codes(LEFT + PAYLOAD[:end]), np.uint8([GAP]), to_codes(PAYLOAD[start:] + RIGHT)])
    assert spans_of(read) == [PAYLOAD[:end] + "N" * (start - end) + PAYLOAD[max(start, end) :]]


def test_a_short_read_without_flanks_is_tried_at_both_ends():
    assert spans_of(PAYLOAD[:90], [Layout()]) == [PAYLOAD[:90] + "N" * 60, "N" * 60 + PAYLOAD[:90]]


@SEEDED
@given(
    st.lists(
        st.lists(st.sampled_from([LEFT, RIGHT, JUNK, PAYLOAD, "N", "-", LEFT[8:], "A" * 31]), max_size=9), max_size=5
    )
)
def test_any_read_gives_windows_that_fit_their_rows(reads):
    arrays = [np.uint8([GAP if letter == "-" else to_codes(letter)[0] for letter in "".join(read)]) for read in reads]
    for layouts in PRIMED, [Layout()], [Layout("", RIGHT, 0, 30)]:
        located = locate(ReadBatch.of_arrays(arrays), layouts, 150, NOISE)
        start, end = located.windows.spans.T
        assert ((start >= 0) & (start < end) & (end <= located.windows.rows.shape[1])).all()


@pytest.mark.parametrize(("errors", "copies", "sensitivity"), [(0.06, 4, QUICK), (0.2, 12, THOROUGH)])
def test_groups_are_the_reads_of_one_oligo_on_one_strand(errors, copies, sensitivity):
    rng, rates = np.random.default_rng(1), (errors / 2, errors / 10, errors * 0.4)
    channel = make_channel(substitution=rates[0], insertion=rates[1], deletion=rates[2])
    reads = noisy([random_bases(150, rng) for _ in range(200)], channel, copies)
    turned = rng.random(len(reads)) < 0.5
    windows = Windows.around([to_codes(read) for read in reads], 150).flipped(turned)
    groups = group(windows, Noise(*rates), sensitivity, Threads(2))
    labels = 2 * (groups.members // copies) + (turned[groups.members] ^ groups.flipped)
    assert (labels == np.repeat(labels[groups.starts[:-1]], groups.sizes)).mean() > 0.995
    assert np.sort(groups.sizes)[-200:].sum() > 0.9 * len(reads)


def test_the_tally_learns_rates_bursts_and_qualities():
    payloads = np.random.default_rng(2).integers(0, 4, (1500, 150), dtype=np.uint8)
    batch = mutate(
        payloads, np.arange(1500), MILD.changed(substitution=0.01, insertion=0.004, deletion=0.02, burst=0.4), 0
    )
    tally = Tally.of(Windows.around([batch[read] for read in range(1500)], 150), payloads)
    noise = tally.noise(tally.rates())
    learnt = noise.substitution, noise.insertion, noise.deletion, noise.deletion_burst
    assert learnt == pytest.approx((0.01, 0.004, 0.02, 0.4), rel=0.15)
    assert max(noise.quality_if_wrong[1:10]) > 2 > 0.5 > min(noise.quality_if_wrong[10:])
    assert noise.quality_if_wrong[0] == noise.quality_if_right[0] == 1
