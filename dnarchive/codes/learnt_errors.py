"""An error model that knows the bases, the qualities and the strand around each place of a read.

It runs the channel backwards, from the read to the word. At each place of the read, one of four events happens: the
word has the read's base, or another one, or a base that the read lost; or the read's base was inserted. Their chances
depend on the event before, and on the read on both sides of the place. All of a read is known in advance, so a search
from the left gets the context that is still to come. If all words are equally likely, P(word | read) is the likelihood.

Each feature of a place picks a row of a table. The rows add up to log-odds, and to a hidden layer that corrects those.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, QUALITY_BINS, QUALITY_SHIFT, UNKNOWN
from dnarchive.codes.bands import PAD
from dnarchive.codes.lanes import (
    LANES,
    Lanes,
    aligned_zeros,
    load,
    maximum,
    minimum,
    quad_sums,
    rough_exp,
    shift_down,
    shift_up,
    splat,
    store,
)
from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import WindowArrays
from dnarchive.jit import i64, inline, kernel, u64

SAME, CHANGED, LOST, GAINED = range(4)  # the events

# A place's chances fill planes, along the read. The first 16 are of the events, at 4 × the event before + this one.
# Then come four each for the word's base: if it was changed after no error or after one, if it is the first that was
# lost or a further one, and if it is the same.
CHANGED_TO, CHANGED_AGAIN_TO, FIRST_LOST, FURTHER_LOST, SAME_AS, PLANES = range(LANES, 2 * LANES + 8, 4)
EVENTS, BASES, HIDDEN = range(3)  # the parts of a table's row

REACH = 4  # bases on each side of a place that are its context
_KMERS = (-1, 3), (-3, 3), (1, 3), (-2, 4), (-1, 4), (-2, 5)  # each with its start from the place, and its length
_QUALITIES = 0, -1, 1, -2, 2, -3  # from the place
_PAIRED_BINS = 16  # of quality, for the two bases beside a place together
_NEAR_END, _STRETCH, _STRETCHES = 6, 16, 20  # places that each count alone at a word's ends; the others go by stretches
_MEAN_BINS = 2 * QUALITY_BINS
# The rows that each feature has for one strand: a constant, the qualities one by one, two together, their mean around
# the place and in the read, the k-mers, the runs of one base on both sides, and the place in the word.
_SIZES = (
    1,
    *(QUALITY_BINS for _ in _QUALITIES),
    _PAIRED_BINS**2,
    _MEAN_BINS,
    _MEAN_BINS,
    *(4**size + 1 for _, size in _KMERS),
    (5 * (REACH + 1)) ** 2,
    2 * _NEAR_END + _STRETCHES,
)
FEATURES, _ROWS = len(_SIZES), sum(_SIZES)
_FIRST_ROWS = np.cumsum((0, *_SIZES[:-1]))
_KMER_SHIFTS = np.array([REACH + 1 - start - size for start, size in _KMERS])
_KMER_SIZES = np.array([size for _, size in _KMERS])

_RESTING = 0.2  # a hidden unit's value before any learning
_MIXING = 0.2  # the spread of the first weights from the hidden layer, which make its units differ
_MOST_LOGIT = 14.0  # no event is ruled out, nor certain
_OTHER_BASES = np.array([[lane >= 8 or lane % 4 != base for lane in range(LANES)] for base in range(8)], np.float32)


class Network(NamedTuple):
    table: np.ndarray  # (2 strands × rows, 3, LANES)
    mixing: np.ndarray  # (LANES, 2, LANES): what each hidden unit adds to the log-odds of EVENTS and of BASES
    unread: np.ndarray  # (PLANES,): the chances at a place between two unknown bases
    sides: int = 1  # 2 if reads come turned to one strand, so that each may have been read from either

    def copy(self) -> "Network":
        table = aligned_zeros(*self.table.shape[:-1])
        table[:] = self.table
        return self._replace(table=table, mixing=self.mixing.copy())


class Places(NamedTuple):
    """Room for what the network makes of each place of one read."""

    rows: np.ndarray  # int32 (width, FEATURES): of the table. The first is -1 between two unknown bases.
    outputs: np.ndarray  # (width, 3, LANES): the chances of EVENTS and of BASES, and the HIDDEN layer

    @staticmethod
    def room_for(width: int) -> "Places":
        return Places(np.zeros((width, FEATURES), np.int32), aligned_zeros(width, 3))


@dataclass(frozen=True, eq=False)
class LearntErrors:
    noise: Noise  # for a word's ends in a read, and the drift between them
    network: Network = field(repr=False)
    # The bits that it takes to tell a read's word, by `noise` and by the network, for reads that were held out.
    bits_before: float = 0.0
    bits_after: float = 0.0

    @property
    def knows_context(self) -> bool:
        return self.bits_after < self.bits_before

    @staticmethod
    def like(noise: Noise, sides: int = 1) -> "LearntErrors":
        """With no context yet."""
        insert, insert_more, delete, delete_more = noise.transitions
        events = np.tile([1 - noise.substitution, noise.substitution, delete, insert], (4, 1))
        events[LOST, LOST], events[GAINED, GAINED] = delete_more, insert_more
        events[:, :LOST] *= (1 - events[:, LOST:].sum(axis=1, keepdims=True)).clip(0.05)
        events = (events / events.sum(axis=1, keepdims=True)).clip(np.exp(-_MOST_LOGIT))
        by_quality = np.log([noise.quality_if_right, noise.quality_if_wrong, noise.quality_if_inserted])

        table, mixing = aligned_zeros(2, _ROWS, 3), aligned_zeros(LANES, 2)
        mixing[:] = np.random.default_rng(0).normal(0, _MIXING, mixing.shape)
        table[:, 0, :HIDDEN], table[:, 0, HIDDEN] = -_RESTING * mixing.sum(axis=0), _RESTING
        table[:, 0, EVENTS] += np.log(events).ravel()
        own_quality = table[:, 1 : 1 + QUALITY_BINS, EVENTS]
        own_quality[..., CHANGED::4] = (by_quality[1] - by_quality[0])[:, None]
        own_quality[..., GAINED::4] = (by_quality[2] - by_quality[0])[:, None]
        unread = np.append(events, np.full(PLANES - LANES, 0.25)).astype(np.float32)
        return LearntErrors(noise, Network(table.reshape(-1, 3, LANES), mixing, unread, sides))

    def room_for_planes(self, reads: int, width: int) -> np.ndarray:
        return np.tile(self.network.unread[:, None], (reads, 1, width + 2 * PAD))


@inline
def _symbol(row: np.ndarray, j: int) -> int:
    return i64(row[u64(j)]) if 0 <= j < len(row) else UNKNOWN


@inline
def _quality(qualities: int, offset: int) -> int:
    return qualities >> 5 * (REACH - offset) & QUALITY_BINS - 1


@inline
def _run(bases: int, offset: int, direction: int) -> int:
    """5 × how often the base at `offset` is repeated in this direction, + that base. There are three bits a base."""
    base, repeats, goes_on = bases >> 3 * (REACH - offset) & BASE_MASK, 0, True
    for further in range(1, REACH + 1):
        goes_on &= bases >> 3 * (REACH - offset - direction * further) & BASE_MASK == base
        repeats += goes_on
    return 5 * repeats + base


@kernel
def _describe(row: np.ndarray, start: int, end: int, turned: np.ndarray, side: int, out: np.ndarray) -> None:
    """The table's rows for each place. Whole numbers hold the symbols around it, with the furthest ahead lowest."""
    known = mean = 0
    for j in range(max(start, 0), min(end, len(row))):
        is_known = row[j] & UNKNOWN == 0
        known, mean = known + is_known, mean + (row[j] >> QUALITY_SHIFT) * is_known
    mean = 2 * mean // max(known, 1)
    kmer = bases = qualities = around = 0
    unknown = -1
    for j in range(-REACH, len(row)):
        symbol = _symbol(row, j + REACH)
        is_unknown = i64(symbol & UNKNOWN != 0)
        quality = (symbol >> QUALITY_SHIFT) * (1 - is_unknown)
        kmer, unknown = kmer << 2 | symbol & 3, unknown << 1 | is_unknown
        bases, qualities = bases << 3 | min(symbol & BASE_MASK, UNKNOWN), qualities << 5 | quality
        around += _quality(qualities, REACH - 1) - _quality(qualities, -REACH - 1)
        if j < 0:
            continue
        if unknown >> REACH & 3 == 3:
            out[j, 0] = -1
            continue
        own = out[j]
        own[0], at = 0, 1 + len(_QUALITIES)
        for number in range(len(_QUALITIES)):
            own[1 + number] = _quality(qualities, _QUALITIES[number])
        before, after = min(_quality(qualities, -1), _PAIRED_BINS - 1), min(_quality(qualities, 0), _PAIRED_BINS - 1)
        own[at], own[at + 1], own[at + 2] = _PAIRED_BINS * before + after, around // REACH, mean
        for number in range(len(_KMERS)):
            shift, size = _KMER_SHIFTS[number], _KMER_SIZES[number]
            is_partial = unknown >> shift & (1 << size) - 1
            own[at + 3 + number] = 1 << 2 * size if is_partial else kmer >> 2 * shift & (1 << 2 * size) - 1
        own[FEATURES - 2] = 5 * (REACH + 1) * _run(bases, -1, -1) + _run(bases, 0, 1)
        if j - start < _NEAR_END:
            own[FEATURES - 1] = max(j - start, 0)
        elif end - j < _NEAR_END:
            own[FEATURES - 1] = _NEAR_END + max(end - j, 0)
        else:
            own[FEATURES - 1] = 2 * _NEAR_END + min((j - start) // _STRETCH, _STRETCHES - 1)
        strand = turned[min(j - (unknown >> REACH & 1), len(turned) - 1)] ^ side
        for feature in range(FEATURES):
            own[feature] += _FIRST_ROWS[feature] + _ROWS * strand


@inline
def _shares(logits: Lanes, possible: Lanes) -> Lanes:
    """Each four lanes add up to 1."""
    odds = rough_exp(maximum(minimum(logits, _MOST_LOGIT), -_MOST_LOGIT)) * possible
    return odds / quad_sums(odds)


@kernel
def fill_planes(
    windows: WindowArrays,
    turned: np.ndarray,
    window: int,
    side: int,
    network: Network,
    places: Places,
    planes: np.ndarray,
) -> None:
    """The chances at each place of a window, in `planes` of shape (PLANES, padded width). Side 1 swaps the strands."""
    (table, mixing, unread, _), (rows, outputs), row = network, places, windows.rows[window]
    _describe(row, i64(windows.spans[window, 0]), i64(windows.spans[window, 1]), turned[window], side, rows)
    for j in range(len(row)):
        if rows[j, 0] < 0:
            store(outputs, (j, EVENTS), load(unread, 0))
            store(outputs, (j, BASES), load(unread, LANES))
            continue
        events = bases = hidden = splat(0.0)
        for feature in range(FEATURES):
            at = rows[j, feature]
            events, bases = events + load(table, (at, EVENTS)), bases + load(table, (at, BASES))
            hidden += load(table, (at, HIDDEN))
        store(outputs, (j, HIDDEN), maximum(hidden, 0.0))
        for unit in range(LANES):
            events += load(mixing, (unit, EVENTS)) * outputs[j, HIDDEN, unit]
            bases += load(mixing, (unit, BASES)) * outputs[j, HIDDEN, unit]
        store(outputs, (j, EVENTS), _shares(events, splat(1.0)))
        store(outputs, (j, BASES), _shares(bases, load(_OTHER_BASES, row[j] & BASE_MASK)))
    for plane in range(2 * LANES):
        for j in range(len(row)):
            planes[plane, PAD + j] = outputs[j, plane >> 4, plane & 15]
    for x in range(4):
        for j in range(len(row)):
            planes[SAME_AS + x, PAD + j] = 0.25 if row[j] & UNKNOWN else row[j] & 3 == x


@inline
def after_symbol(bands: np.ndarray, at: int, chances: np.ndarray, first: int, x: int) -> tuple[Lanes, Lanes, Lanes]:
    """Four rows of `bands` hold a band by its last event. Gives the SAME, CHANGED and LOST ones once the word has x.

    The band moves on by a base. `chances` holds its stretch of the planes, from row `first` on.
    """
    same, changed, lost, gained = load(bands, at), load(bands, at + 1), load(bands, at + 2), load(bands, at + 3)
    kept = same * load(chances, first + SAME) + changed * load(chances, first + 4 + SAME)
    kept += lost * load(chances, first + 8 + SAME) + gained * load(chances, first + 12 + SAME)
    again = changed * load(chances, first + 4 + CHANGED) + lost * load(chances, first + 8 + CHANGED)
    again += gained * load(chances, first + 12 + CHANGED)
    gone = same * load(chances, first + LOST) + changed * load(chances, first + 4 + LOST)
    gone += gained * load(chances, first + 12 + LOST)
    to = first + x
    once = same * load(chances, first + CHANGED) * load(chances, to + CHANGED_TO)
    further = lost * load(chances, first + 8 + LOST) * load(chances, to + FURTHER_LOST)
    return (
        kept * load(chances, to + SAME_AS),
        again * load(chances, to + CHANGED_AGAIN_TO) + once,
        shift_down(gone * load(chances, to + FIRST_LOST) + further),
    )


@inline
def store_band(
    bands: np.ndarray, at: int, same: Lanes, changed: Lanes, lost: Lanes, chances: np.ndarray, first: int
) -> None:
    """With the GAINED row that up to three inserted bases give."""
    more = load(chances, first + 12 + GAINED)
    begun = same * load(chances, first + GAINED) + changed * load(chances, first + 4 + GAINED)
    one = shift_up(begun + lost * load(chances, first + 8 + GAINED))
    two = shift_up(one * more)
    store(bands, at, same)
    store(bands, at + 1, changed)
    store(bands, at + 2, lost)
    store(bands, at + 3, one + two + shift_up(two * more))


@inline
def take_chances(planes: np.ndarray, place: int, slide: int, scale: float, chances: np.ndarray, first: int) -> None:
    """For the two functions above, on a band that goes from `place` to the next base, and slides. Scales the result."""
    for plane in range(LANES):
        is_gained = plane & 3 == GAINED
        store(chances, first + plane, load(planes, (plane, place + (1 + slide) * is_gained)))
    for plane in range(LANES, PLANES):
        store(chances, first + plane, load(planes, (plane, place)) * scale)
