"""What the fragments that are matched to oligos tell: their lengths, the breaks that those imply, and their errors."""

import numpy as np

from dnarchive.bases import BASE_MASK, UNKNOWN, reverse_complement
from dnarchive.codes.learning import Examples
from dnarchive.codes.windows import BOUNDED, Windows
from dnarchive.decode.values.contigs import UNREAD, Breakage, Fragments, Placed
from dnarchive.decode.values.error_counts import ErrorCounts, fair_share
from dnarchive.decode.values.located import PADDING

NEAR_THE_END = 10  # bases; synthesis, trimming and errors take so many from a molecule that has not broken
# A library loses short fragments. So breaks are counted only past the length that this share of them falls short of,
# or past this share of the payload if that is less.
SELECTED_READS, SELECTED_BASES = 0.75, 0.55
ONE_SIDED = 0.2  # if breaks at reads' starts are so rare beside those at their ends, the reads are short or trimmed
LONGEST_CLIP = 16  # a read that goes on with more bases that do not fit has not ended there
CUT_OFF = 0.03  # if this share of the reads stops before its molecule does, their lengths mislead
SURELY_MATCHED = 30  # payload bases
ALIGNED = 4000
ANCHOR, ANCHOR_REACH, ANCHOR_DRIFT = 6, 12, 2  # right bases in a row, sought so far from an end and off its diagonal


def measure(
    fragments: Fragments, weights: np.ndarray, placed: Placed, payloads: np.ndarray, cropped: tuple[int, int] = (0, 0)
) -> tuple[Breakage, ErrorCounts]:
    """Each fragment stands for its weight in reads. An amplified molecule hardly counts.

    The payload bases that were `cropped` from the start and the end of every read are no sign of a break.
    """
    placed = placed.take(fair_share(placed.payload, len(payloads)))
    own = weights[placed.fragment]
    errors = ErrorCounts.of(*examples_of(fragments, weights, placed, payloads, ALIGNED))
    return _breakage(fragments, placed, own, payloads.shape[1], cropped), errors


def examples_of(fragments: Fragments, weights: np.ndarray, placed: Placed, payloads: np.ndarray, most: int) -> Examples:
    """A sample of the fragments by their weights, each in its place in a window."""
    own = weights[placed.fragment]
    drawn = np.unique(np.searchsorted(np.cumsum(own), np.linspace(0, own.sum(), most, endpoint=False)))
    some = placed.take(drawn[: len(own)])
    return Examples(_windows(fragments, some, payloads), payloads[some.payload])


def _breakage(
    fragments: Fragments, placed: Placed, weights: np.ndarray, length: int, cropped: tuple[int, int]
) -> Breakage:
    if not len(weights):
        return Breakage(0, 0.0, 0.0, 0.0, ())
    firsts = np.flatnonzero(placed.is_first_of_its_read(fragments))
    lasts, weights = np.append(firsts[1:], len(weights)) - 1, weights[firsts]
    low, high = (
        np.minimum.reduceat(placed.in_payload[:, 0], firsts),
        np.maximum.reduceat(placed.in_payload[:, 1], firsts),
    )
    unread = np.stack([low, length - high], axis=1)  # payload bases before each read's start, and after its end
    unread[placed.flipped[firsts]] = unread[placed.flipped[firsts], ::-1]
    unread = (unread - cropped).clip(0)
    beside, clips = _ends(fragments, placed.take(firsts), placed.take(lasts))
    is_break = (unread - clips > NEAR_THE_END) & (beside != UNREAD) & (clips <= LONGEST_CLIP)
    at_start, at_end = weights @ is_break
    is_break[:, 1] &= at_start >= ONE_SIDED * at_end
    lengths = np.bincount(high - low, weights, length + 1)

    is_cut_off, per_base = (beside[:, 1] == UNREAD) & (unread[:, 1] > NEAR_THE_END), None
    if weights @ is_cut_off >= CUT_OFF * weights.sum():
        lead = fragments.start[placed.fragment[firsts]] + clips[:, 0]
        per_base = _rate_by_starts(unread[:, 0] - lead, lead + high - low, weights, length)
    if per_base is None:
        per_base = _rate_by_lengths(high - low, unread, is_break, is_cut_off, weights, length)
    partial, broken = (weights @ ends.any(axis=1) / weights.sum() for ends in (unread > NEAR_THE_END, is_break))
    return Breakage(len(firsts), float(partial), float(broken), per_base, tuple(lengths.round().astype(int).tolist()))


