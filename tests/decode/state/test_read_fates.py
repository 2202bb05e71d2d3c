"""Each read is counted once, whatever is found in it and wherever it is kept."""

from contextlib import closing

import numpy as np
import pytest
from helpers import batch_of

from dnarchive.bases import to_letters
from dnarchive.codes.windows import EXACT, OPEN, Windows
from dnarchive.decode.options import DecodeOptions
from dnarchive.decode.state.pending import Fates, ReadTracker
from dnarchive.decode.values.located import Located
from dnarchive.format.descriptor import Descriptor

ONE, OTHER = (Descriptor(150, 36, 14, 12, 4, 100, 40, id=number) for number in (1, 2))


@pytest.fixture(params=[1 << 20, 0], ids=["in memory", "on disk"])
def tracker(request):
    """Ten reads in two batches. Six went to ONE in the first pass, and A, C, G and T are pending."""
    with closing(ReadTracker(DecodeOptions(pending_memory_bytes=request.param))) as tracker:
        for letters in "AC", "GT":
            tracker.add_batch(5, {ONE: 3}, batch_of(letters), Fates.all_pending(2))
        yield tracker


def pending_ids(tracker):
    batches = tracker.pending_batches()
    ids = {to_letters(batch.reads[n]): batch.ids[n] for batch in batches for n in range(len(batch.ids))}
    assert len(ids) == tracker.pending
    return ids


def record(tracker, archive, reads, assigned, edge=EXACT):
    """One flanked window for each letter of `reads`."""
    count, ids = len(reads), pending_ids(tracker)
    windows = Windows.as_read(np.zeros((count, 1), np.uint8), np.zeros((count, 2), np.int32), np.full((count, 2), edge))
    flanked, places = np.ones(count, np.bool_), np.zeros((count, 2), np.int32)
    located = Located(windows, np.array([ids[read] for read in reads]), np.zeros(count), flanked, places, ~flanked)
    tracker.record(archive, located, np.array(assigned, np.bool_))


def test_reads_are_assigned_undecoded_or_foreign(tracker):
    record(tracker, ONE, "AG", [True, False])
    record(tracker, ONE, "T", [False], edge=OPEN)
    assert tracker.counts() == (10, 7, 1, 2)
    assert list(pending_ids(tracker)) == ["C", "G", "T"]


def test_a_read_of_two_oligos_stays_pending_and_counts_once(tracker):
    record(tracker, ONE, "GG", [True, False])
    assert "G" in pending_ids(tracker)
    record(tracker, OTHER, "G", [True])
    assert "G" not in pending_ids(tracker)
    assert (tracker.assigned_to(ONE), tracker.assigned_to(OTHER), tracker.counts()) == (7, 0, (10, 7, 0, 3))


def test_descriptor_reads_come_in_any_order_and_count_once(tracker):
    ids = pending_ids(tracker)
    for _ in range(2):
        tracker.assign(OTHER, [ids["T"], ids["A"], ids["G"]])
    assert tracker.assigned_to(OTHER) == 3 and list(pending_ids(tracker)) == ["C"]
