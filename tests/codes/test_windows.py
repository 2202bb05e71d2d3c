import numpy as np
from helpers import other_strand

from dnarchive.bases import to_codes, to_letters
from dnarchive.codes.windows import EXACT, OPEN, Windows


def test_windows_are_reordered_and_turned_with_their_spans_and_edges():
    reads = ["ACCGTNA", "GGATCTTAC", "TTGAC"]
    windows = Windows.around([to_codes(read) for read in reads], 8, margin=3)
    windows.edges[:, 0] = OPEN
    taken = windows.arranged(np.array([2, 0, 0, 1]), np.array([True, False, True, False]))
    shown = [to_letters(row[start:stop]) for row, (start, stop) in zip(taken.rows, taken.spans, strict=True)]
    assert shown == [other_strand(reads[2]), reads[0], other_strand(reads[0]), reads[1]]
    assert taken.edges.tolist() == [[EXACT, OPEN], [OPEN, EXACT], [EXACT, OPEN], [OPEN, EXACT]]


def test_windows_remember_which_strand_was_read():
    windows = Windows.around([to_codes("ACGT")] * 2, 4, margin=0)
    once = windows.flipped(np.array([True, False]))
    assert once.turned.tolist() == [[True], [False]]
    assert once.arranged(np.array([1, 0, 0]), np.array([True, True, False])).turned.tolist() == [
        [True],
        [False],
        [True],
    ]
    of_two_reads = Windows(*windows.arrays, np.array([[True, False, False, False]] * 2))
    assert of_two_reads.flipped(np.array([True, False])).turned.tolist() == [[1, 1, 1, 0], [1, 0, 0, 0]]
