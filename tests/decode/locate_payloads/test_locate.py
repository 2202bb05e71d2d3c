import numpy as np
import pytest
from helpers import batch_of, other_strand, random_bases
from hypothesis import given, settings
from hypothesis import strategies as st

from dnarchive.bases import GAP, to_codes, to_letters
from dnarchive.codes.noise import Noise
from dnarchive.decode.stages.locate_payloads.locate import locate
from dnarchive.decode.values.located import Layout, ReadModel
from dnarchive.format.descriptor import Descriptor
from dnarchive.lab.primers import DEFAULT_PRIMERS
from dnarchive.reads.batch import ReadBatch

SEEDED = settings(derandomize=True, deadline=None, max_examples=60, database=None)
LEFT, RIGHT = DEFAULT_PRIMERS.left, DEFAULT_PRIMERS.right
PRIMED = [Layout(LEFT, RIGHT, 20, 20)]
NOISE = Noise(0.01, 0.005, 0.01)
RNG = np.random.default_rng(0)
PAYLOAD, SECOND, JUNK = (random_bases(size, RNG) for size in (150, 150, 40))


def model(layouts, noise):
    return ReadModel(Descriptor(150, 36, 14, 12, 4, 100, 40), tuple(layouts), noise, sample_size=1)


def spans_of(read, layouts=PRIMED):
    batch = ReadBatch.of_arrays([read]) if isinstance(read, np.ndarray) else batch_of([read])
    windows = locate(batch, model(layouts, Noise(0.01, 0.005, 0.005))).windows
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
        located = locate(ReadBatch.of_arrays(arrays), model(layouts, NOISE))
        start, end = located.windows.spans.T
        assert ((start >= 0) & (start < end) & (end <= located.windows.rows.shape[1])).all()
