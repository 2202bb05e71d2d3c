from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np
import pytest
from helpers import NANOPORE, batch_of, noisy, other_strand, random_bases

from dnarchive.bases import to_codes, to_letters
from dnarchive.codes.noise import Noise
from dnarchive.decode.stages.locate_payloads.by_neighbours import find_anchors
from dnarchive.decode.stages.locate_payloads.locate import locate
from dnarchive.decode.values.located import Layout, ReadModel
from dnarchive.decode.values.oligos import Oligos, OligoTable, Origin
from dnarchive.decode.values.used_bases import mark_used
from dnarchive.format.descriptor import Descriptor
from dnarchive.lab.primers import DEFAULT_PRIMERS

DESCRIPTOR = Descriptor(150, 36, 14, 12, 4, 700, 300)
LEFT, RIGHT = DEFAULT_PRIMERS.left, DEFAULT_PRIMERS.right
PRIMED = ReadModel(DESCRIPTOR, (Layout(LEFT, RIGHT, 20, 21),), Noise(0.002, 0.001, 0.002), 1)
BACK_TO_BACK = replace(PRIMED, layouts=(Layout(back_to_back=True),))
RNG = np.random.default_rng(0)
PAYLOADS = [random_bases(150, RNG) for _ in range(1000)]


def table_of(indices):
    table, count = OligoTable.empty(DESCRIPTOR), len(indices)
    payloads = np.stack([to_codes(PAYLOADS[index]) for index in indices])
    rows = np.zeros((count, DESCRIPTOR.columns), np.uint16)
    confidence, reads = np.full(count, 20, np.float32), np.ones(count, np.int64)
    table.add(Oligos(np.array(indices), rows, payloads, confidence, reads, Origin.CLEAN.times(count)))
    return table


def odd_ones_turned(parts):
    return [other_strand(part) if number % 2 else part for number, part in enumerate(parts)]


def shown(located):
    windows = located.windows
    return [to_letters(row[start:end]) for row, (start, end) in zip(windows.rows, windows.spans, strict=True)]


def test_a_thousand_oligos_in_one_read_are_all_cut_out_and_turned():
    located = locate(batch_of(["".join(odd_ones_turned([LEFT + one + RIGHT for one in PAYLOADS]))]), PRIMED)
    assert shown(located) == PAYLOADS
    assert located.places[:3].tolist() == [[20, 170], [212, 362], [402, 552]]


def test_one_read_may_mix_layouts():
    other = Layout(random_bases(20, RNG), random_bases(20, RNG), 20, 20)
    layouts = PRIMED.layouts[0], other
    read = "".join(layouts[n % 2].left + one + layouts[n % 2].right for n, one in enumerate(PAYLOADS[:20]))
    assert shown(locate(batch_of([read]), replace(PRIMED, layouts=layouts))) == PAYLOADS[:20]


def test_used_payloads_are_left_out():
    batch = batch_of(["".join(LEFT + one + RIGHT for one in PAYLOADS[:3])])
    marked = mark_used(batch, np.array([0, 0]), np.array([[22, 168], [402, 552]]))
    assert shown(locate(marked, PRIMED)) == [PAYLOADS[1]]


def test_anchors_are_the_decoded_oligos_at_their_true_places():
    parts = odd_ones_turned(noisy(PAYLOADS[:300], NANOPORE, 1))
    spans = np.array(list(pairwise(accumulate(map(len, parts), initial=0))))
    anchors = find_anchors(batch_of([PAYLOADS[1], "".join(parts)]), table_of(range(0, 300, 3)))
    numbers = np.searchsorted(spans[:, 1], anchors.start + 75)
    assert len(set(numbers)) == len(numbers) >= 90 and not (numbers % 3).any()
    assert (anchors.read == 1).all() and (anchors.reverse == numbers % 2).all()
    misses = np.abs(np.stack([anchors.start, anchors.end], axis=1) - spans[numbers])
    assert misses.max() <= 3 and np.mean(misses == 0) > 0.85


def test_payloads_of_the_right_length_are_tiled_from_the_ends():
    assert shown(locate(batch_of(["".join(PAYLOADS[:4])]), BACK_TO_BACK, table_of([999]))) == PAYLOADS[:4]


@pytest.mark.parametrize("joint", ["", "GAATTC"])
def test_anchors_place_the_others_in_a_read_that_starts_anywhere(joint):
    read = PAYLOADS[50][100:] + joint + joint.join(PAYLOADS[:20]) + joint + PAYLOADS[51][:60]
    assert shown(locate(batch_of([read]), BACK_TO_BACK, table_of([0, 1, 2, 3, 4, 5, 12, 19]))) == PAYLOADS[:20]


def test_a_used_payload_that_is_in_no_table_is_an_anchor():
    batch = batch_of([PAYLOADS[50][100:] + "".join(PAYLOADS[:3]) + PAYLOADS[51][:60]])
    marked = mark_used(batch, np.array([0]), np.array([[200, 350]]))
    assert shown(locate(marked, BACK_TO_BACK, table_of([999]))) == [PAYLOADS[0], PAYLOADS[2]]
