"""Decode each read alone.

It is of a known oligo, or near a codeword but for two edits or a few unknown bases, or it goes through the turbo loop.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN, UNPACKED
from dnarchive.codes.edit_distance import compare_to_words
from dnarchive.codes.erasures import FILLED_ODDS, Filled, fill_erasures
from dnarchive.codes.lanes import eight_bytes, prefetch
from dnarchive.codes.learning import Examples
from dnarchive.codes.mending import MENDED_ODDS, Mended, edits_to_mend, mend
from dnarchive.codes.turbo import Schedule, turbo_decode
from dnarchive.codes.windows import WindowArrays, Windows
from dnarchive.decode.values.error_counts import ErrorCounts, fair_share
from dnarchive.decode.values.located import SURE_STRAND, Located, ReadModel
from dnarchive.decode.values.oligos import (
    BITS_PER_ERROR,
    EIGHT_BASES,
    KEY,
    TRUSTED,
    Decoded,
    Oligos,
    OligoTable,
    Origin,
    index_mask,
    slot_of,
)
from dnarchive.jit import i64, inline, kernel, u64

WORTH_LOOKING = 0.05  # with a smaller share of the oligos found, lookups cost more than they save
_AHEAD = 4  # windows
_SHIFTS = np.array([0, -1, 1, -2, 2])

# The tree search gets what turbo leaves. Under a weak code, further rounds gain next to nothing.
SCHEDULE, WEAK_SCHEDULE = Schedule(rounds=4, iterations=3, give_up=0.3), Schedule(rounds=2, iterations=3, give_up=0.3)
WEAK_CHECKS = 32
MENDABLE_ERRORS = 4.0  # in the usual read; with more, too few reads are within two edits for the try to pay
PILOT = 256  # reads on which turbo must show that it pays, before it gets the rest
SURE_HITS = 5  # the pilot ends at once if none decodes among reads that should give so many
TURBO_YIELD = 0.12  # below this share decoded, grouping is the cheaper way

# Takes windows, the numbers of those to try, and whether to try their other strand.
Decode = Callable[[Windows, np.ndarray, bool], Mended | Filled]


class Matches(NamedTuple):
    oligo: np.ndarray  # the index of each window's oligo, or -1
    flipped: np.ndarray  # whether the window shows the oligo's other strand


def recognise(table: OligoTable, windows: Windows, either_strand: np.ndarray, drift: float) -> Matches:
    """`drift` is the spread of the reads' lengths, which sets how far from its place a key is sought."""
    matches = Matches(np.full(len(windows), -1), np.zeros(len(windows), np.bool_))
    if np.mean(table.confidence[:: 1 + len(table.confidence) // 2000] > 0) >= WORTH_LOOKING:
        other, spread = np.zeros(windows.rows.shape[1], np.uint8), np.zeros(table.packed.shape[1] + 2, np.uint32)
        _recognise(table, windows.arrays, either_strand, _SHIFTS[: 1 + 2 * min(2, int(drift))], other, spread, matches)
    return matches


@inline
def _resembles(table: OligoTable, at: np.uint64, row: np.ndarray, start: int, end: int, spread: np.ndarray) -> bool:
    """Whether a third of the payload's blocks of eight bases are in the row, near where each should be."""
    for byte in range(table.packed.shape[1]):
        spread[byte] = UNPACKED[table.packed[at, byte]]
    payload = spread.view(np.uint8)
    stretch = (end - start) / table.length
    blocks = matches = drift = 0
    for i in range(0, table.length - 7, 8):
        block, aim = eight_bytes(payload, i), start + i64(i * stretch)
        blocks += not row[min(aim + 4, len(row) - 1)] & UNKNOWN
        for shift in (0, -1, 1, -2, 2, -3, 3):
            place = aim + drift + shift
            if 0 <= place <= len(row) - 8 and eight_bytes(row, place) & EIGHT_BASES == block:
                matches, drift = matches + 1, drift + shift
                break
        if matches >= max(4, table.length // 24):
            return True
    return matches >= max(4, blocks // 3)


@inline
def _look_up(
    table: OligoTable, mask: np.uint64, row: np.ndarray, start: int, end: int, shift: int, spread: np.ndarray
) -> int:
    stretch = (end - start - KEY) / (table.length - KEY)
    for key in range(len(table.key_places)):
        place = table.key_places[key]
        at = start + shift + i64(place * stretch + 0.5)
        if 0 <= at <= len(row) - KEY:
            slot, bits = slot_of(table, row, at, key)
            entry = u64(table.slots[slot])
            if entry and (entry ^ bits) & ~mask == 0:
                index = (entry & mask) - u64(1)
                if table.confidence[index] >= TRUSTED and _resembles(table, index, row, start, end, spread):
                    return i64(index)
    return -1


@inline
def _fetch_ahead(table: OligoTable, mask: np.uint64, rows: np.ndarray, spans: np.ndarray, n: int) -> None:
    """A lookup waits for memory twice. So ask early for later windows' first two keys, and then for their oligos."""
    for key in range(2):
        if n + 2 * _AHEAD < len(rows):
            later = n + 2 * _AHEAD
            prefetch(table.slots, slot_of(table, rows[later], i64(spans[later, key]) - KEY * key, key)[0])
            soon = n + _AHEAD
            index = i64(table.slots[slot_of(table, rows[soon], i64(spans[soon, key]) - KEY * key, key)[0]] & mask) - 1
            prefetch(table.confidence, index)
            prefetch(table.packed, index * table.packed.shape[1])


@kernel
def _recognise(
    table: OligoTable,
    windows: WindowArrays,
    either_strand: np.ndarray,
    shifts: np.ndarray,
    other: np.ndarray,
    spread: np.ndarray,
    matches: Matches,
) -> None:
    """`other` is room for a row's other strand, and `spread` for a payload at a byte a base."""
    rows, spans, index, flipped = windows.rows, windows.spans, matches.oligo, matches.flipped
    mask, width = index_mask(table), rows.shape[1]
    for n in range(len(rows)):
        _fetch_ahead(table, mask, rows, spans, n)
        row, start, end = rows[n], i64(spans[n, 0]), i64(spans[n, 1])
        if either_strand[n]:
            for j in range(width):
                other[j] = row[u64(width - 1 - j)] ^ 3
        for shift in shifts:
            index[n] = _look_up(table, mask, row, start, end, shift, spread)
            if index[n] < 0 and either_strand[n]:
                index[n] = _look_up(table, mask, other, width - end, width - start, shift, spread)
                flipped[n] = index[n] >= 0
            if index[n] >= 0:
                break


class Decoder(NamedTuple):
    decode: Decode
    most_odds: np.ndarray  # in bits, that a word is right before its checksum, by its edits; the last is for more too
    origins: tuple[Origin, ...]  # of a word, by its edits in the same way


def decode_alone(
    located: Located, model: ReadModel, table: OligoTable, turbo_yield: float | None = TURBO_YIELD
) -> Decoded:
    """With no `turbo_yield`, only reads without errors are decoded."""
    windows, unsure = located.windows, located.strand_score < SURE_STRAND
    index, flipped = _known_oligos(located, model, table)
    assigned = index >= 0
    known = np.flatnonzero(assigned)
    errors, examples = ErrorCounts(), None

    def beside_oligos(which: np.ndarray) -> Examples:
        return Examples(windows.arranged(which, flipped[which]), table.payloads(index[which]))

    if len(known):
        fair = known[fair_share(index[known], model.descriptor.oligos)]
        some = model.sample(fair)
        errors = ErrorCounts.of(*beside_oligos(some), len(fair) / len(some))
        examples = beside_oligos(model.examples(fair)) if model.examples_wanted else None

    parts: list[Oligos] = []
    for decoder in _decoders(model, turbo_yield):
        for other_strand in False, True:
            which = np.flatnonzero(~assigned & (unsure if other_strand else True))
            if parts and not len(which):
                continue
            good, oligos = _accept(which, decoder.decode(windows, which, other_strand), decoder, model)
            assigned[good[oligos.confidence >= TRUSTED]] = True
            parts.append(oligos)
            if len(good):
                fair = fair_share(oligos.indices, model.descriptor.oligos)
                some = model.sample(fair)
                shown = _strand_of(windows, good[some], other_strand)
                errors.add(ErrorCounts.of(shown, oligos.payloads[some], len(fair) / len(some)))
    return Decoded(assigned, Oligos.joined(parts), index[known], errors, examples)


def would_assign(located: Located, model: ReadModel, table: OligoTable, least: int) -> bool:
    """Whether `decode_alone` would assign at `least` so many windows, were these a sample of a large batch."""
    windows, unsure = located.windows, located.strand_score < SURE_STRAND
    count = np.count_nonzero(_known_oligos(located, model, table).oligo >= 0)
    for decoder in _decoders(model, TURBO_YIELD, is_sample=True):
        for other_strand in False, True:
            if count < least and len(which := np.flatnonzero(unsure | (not other_strand))):
                count += len(_accept(which, decoder.decode(windows, which, other_strand), decoder, model)[0])
    return bool(count >= least)


def are_mendable(model: ReadModel) -> bool:
    return model.noise.total * model.descriptor.length <= MENDABLE_ERRORS


def _known_oligos(located: Located, model: ReadModel, table: OligoTable) -> Matches:
    drift = model.noise.length_spread(model.descriptor.length)
    return recognise(table, located.windows, located.strand_score < SURE_STRAND, drift)


def _decoders(model: ReadModel, turbo_yield: float | None, is_sample: bool = False) -> list[Decoder]:
    """The cheapest first."""
    pays = turbo_yield is not None and are_mendable(model)
    most_edits = edits_to_mend(model.descriptor.profile.redundancy) if pays else 0
    mending = partial(mend, fingerprints=model.descriptor.code.fingerprints, most_edits=most_edits)
    decoders = [Decoder(mending, MENDED_ODDS, (Origin.CLEAN, Origin.MENDED))]
    if pays:
        filling = partial(fill_erasures, solver=model.descriptor.code.solver(model.descriptor.oligos))
        decoders.append(Decoder(filling, FILLED_ODDS, (Origin.MENDED,)))
    if turbo_yield is not None:
        turbo = partial(_turbo, model, turbo_yield, is_sample)
        decoders.append(Decoder(turbo, MENDED_ODDS[:1], (Origin.FORWARD_BACKWARD,)))
    return decoders


def _strand_of(windows: Windows, which: np.ndarray, flipped: bool) -> Windows:
    return windows.take(which).flipped(np.ones(len(which), np.bool_)) if flipped else windows.take(which)


def _turbo(
    model: ReadModel, least_yield: float, is_sample: bool, windows: Windows, which: np.ndarray, flipped: bool
) -> Mended:
    band = 2 * min(12, int(1.5 * model.noise.length_spread(model.descriptor.length) + 2.5)) + 1
    schedule = WEAK_SCHEDULE if model.descriptor.profile.checks <= WEAK_CHECKS else SCHEDULE
    code = model.descriptor.code
    parts = [Mended(which[:0], np.empty((0, model.descriptor.length), np.uint8), which[:0])]

    def decode(places: np.ndarray) -> np.ndarray:
        tried = _strand_of(windows, which[places], flipped)
        words, valid = turbo_decode(tried, code.inner, model.noise, schedule, band)
        if valid.any():
            tried, words = tried.take(valid), words[valid]
            parts.append(Mended(places[valid], words, compare_to_words(tried.rows, tried.spans, words)[0]))
            return words
        return words[:0]

    rest = np.arange(len(which))
    # Of payloads back to back, few are placed well at first, and each that decodes places many more.
    if (is_sample or len(which) > 4 * PILOT) and not model.layouts[0].back_to_back:
        pilot = np.arange(min(PILOT, len(which))) * max(1, len(which) // PILOT)
        first = pilot[:: max(1, int(len(pilot) * least_yield / SURE_HITS))]
        hits = np.count_nonzero(code.parse(decode(first)).valid)
        if hits and len(others := np.setdiff1d(pilot, first, assume_unique=True)):
            hits += np.count_nonzero(code.parse(decode(others)).valid)
        if hits < least_yield * len(pilot):
            return parts[0]
        rest = np.delete(rest, pilot)
    if len(rest):
        decode(rest)
    return Mended(*map(np.concatenate, zip(*parts, strict=True)))


def _accept(
    which: np.ndarray, mended: Mended | Filled, decoder: Decoder, model: ReadModel
) -> tuple[np.ndarray, Oligos]:
    """Keep the words that pass the checksum, and give their windows. Each error that was mended costs confidence."""
    descriptor = model.descriptor
    parsed = descriptor.code.parse(mended.words)
    good = np.flatnonzero(parsed.valid & (parsed.indices < descriptor.oligos))
    edits = mended.edits[good]
    solved, free = (mended.solved_bits[good], mended.free_bits[good]) if isinstance(mended, Filled) else (0, 0)
    checksum = descriptor.checksum_bits - free
    confidence = descriptor.profile.redundancy - solved + checksum - BITS_PER_ERROR * edits
    confidence = np.clip(confidence, 2, checksum + decoder.most_odds.take(edits, mode="clip")).astype(np.float32)
    origins = np.array(decoder.origins, np.uint8).take(edits, mode="clip")
    oligos = Oligos(
        parsed.indices[good], parsed.rows[good], mended.words[good], confidence, np.ones_like(good), origins
    )
    return which[mended.found[good]], oligos
