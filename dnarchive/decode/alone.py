"""The fast path: recognise the reads of known oligos, and decode each of the others alone."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dnarchive.bases import BASE_MASK
from dnarchive.codes.noise import Noise
from dnarchive.codes.turbo import Schedule, turbo_decode
from dnarchive.codes.windows import Windows
from dnarchive.decode.cutting import MARGIN
from dnarchive.decode.distance import compare_to_words
from dnarchive.decode.found import TRUSTED, Found, Oligos
from dnarchive.decode.locate import SURE_STRAND, Layout
from dnarchive.decode.located import Located
from dnarchive.decode.tally import Tally
from dnarchive.format.descriptor import Descriptor

# The tree search gets what turbo leaves. Under a weak code, further rounds gain next to nothing.
SCHEDULE, WEAK_SCHEDULE = Schedule(rounds=4, iterations=3, give_up=0.3), Schedule(rounds=2, iterations=3, give_up=0.3)
WEAK_CHECKS = 32
BITS_PER_ERROR = 7.5  # of redundancy that it takes to place and mend one error
PILOT = 256  # reads on which turbo must show that it pays, before it gets the rest
TURBO_YIELD = 0.12  # below this share decoded, grouping is the cheaper way


@dataclass(frozen=True)
class Target:
    """What is known of one archive and of its run. It is all that a worker needs."""

    descriptor: Descriptor
    layouts: tuple[Layout, ...]
    noise: Noise
    sample: int  # reads of a batch to learn the errors from


@dataclass(frozen=True)
class Decoded:
    """What came of some windows."""

    settled: np.ndarray  # bool for each window: it is a read of a trusted oligo
    oligos: Oligos
    recognised: np.ndarray  # the index of the oligo of each read that needed no decoding
    tally: Tally


def decode_alone(
    located: Located, target: Target, found: Found | None, turbo_yield: float | None = TURBO_YIELD
) -> Decoded:
    """With no `turbo_yield`, only reads without errors are decoded."""
    windows, unsure = located.windows, located.lean < SURE_STRAND
    index, flipped = np.full(len(windows), -1), np.zeros(len(windows), np.bool_)
    if found is not None:
        index, flipped = found.recognise(windows, unsure, target.noise.length_spread(target.descriptor.length))
    settled = index >= 0
    known = np.flatnonzero(settled)
    tally = Tally()
    if found is not None and len(known):
        some = sample_of(known, target)
        tally = Tally.of(windows.take(some).flipped(flipped[some]), found.payloads(index[some]), len(known) / len(some))

    parts = []
    for decode in (_clean,) if turbo_yield is None else (_clean, partial(_turbo, least_yield=turbo_yield)):
        for other_strand in False, True:
            which = np.flatnonzero(~settled & (unsure if other_strand else True))
            if decode is _clean:
                which = which[windows.spans[which, 1] - windows.spans[which, 0] == target.descriptor.length]
            tried = windows.take(which)
            tried = tried.flipped(np.ones(len(which), np.bool_)) if other_strand else tried
            good, oligos = _accept(tried, *decode(tried, target), target)
            settled[which[good[oligos.confidence >= TRUSTED]]] = True
            parts.append(oligos)
            if len(good):
                some = sample_of(np.arange(len(good)), target)
                tally.add(Tally.of(tried.take(good[some]), oligos.payloads[some], len(good) / len(some)))
    return Decoded(settled, Oligos.joined(parts), index[known], tally)


def sample_of(items: np.ndarray, target: Target) -> np.ndarray:
    return items[:: max(1, len(items) // target.sample)]


def _clean(windows: Windows, target: Target) -> tuple[np.ndarray, np.ndarray]:
    """A read of the right length may be a codeword as it stands."""
    return np.arange(len(windows)), windows.rows[:, MARGIN:-MARGIN] & BASE_MASK


def _turbo(windows: Windows, target: Target, least_yield: float) -> tuple[np.ndarray, np.ndarray]:
    band = 2 * min(12, int(1.5 * target.noise.length_spread(target.descriptor.length) + 2.5)) + 1
    schedule = WEAK_SCHEDULE if target.descriptor.profile.checks <= WEAK_CHECKS else SCHEDULE
    code = target.descriptor.code
    if len(windows) > 4 * PILOT:
        pilot = windows.take(np.arange(PILOT) * (len(windows) // PILOT))
        words, valid = turbo_decode(pilot, code.inner, target.noise, schedule, band)
        if np.count_nonzero(code.parse(words[valid]).valid) < least_yield * PILOT:
            return np.empty(0, np.int64), words[:0]
    words, valid = turbo_decode(windows, code.inner, target.noise, schedule, band)
    return np.flatnonzero(valid), words[valid]


def _accept(windows: Windows, which: np.ndarray, words: np.ndarray, target: Target) -> tuple[np.ndarray, Oligos]:
    """Keep the words that pass the checksum. Each error that was mended costs confidence."""
    descriptor = target.descriptor
    parsed = descriptor.code.parse(words)
    good = np.flatnonzero(parsed.valid & (parsed.indices < descriptor.oligos))
    which, words = which[good], words[good]
    errors, _ = compare_to_words(windows.rows[which], windows.spans[which], words)
    checksum = descriptor.checksum_bits
    confidence = np.clip(descriptor.profile.redundancy + checksum - BITS_PER_ERROR * errors, 2, checksum + 8)
    return which, Oligos(
        parsed.indices[good], parsed.rows[good], words, confidence.astype(np.float32), np.ones_like(good)
    )
