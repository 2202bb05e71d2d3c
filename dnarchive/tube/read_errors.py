"""The errors in matched reads: each read is aligned to its oligo, and the edits are counted by kind and place."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, GAP, QUALITY_SHIFT, UNKNOWN
from dnarchive.jit import i64, inline, kernel
from dnarchive.runners.protocol import Threads
from dnarchive.tube.designs import Design
from dnarchive.tube.matching import END, HIGH_DIAGONAL, LOW_DIAGONAL, OLIGO, REVERSE, START
from dnarchive.tube.tally import Kept

SUBSTITUTION, INSERTION, DELETION = range(3)
KINDS = ("substitution", "insertion", "deletion")
SPARE_BASES = 16  # around a match
WELL_READ = 7  # reads; most of so many hardly ever go wrong alike by chance
WIDEST_BAND = 512
LONGEST_DELETION = 10  # in the histogram, where it stands for longer ones too
TASK_READS, TRIAL_READS = 4000, 300
_FAR = -(1 << 28)
_DIAGONAL, _FROM_LEFT, _FROM_ABOVE, _BEGINS, _STILL_LEFT, _STILL_ABOVE = 0, 1, 2, 3, 4, 8  # the bits of a move

# The columns of an edit. Its place is on the design's strand, where gaps lie as early as they can.
_READ, _KIND, _PLACE, _SIZE, _SYMBOL = range(5)


class Scores(NamedTuple):
    match: int
    mismatch: int
    open_gap: int
    extend_gap: int
    read_end: int  # this and the next are for going on to that end, so that errors there are not clipped
    oligo_end: int
    spare_diagonals: int  # on each side of a match's


AS_AN_ALIGNER = Scores(2, -4, -6, -2, 5, 5, 6)  # minimap2's by default
# Those by which the presets' rates were measured. A decoder must also mend the ragged ends that an aligner clips.
END_TO_END = Scores(2, -3, -4, -2, 0, 24, 10)
OF_FRAGMENTS = END_TO_END._replace(oligo_end=0)  # a kit's tails lie beyond their ends


class Sharing(NamedTuple):
    """How often an oligo's reads have the same error."""

    substitutions: float  # the chance that another read shows a given one, beyond what independent errors give
    indels: float
    molecules: float | None  # that an oligo's reads seem to come from; None if they share no more than chance has it


@dataclass(frozen=True)
class ErrorProfile:
    rates: tuple[float, float, float]  # bases changed, added and lost, for each base of oligo
    inner_rates: tuple[float, float, float]  # between the flanks, since PCR replaces those with its primers
    by_place: np.ndarray  # (3, longest oligo); NaN where no read covers the place
    deletion_lengths: tuple[int, ...]  # how many have 1, 2, ... bases
    mean_burst: float  # bases, of the deletions of two or more
    homopolymer: float  # the share of the deleted bases that is lost only because it lies in a run
    read_spread: float  # of the error rate from read to read
    qualities_tell: bool  # wrong bases have clearly lower ones
    sharing: Sharing
    systematic: float  # per base: the errors that most reads of a well-read oligo show


