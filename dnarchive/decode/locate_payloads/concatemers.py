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
    found = np.zeros(len(batch), np.bool_)
    _find(batch.symbols, batch.offsets, least, found)
    return found


def unused_windows(located: Located, batch: ReadBatch) -> Located:
    """Without the windows whose middle is marked as used in `batch`."""
    middles = batch.offsets[located.read] + located.places.sum(axis=1) // 2
    return located.take(np.flatnonzero(~is_used(batch.symbols[middles])))


def distinct_windows(located: Located) -> Located:
    """Of two windows that share most of their bases, keep the one with the surer edges, or else the earlier."""
    order = np.lexsort((located.places.sum(axis=1), located.read))
    doubt = located.windows.edges.sum(axis=1, dtype=np.int64) * len(located) + np.arange(len(located))
    kept = np.ones(len(order), np.bool_)
    _drop_overlapping(located.read[order], located.places[order], doubt[order], kept)
    return located.take(order[kept])


@kernel
def _find(symbols: np.ndarray, offsets: np.ndarray, least: int, found: np.ndarray) -> None:
    marked = False
    for j in range(len(symbols)):
        marked |= symbols[j] & BASE_MASK == USED
    for number in range(len(found)):
        if marked or offsets[number + 1] - offsets[number] >= least:
            read = symbols[offsets[number] : offsets[number + 1]]
            is_found = len(read) >= least and gap_in(read) < 0
            for j in range(len(read)):
                is_found |= read[j] & BASE_MASK == USED
            found[number] = is_found


@kernel
def _drop_overlapping(read: np.ndarray, places: np.ndarray, doubt: np.ndarray, kept: np.ndarray) -> None:
    last = 0
    for n in range(1, len(read)):
        shared = min(places[n, 1], places[last, 1]) - max(places[n, 0], places[last, 0])
        if read[n] == read[last] and 2 * shared > places[n, 1] - places[n, 0]:
            kept[n if doubt[n] > doubt[last] else last] = False
        last = n if kept[n] else last
