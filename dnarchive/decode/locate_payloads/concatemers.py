"""Tell the reads that may hold several payloads, and choose among the windows that were cut from them."""

import numpy as np

from dnarchive.bases import BASE_MASK
from dnarchive.decode.locate_payloads.cutting import gap_in
from dnarchive.decode.values.located import Located
from dnarchive.decode.values.read_model import ReadModel
from dnarchive.decode.values.used_bases import ROOM, USED, is_used
from dnarchive.jit import kernel
from dnarchive.reads.batch import ReadBatch


def find_concatemers(batch: ReadBatch, model: ReadModel) -> np.ndarray:
    """For each read, whether it has room for a second payload or has one used."""
    usual = model.layouts[0]
    least = usual.lead + usual.trail + int((1 + ROOM) * model.descriptor.length)
    return _find(batch.symbols, batch.offsets, least)


def unused_windows(located: Located, batch: ReadBatch) -> Located:
    """Without the windows whose middle is marked as used in `batch`."""
    middles = batch.offsets[located.read] + located.places.sum(axis=1) // 2
    return located.take(np.flatnonzero(~is_used(batch.symbols[middles])))


def distinct_windows(located: Located) -> Located:
    """Of two windows that share most of their bases, keep the one with the surer edges, or else the earlier."""
    order = np.lexsort((located.places.sum(axis=1), located.read))
    doubt = located.windows.edges.sum(axis=1, dtype=np.int64) * len(located) + np.arange(len(located))
    return located.take(order[_distinct(located.read[order], located.places[order], doubt[order])])


@kernel
def _find(symbols: np.ndarray, offsets: np.ndarray, least: int) -> np.ndarray:
    marked = False
    for j in range(len(symbols)):
        marked |= symbols[j] & BASE_MASK == USED
    found = np.zeros(len(offsets) - 1, np.bool_)
    for number in range(len(found)):
        if marked or offsets[number + 1] - offsets[number] >= least:
            read = symbols[offsets[number] : offsets[number + 1]]
            is_found = len(read) >= least and gap_in(read) < 0
            for j in range(len(read)):
                is_found |= read[j] & BASE_MASK == USED
            found[number] = is_found
    return found


@kernel
def _distinct(read: np.ndarray, places: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    kept, last = np.ones(len(read), np.bool_), 0
    for n in range(1, len(read)):
        shared = min(places[n, 1], places[last, 1]) - max(places[n, 0], places[last, 0])
        if read[n] == read[last] and 2 * shared > places[n, 1] - places[n, 0]:
            kept[n if doubt[n] > doubt[last] else last] = False
        last = n if kept[n] else last
    return kept