def _rate_by_lengths(
    covered: np.ndarray,
    unread: np.ndarray,
    is_break: np.ndarray,
    is_cut_off: np.ndarray,
    weights: np.ndarray,
    length: int,
) -> float:
    """Broken ends ÷ the bases that fragments run on past the library's size selection."""
    ended = np.cumsum(np.bincount(covered, weights * ~is_cut_off))
    selected = min(np.searchsorted(ended, SELECTED_READS * ended[-1]), int(SELECTED_BASES * length))
    exposed = (covered - selected)[:, None] - (NEAR_THE_END - unread).clip(0)
    if weights @ is_cut_off >= CUT_OFF * weights.sum():  # then only the way to a read's end is watched fairly
        exposed, is_break = exposed[:, 1:], is_break[:, 1:]
    breaks, bases = (weights @ one.sum(axis=1) for one in (is_break & (exposed >= 0), (exposed + is_break).clip(0)))
    return float(breaks / max(bases, 1))


def _rate_by_starts(starts: np.ndarray, reach: np.ndarray, weights: np.ndarray, length: int) -> float | None:
    """The reads that start at each inner base ÷ those that start where the oligo does. None if those are too few.

    `starts` count from the payload's, so those in a primer are negative. A read `reach`es so far along its molecule.
    """
    first = np.quantile(starts, 0.01)
    least = min(SURELY_MATCHED - min(first, 0), np.quantile(reach, 0.9) - NEAR_THE_END / 2)
    inner = first + NEAR_THE_END, min(length / 3, length - least)
    at_end, within = (weights @ ((starts < stop) & (reach >= least)) for stop in inner)
    each = (within - at_end) / max(inner[1] - inner[0], 1)
    unbroken = at_end - NEAR_THE_END * each
    return float(each / unbroken) if inner[1] > inner[0] and unbroken > at_end / 4 else None


def matched_share(fragments: Fragments, weights: np.ndarray, placed: Placed) -> float:
    """Of the fragments that are long enough to tell."""
    weights = weights * (fragments.lengths >= SURELY_MATCHED)
    return float(weights[np.unique(placed.fragment)].sum() / max(weights.sum(), 1))


def _ends(fragments: Fragments, firsts: Placed, lasts: Placed) -> tuple[np.ndarray, np.ndarray]:
    """For each read's start and end: what lay beyond it, and its bases there that do not fit."""
    beside = np.stack([fragments.beside[firsts.fragment, 0], fragments.beside[lasts.fragment, 1]], axis=1)
    clips = np.stack([firsts.in_fragment[:, 0], fragments.lengths[lasts.fragment] - lasts.in_fragment[:, 1]], axis=1)
    return beside, clips


def _windows(fragments: Fragments, placed: Placed, payloads: np.ndarray) -> Windows:
    length = payloads.shape[1]
    rows = np.full((len(placed.fragment), length + 2 * PADDING), UNKNOWN, np.uint8)
    spans = np.full((len(rows), 2), PADDING, np.int32)
    for row, span, fragment, payload, flipped, (start, end), (low, high) in zip(rows, spans, *placed, strict=True):
        bases = fragments.bases[fragment][start:end]
        bases, true = reverse_complement(bases) if flipped else bases, payloads[payload]
        if low > 0:
            skipped, passed = _past_anchor(bases, true[low:high])
            bases, low = bases[skipped:], low + passed
        if high < length:
            skipped, passed = _past_anchor(bases[::-1], true[low:high][::-1])
            bases, high = bases[: len(bases) - skipped], high - passed
        bases = bases[: len(row) - PADDING - low]
        row[PADDING + low : PADDING + low + len(bases)] = bases
        span[1] += low + len(bases) + length - high
    return Windows(rows, spans, np.full((len(rows), 2), BOUNDED, np.uint8), placed.flipped[:, None])


def _past_anchor(read: np.ndarray, true: np.ndarray) -> tuple[int, int]:
    """The bases of each up to the end of their first exact match. What a kit added may fit loosely before that."""
    seen, written = (read & BASE_MASK).tobytes(), true.tobytes()
    for at in range(min(ANCHOR_REACH, min(len(seen), len(written)) - ANCHOR - ANCHOR_DRIFT)):
        place = written.find(seen[at : at + ANCHOR], max(0, at - ANCHOR_DRIFT), at + ANCHOR + ANCHOR_DRIFT)
        if place >= 0:
            return at + ANCHOR, place + ANCHOR
    return 0, 0
