"""The fast path: a read is of a known oligo, or a codeword as it stands, or goes through the turbo loop."""

from functools import partial

import numpy as np

from dnarchive.bases import BASE_MASK
from dnarchive.codes.edit_distance import compare_to_words
from dnarchive.codes.turbo import Schedule, turbo_decode
from dnarchive.codes.windows import Windows
from dnarchive.decode.decode_singles.recognise import recognise
from dnarchive.decode.values.crowds import fair_share
from dnarchive.decode.values.decoded import BITS_PER_ERROR, TRUSTED, Decoded, Oligos
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.decode.values.located import MARGIN, SURE_STRAND, Located
from dnarchive.decode.values.oligo_table import OligoTable
from dnarchive.decode.values.read_model import ReadModel

# The tree search gets what turbo leaves. Under a weak code, further rounds gain next to nothing.
SCHEDULE, WEAK_SCHEDULE = Schedule(rounds=4, iterations=3, give_up=0.3), Schedule(rounds=2, iterations=3, give_up=0.3)
WEAK_CHECKS = 32
PILOT = 256  # reads on which turbo must show that it pays, before it gets the rest
TURBO_YIELD = 0.12  # below this share decoded, grouping is the cheaper way


def decode_alone(
    located: Located, model: ReadModel, table: OligoTable, turbo_yield: float | None = TURBO_YIELD
) -> Decoded:
    """With no `turbo_yield`, only reads without errors are decoded."""
    windows, unsure = located.windows, located.strand_score < SURE_STRAND
    index, flipped = recognise(table, windows, unsure, model.noise.length_spread(model.descriptor.length))
    assigned = index >= 0
    known = np.flatnonzero(assigned)
    errors = ErrorCounts()
    if len(known):
        fair = known[fair_share(index[known], model.descriptor.oligos)]
        some = model.sample(fair)
        errors = ErrorCounts.of(
            windows.take(some).flipped(flipped[some]), table.payloads(index[some]), len(fair) / len(some)
        )

    parts = []
    for decode in (_clean,) if turbo_yield is None else (_clean, partial(_turbo, least_yield=turbo_yield)):
        for other_strand in False, True:
            which = np.flatnonzero(~assigned & (unsure if other_strand else True))
            if decode is _clean:
                which = which[windows.spans[which, 1] - windows.spans[which, 0] == model.descriptor.length]
            tried = windows.take(which)
            tried = tried.flipped(np.ones(len(which), np.bool_)) if other_strand else tried
            good, oligos = _accept(tried, *decode(tried, model), model)
            assigned[which[good[oligos.confidence >= TRUSTED]]] = True
            parts.append(oligos)
            if len(good):
                fair = fair_share(oligos.indices, model.descriptor.oligos)
                some = model.sample(fair)
                errors.add(ErrorCounts.of(tried.take(good[some]), oligos.payloads[some], len(fair) / len(some)))
    return Decoded(assigned, Oligos.joined(parts), index[known], errors)


def _clean(windows: Windows, model: ReadModel) -> tuple[np.ndarray, np.ndarray]:
    """A read of the right length may be a codeword as it stands."""
    return np.arange(len(windows)), windows.rows[:, MARGIN:-MARGIN] & BASE_MASK


def _turbo(windows: Windows, model: ReadModel, least_yield: float) -> tuple[np.ndarray, np.ndarray]:
    band = 2 * min(12, int(1.5 * model.noise.length_spread(model.descriptor.length) + 2.5)) + 1
    schedule = WEAK_SCHEDULE if model.descriptor.profile.checks <= WEAK_CHECKS else SCHEDULE
    code = model.descriptor.code
    # Of payloads back to back, few are placed well at first, and each that decodes places many more.
    if len(windows) > 4 * PILOT and not model.layouts[0].back_to_back:
        pilot = windows.take(np.arange(PILOT) * (len(windows) // PILOT))
        words, valid = turbo_decode(pilot, code.inner, model.noise, schedule, band)
        if np.count_nonzero(code.parse(words[valid]).valid) < least_yield * PILOT:
            return np.empty(0, np.int64), words[:0]
    words, valid = turbo_decode(windows, code.inner, model.noise, schedule, band)
    return np.flatnonzero(valid), words[valid]


def _accept(windows: Windows, which: np.ndarray, words: np.ndarray, model: ReadModel) -> tuple[np.ndarray, Oligos]:
    """Keep the words that pass the checksum. Each error that was mended costs confidence."""
    descriptor = model.descriptor
    parsed = descriptor.code.parse(words)
    good = np.flatnonzero(parsed.valid & (parsed.indices < descriptor.oligos))
    which, words = which[good], words[good]
    edits, _ = compare_to_words(windows.rows[which], windows.spans[which], words)
    checksum = descriptor.checksum_bits
    confidence = np.clip(descriptor.profile.redundancy + checksum - BITS_PER_ERROR * edits, 2, checksum + 8)
    return which, Oligos(
        parsed.indices[good], parsed.rows[good], words, confidence.astype(np.float32), np.ones_like(good)
    )