def error_profile(kept: Kept, design: Design, scores: Scores, enough: int, threads: Threads) -> ErrorProfile:
    """From as many of the reads as hold about `enough` edits."""
    kept = kept.of_fewer_oligos(enough / max(_edits_in(kept, design, scores, threads), 1))
    edits, spans = align(kept, design, scores, threads)
    if scores == END_TO_END:
        edits = np.concatenate([edits, _overhangs(spans, design.lengths[kept.matches[:, OLIGO]])])
    spans, longest, oligos = spans[:, :4], int(design.lengths.max()), kept.matches[:, OLIGO]
    covered = np.cumsum(
        sum(sign * np.bincount(spans[:, n], minlength=longest + 1) for n, sign in enumerate((1, -1) * 2))
    )
    by_place = np.array([np.bincount(own[:, _PLACE], own[:, _SIZE], longest + 1) for own in _by_kind(edits)])
    rates = by_place.sum(axis=1) / max(covered.sum(), 1)

    inner_ends = design.lengths[oligos] - design.flanks[1]
    inner_spans = np.clip(spans, design.flanks[0], inner_ends[:, None])
    bases = np.diff(inner_spans, axis=1)[:, ::2].sum(axis=1)
    inner = edits[(edits[:, _PLACE] >= design.flanks[0]) & (edits[:, _PLACE] < inner_ends[edits[:, _READ]])]
    wrong, _, lost = kinds = _by_kind(inner)
    inner_rates = np.array([own[:, _SIZE].sum() for own in kinds]) / max(bases.sum(), 1)
    sizes = lost[:, _SIZE]
    is_lone = _is_lone(design, oligos[inner[:, _READ]], inner[:, _PLACE])
    lone_share = float(np.mean(_is_lone(design, *_some_places(design))))
    singles = (inner[:, _KIND] == DELETION) & (inner[:, _SIZE] == 1)
    in_runs = (singles.sum() - (singles & is_lone).sum() / max(lone_share, 0.01)) / max(sizes.sum(), 1)
    usual_quality = (kept.reads.symbols[: 1 << 20] >> QUALITY_SHIFT).mean() if len(wrong) else 0
    return ErrorProfile(
        rates=tuple(rates.tolist()),
        inner_rates=tuple(inner_rates.tolist()),
        by_place=np.where(covered > 0, by_place / np.maximum(covered, 1), np.nan)[:, :longest],
        deletion_lengths=tuple(
            np.bincount(sizes.clip(max=LONGEST_DELETION), minlength=LONGEST_DELETION + 1)[1:].tolist()
        ),
        mean_burst=float(sizes[sizes > 1].mean()) if (sizes > 1).any() else 2.0,
        homopolymer=float(in_runs) if in_runs > 3 * np.sqrt(singles.sum()) / max(sizes.sum(), 1) else 0.0,
        read_spread=_read_spread(np.bincount(inner[:, _READ], minlength=len(oligos)), bases),
        qualities_tell=bool(len(wrong) and (wrong[:, _SYMBOL] >> QUALITY_SHIFT).mean() < 0.85 * usual_quality),
        sharing=_sharing(inner[(inner[:, _KIND] == SUBSTITUTION) | is_lone], oligos, bases, design),
        systematic=_systematic(inner, oligos, bases),
    )


