"""What the fragments that are matched to oligos tell: their lengths, the breaks that those imply, and their errors."""

import numpy as np

from dnarchive.bases import UNKNOWN, reverse_complement
from dnarchive.codes.windows import BOUNDED, Windows
from dnarchive.decode.values.crowds import fair_share
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.decode.values.fragments import UNREAD, Fragments
from dnarchive.decode.values.located import MARGIN
from dnarchive.decode.values.measured_breakage import Breakage
from dnarchive.decode.values.placed import Placed

NEAR_THE_END = 10  # bases; synthesis, trimming and errors take so many from a molecule that has not broken
# A library loses short fragments. So breaks are counted only past the length that this share of them falls short of,
# or past this share of the payload if that is less.
SELECTED_READS, SELECTED_BASES = 0.75, 0.55
ONE_SIDED = 0.2  # if breaks at reads' starts are so rare beside those at their ends, the reads are short or trimmed
LONGEST_CLIP = 16  # a read that goes on with more bases that do not fit has not ended there
ALIGNED = 4000


def measure(
    fragments: Fragments, weights: np.ndarray, placed: Placed, payloads: np.ndarray
) -> tuple[Breakage, ErrorCounts]:
    """Each fragment stands for its weight in reads. An amplified molecule hardly counts."""
    placed = placed.take(fair_share(placed.payload, len(payloads)))
    own = weights[placed.fragment]
    drawn = np.unique(np.searchsorted(np.cumsum(own), np.linspace(0, own.sum(), ALIGNED, endpoint=False)))
    some = placed.take(drawn[: len(own)])
    errors = ErrorCounts.of(_windows(fragments, some, payloads.shape[1]), payloads[some.payload])
    return _breakage(fragments, placed, own, payloads.shape[1]), errors


def _breakage(fragments: Fragments, placed: Placed, weights: np.ndarray, length: int) -> Breakage:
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
    beside, clips = _ends(fragments, placed.take(firsts), placed.take(lasts))
    is_break = (unread - clips > NEAR_THE_END) & (beside != UNREAD) & (clips <= LONGEST_CLIP)
    at_start, at_end = weights @ is_break
    is_break[:, 1] &= at_start >= ONE_SIDED * at_end
    lengths = np.bincount(high - low, weights, length + 1)

    selected = min(np.searchsorted(np.cumsum(lengths), SELECTED_READS * lengths.sum()), int(SELECTED_BASES * length))
    exposed = (high - low - selected)[:, None] - (NEAR_THE_END - unread).clip(0)
    per_base = (
        weights @ (is_break & (exposed >= 0)).sum(axis=1) / max(weights @ (exposed + is_break).clip(0).sum(axis=1), 1)
    )
    partial, broken = (weights @ ends.any(axis=1) / weights.sum() for ends in (unread > NEAR_THE_END, is_break))
    return Breakage(
        len(firsts), float(partial), float(broken), float(per_base), tuple(lengths.round().astype(int).tolist())
    )


def _ends(fragments: Fragments, firsts: Placed, lasts: Placed) -> tuple[np.ndarray, np.ndarray]:
    """For each read's start and end: what lay beyond it, and its bases there that do not fit."""
    beside = np.stack([fragments.beside[firsts.fragment, 0], fragments.beside[lasts.fragment, 1]], axis=1)
    clips = np.stack([firsts.in_fragment[:, 0], fragments.lengths[lasts.fragment] - lasts.in_fragment[:, 1]], axis=1)
    return beside, clips


def _windows(fragments: Fragments, placed: Placed, length: int) -> Windows:
    rows = np.full((len(placed.fragment), length + 2 * MARGIN), UNKNOWN, np.uint8)
    spans = np.full((len(rows), 2), MARGIN, np.int32)
    for row, span, fragment, _, flipped, (start, end), (low, high) in zip(rows, spans, *placed, strict=True):
        bases = fragments.bases[fragment][start:end]
        bases = (reverse_complement(bases) if flipped else bases)[: len(row) - MARGIN - low]
        row[MARGIN + low : MARGIN + low + len(bases)] = bases
        span[1] += low + len(bases) + length - high
    return Windows(rows, spans, np.full((len(rows), 2), BOUNDED, np.uint8))