def _edits_in(kept: Kept, design: Design, scores: Scores, threads: Threads) -> float:
    trial = kept.take(np.arange(0, len(kept.matches), 1 + len(kept.matches) // TRIAL_READS))
    return len(align(trial, design, scores, threads)[0]) * len(kept.matches) / max(len(trial.matches), 1)


def _overhangs(spans: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """As insertions, the bases beyond an end of the oligo at which most reads stop. To a decoder, they are."""
    edits = [np.empty((0, 5), np.int32)]
    for reaches, beyond, places in (
        (spans[:, 0] == 0, spans[:, 4], 0 * lengths),
        (spans[:, 3] == lengths, spans[:, 5], lengths - 1),
    ):
        if 2 * np.count_nonzero(reaches & (beyond == 0)) > reaches.sum():
            reads = np.flatnonzero(reaches & (beyond > 0) & (beyond <= SPARE_BASES))
            edits.append(np.column_stack([reads, 0 * reads + INSERTION, places[reads], beyond[reads], 0 * reads]))
    return np.concatenate(edits).astype(np.int32)


def _by_kind(edits: np.ndarray) -> list[np.ndarray]:
    return [edits[edits[:, _KIND] == kind] for kind in range(len(KINDS))]


def _some_places(design: Design) -> tuple[np.ndarray, np.ndarray]:
    oligos = np.arange(20_000) % len(design)
    inner = np.maximum(design.lengths[oligos] - sum(design.flanks), 1)
    return oligos, np.minimum(design.flanks[0] + np.arange(len(oligos)) * 37 % inner, design.lengths[oligos] - 1)


def _is_lone(design: Design, oligos: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Whether each of these bases differs from both its neighbours."""
    codes, at = design.oligos.symbols, design.oligos.offsets[oligos] + places
    before, here, after = (codes[(at + step).clip(0, len(codes) - 1)] for step in (-1, 0, 1))
    return (before != here) & (after != here)


def _read_spread(errors: np.ndarray, bases: np.ndarray) -> float:
    """From how much more the reads' counts vary than Poisson's would."""
    expected = bases * errors.sum() / max(bases.sum(), 1)
    excess = ((errors - expected) ** 2).sum() - errors.sum()
    return float(np.sqrt(excess / (expected @ expected))) if excess > 3 * np.sqrt(2 * expected @ expected) else 0.0


def _sharing(edits: np.ndarray, oligos: np.ndarray, bases: np.ndarray, design: Design) -> Sharing:
    """An error that two reads show is in their molecule, so a third shows it as often as it is of that molecule too.

    Gaps in runs of one base are left out, since a sequencer makes those in the same places again and again.
    """
    owner, inner = oligos[edits[:, _READ]].astype(np.int64), np.maximum(design.lengths - sum(design.flanks), 1)
    what = np.where(edits[:, _KIND] == SUBSTITUTION, edits[:, _SYMBOL] & 3, 3 + edits[:, _KIND])
    keys, shown = np.unique((owner << 16 | edits[:, _PLACE]) << 3 | what, return_counts=True)
    reads = np.bincount(oligos, minlength=len(design))[keys >> 19]
    covering = (np.bincount(oligos, bases, len(design)) / inner)[keys >> 19] / np.maximum(reads, 1)
    chances, shared_pairs = [], 0.0
    for is_own, ways in (keys & 7 < 4, 3), (keys & 7 >= 4, 1):
        pairs, others = (shown * (shown - 1))[is_own].sum(), (shown * (reads - 1) * covering)[is_own].sum()
        by_chance = (
            2 * shown[is_own].sum() / ways / max(bases.sum(), 1)
        )  # twice, since some places are worse than others
        excess = pairs - by_chance * others
        is_clear = excess > 6 + 3 * np.sqrt(2 * by_chance * others) and excess > by_chance * others / 2
        chances.append(float(excess / others) if is_clear else 0.0)
        shared_pairs += excess * is_clear
    if not shared_pairs:
        return Sharing(0.0, 0.0, None)
    thirds, triples = shown * (shown - 1) * (reads - 2) * covering, shown * (shown - 1) * (shown - 2)
    molecules = (thirds.sum() / 6 + 1 / max(chances)) / (triples.sum() / 6 + 1)
    return Sharing(chances[0], chances[1], float(min(molecules, 1 / max(chances))))


def _systematic(edits: np.ndarray, oligos: np.ndarray, bases: np.ndarray) -> float:
    """Less those that independent errors would give, even if a quarter of the places had twice the rate."""
    reads = np.bincount(oligos)
    lengths = np.bincount(oligos, bases) / np.maximum(reads, 1) * (reads >= WELL_READ)
    owner = oligos[edits[:, _READ]].astype(np.int64)
    keys, shown = np.unique((owner << 16 | edits[:, _PLACE]) << 2 | edits[:, _KIND], return_counts=True)
    found = np.count_nonzero((2 * shown > reads[keys >> 18]) & (reads[keys >> 18] >= WELL_READ))
    rates = np.minimum(2 * np.bincount(edits[:, _KIND], minlength=len(KINDS)) / max(bases.sum(), 1), 0.5)
    by_chance = sum(
        total / 4 * math.comb(n, k) * (rates**k * (1 - rates) ** (n - k)).sum()
        for n, total in enumerate(np.bincount(reads, lengths).tolist())
        for k in range(n // 2 + 1, n + 1)
    )
    return float((found - by_chance) / lengths.sum()) if found > by_chance + 2 * math.sqrt(by_chance + 1) else 0.0


def align(kept: Kept, design: Design, scores: Scores, threads: Threads) -> tuple[np.ndarray, np.ndarray]:
    """The edits, and six numbers for each read.

    They are its spans of the oligo before and after any gap between its mates, and its bases beyond each end.
    """
    longest = int(design.lengths.max())

    def task(first: int) -> tuple[np.ndarray, np.ndarray]:
        offsets, matches = kept.reads.offsets[first : first + TASK_READS + 1], kept.matches[first : first + TASK_READS]
        edits, spans = np.empty((2 * (offsets[-1] - offsets[0]), 5), np.int32), np.zeros((len(matches), 6), np.int64)
        space = _Space(
            np.empty(np.diff(offsets).max(initial=0), np.uint8),
            np.empty((2, WIDEST_BAND + 1), np.int32),
            np.empty((longest + 1) * WIDEST_BAND, np.uint8),
        )
        oligos = design.oligos
        edits = edits[
            : _align(kept.reads.symbols, offsets, matches, oligos.symbols, oligos.offsets, scores, space, edits, spans)
        ]
        return edits + np.array([first, 0, 0, 0, 0], np.int32), spans

    edits, spans = zip(*threads.map(task, range(0, max(len(kept.matches), 1), TASK_READS)), strict=True)
    return np.concatenate(edits), np.concatenate(spans)


class _Space(NamedTuple):
    read: np.ndarray  # on the design's strand
    rows: np.ndarray  # the scores of the last row: the best, and those that end in a deletion
    moves: np.ndarray


@kernel
def _align(
    symbols: np.ndarray,
    offsets: np.ndarray,
    matches: np.ndarray,
    codes: np.ndarray,
    starts: np.ndarray,
    scores: Scores,
    space: _Space,
    edits: np.ndarray,
    spans: np.ndarray,
) -> int:
    count = 0
    for number in range(len(matches)):
        match, own = matches[number], symbols[offsets[number] : offsets[number + 1]]
        oligo, read = codes[starts[match[OLIGO]] : starts[match[OLIGO] + 1]], space.read[: len(own)]
        low, high, start, end = i64(match[LOW_DIAGONAL]), i64(match[HIGH_DIAGONAL]), i64(match[START]), i64(match[END])
        for i in range(len(own)):
            read[i] = COMPLEMENT[own[len(own) - 1 - i]] if match[REVERSE] else own[i]
        if match[REVERSE]:
            turn = len(read) - len(oligo)
            low, high, start, end = turn - high, turn - low, len(oligo) - end, len(oligo) - start
        if low == high and 0 <= low <= len(read) - len(oligo) and _is_exact(read[low:], oligo):
            spans[number, 1] = spans[number, 2] = spans[number, 3] = len(oligo)
            spans[number, 4], spans[number, 5] = low, len(read) - len(oligo) - low
            continue
        low, width = low - scores.spare_diagonals, high - low + 2 * scores.spare_diagonals + 1
        if width <= WIDEST_BAND:
            start, end = max(start - SPARE_BASES, 0), min(end + SPARE_BASES, len(oligo))
            place, band = _fill_band(read, oligo, start, end, low, width, scores, space)
            written = _trace_back(read, oligo, place, band, low, width, space.moves, edits[count:], spans[number])
            for edit in range(count, count + written):
                edits[edit, _READ] = number
            count += written
    return count


@inline
def _is_exact(read: np.ndarray, oligo: np.ndarray) -> bool:
    differences = 0
    for j in range(len(oligo)):
        differences |= read[j] & BASE_MASK ^ oligo[j]
    return differences == 0


@kernel
def _fill_band(
    read: np.ndarray, oligo: np.ndarray, start: int, end: int, low: int, width: int, scores: Scores, space: _Space
) -> tuple[int, int]:
    """Local alignment with affine gaps. Cell (j, b) has used j bases of the oligo, and j + low + b of the read.

    Gives the cell at which the best one ends.
    """
    match, mismatch, open_gap, extend_gap, read_end, oligo_end, _ = scores
    row, deleting, top, top_place, top_band = space.rows[0], space.rows[1], 0, start, 0
    for b in range(width + 1):
        row[b] = deleting[b] = _FAR
    for j in range(start, end + 1):
        moves, base = space.moves[j * width : (j + 1) * width], oligo[max(j - 1, 0)]
        left = inserting = _FAR
        for b in range(max(0, -j - low), min(width, len(read) - j - low + 1)):
            i = j + low + b
            seen = read[max(i - 1, 0)] & BASE_MASK
            is_free = seen == GAP  # the bases between two mates are not deleted
            opened, extended = row[b + 1] + open_gap * (not is_free), deleting[b + 1] + extend_gap * (not is_free)
            deleted, move = max(opened, extended), _STILL_ABOVE * (extended > opened)
            opened, extended = left + open_gap, inserting + extend_gap
            inserting, move = max(opened, extended), move | _STILL_LEFT * (extended > opened)
            best = row[b] + (0 if (seen | base) & UNKNOWN else match if seen == base else mismatch) if i else _FAR
            how = _FROM_ABOVE if deleted > best else _DIAGONAL
            best = max(best, deleted)
            how, best = _FROM_LEFT if inserting > best else how, max(best, inserting)
            fresh = max(read_end * (i == 0), oligo_end * (j == 0))
            how, best = _BEGINS if fresh > best else how, max(best, fresh)
            row[b], deleting[b], moves[b], left = best, deleted, move | how, best
            ended = best + max(read_end * (i == len(read)), oligo_end * (j == len(oligo)))
            if ended > top:
                top, top_place, top_band = ended, j, b
    return top_place, top_band


@inline
def _is_beside_gap(read: np.ndarray, start: int, size: int) -> bool:
    """Mates that overlap too little to be merged both show the overlap, which is no insertion."""
    found = False
    for i in range(max(start - SPARE_BASES, 0), min(start + size + SPARE_BASES, len(read))):
        found |= read[i] & BASE_MASK == GAP
    return found


@kernel
def _trace_back(
    read: np.ndarray,
    oligo: np.ndarray,
    j: int,
    b: int,
    low: int,
    width: int,
    moves: np.ndarray,
    edits: np.ndarray,
    span: np.ndarray,
) -> int:
    count, end = 0, j
    span[2], span[3], span[5] = j, j, len(read) - j - low - b
    while end and moves[j * width + b] & 3 != _BEGINS and count < len(edits):
        how, symbol, size = moves[j * width + b] & 3, read[max(j + low + b - 1, 0)], 1
        if how == _DIAGONAL:
            j, kind = j - 1, SUBSTITUTION
            if symbol & BASE_MASK == oligo[j] or (symbol | oligo[j]) & UNKNOWN:
                continue
        elif how == _FROM_LEFT:
            while moves[j * width + b] & _STILL_LEFT:
                b, size = b - 1, size + 1
            b, kind = b - 1, INSERTION
        else:
            while moves[j * width + b] & _STILL_ABOVE:
                j, b, size = j - 1, b + 1, size + 1
            j, b, kind = j - 1, b + 1, DELETION
        if symbol & BASE_MASK == GAP:
            span[2], end = span[2] if end < span[3] else j + size * (kind == DELETION), j
        elif kind != INSERTION or not _is_beside_gap(read, j + low + b, size):
            edits[count, _KIND], edits[count, _PLACE] = kind, min(j, len(oligo) - 1)
            edits[count, _SIZE], edits[count, _SYMBOL] = size, symbol
            count += 1
    span[0], span[1], span[4] = j, end, j + low + b
    return count
