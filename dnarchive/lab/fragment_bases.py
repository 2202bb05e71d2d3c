"""The bases of fragments: a stretch of the oligo, with the errors of its molecule and the library's tail.

Both follow from the molecule's seed, so every read of a fragment shows the same.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import to_codes
from dnarchive.codes.splitmix import mix_word
from dnarchive.jit import inline, kernel, u64
from dnarchive.lab.breakage import Fragments, Oligos
from dnarchive.lab.channel import Channel
from dnarchive.lab.draws import below, gap_scale, geometric, uniform
from dnarchive.reads.batch import ReadBatch

FRAYING = 0.63  # the chance that a frayed end lacks one base more
MOST_FRAYED = 9  # bases


class _Errors(NamedTuple):
    gap_scale: float
    substituted: float  # this and the next are cumulative shares of the events; the rest are deletions
    inserted: float
    burst: float
    long_burst: float
    frayed_ends: float
    fray_scale: float


class _Tail(NamedTuple):
    codes: np.ndarray
    least: int
    most: int


def fragment_bases(oligos: Oligos, fragments: Fragments, channel: Channel) -> ReadBatch:
    """Each fragment from its 5' end."""
    tail = _Tail(to_codes(channel.fragmentation.tail_letters), *channel.fragmentation.tail_lengths)
    room = (2 * (fragments.ends - fragments.starts) + tail.most).sum()  # a base brings one insertion at most
    symbols, offsets = np.empty(room, np.uint8), np.zeros(len(oligos.numbers) + 1, np.int64)
    _write(oligos, fragments, _errors_of(channel), tail, symbols, offsets)
    return ReadBatch(symbols[: offsets[-1]], offsets)


def _errors_of(channel: Channel) -> _Errors:
    substitution, insertion, deletion = channel.shared_rates
    bursts = deletion / channel.mean_burst
    events = substitution + insertion + bursts
    shares = (substitution / events, (substitution + insertion) / events) if events else (0.0, 0.0)
    long_burst = channel.burst if channel.long_burst is None else channel.long_burst
    frays = float(channel.fragmentation.frayed_ends), gap_scale(1 - FRAYING)
    return _Errors(
        gap_scale(events / (1 - deletion + bursts)), *shares, float(channel.burst), float(long_burst), *frays
    )


@inline
def _frayed_bases(seed: np.uint64, side: int, errors: _Errors) -> int:
    state, draw = uniform(mix_word(seed) + u64(side))
    return 1 + geometric(state, errors.fray_scale, MOST_FRAYED - 1)[1] if draw <= errors.frayed_ends else 0


@inline
def _copy_with_errors(
    oligo: np.ndarray, start: int, end: int, errors: _Errors, state: np.uint64, into: np.ndarray
) -> int:
    """Returns the bases written. Errors are drawn from the oligo's start on, so that fragments agree on them."""
    at = written = 0
    while True:
        state, gap = geometric(state, errors.gap_scale, len(oligo))
        stretch = oligo[max(at, start) : min(at + gap, end)]
        for i in range(len(stretch)):
            into[u64(written + i)] = stretch[i]
        written += len(stretch)
        at += gap
        if at >= end:
            return written
        state, kind = uniform(state)
        state, draw = uniform(state)
        if kind > errors.inserted:
            going_on = errors.burst
            while draw <= going_on:
                at += 1
                going_on = errors.long_burst
                state, draw = uniform(state)
        elif at >= start and kind <= errors.substituted:
            into[written] = (oligo[at] + int(np.ceil(3 * draw))) & 3
            written += 1
        elif at >= start:
            into[written], into[written + 1] = int(np.ceil(4 * draw)) & 3, oligo[at]
            written += 2
        at += 1


@kernel
def _write(
    oligos: Oligos, fragments: Fragments, errors: _Errors, tail: _Tail, symbols: np.ndarray, offsets: np.ndarray
) -> None:
    for row in range(len(oligos.numbers)):
        length, into = oligos.lengths[row], symbols[offsets[row] :]
        oligo = oligos.codes[oligos.starts[row] : oligos.starts[row] + length]
        start, end = fragments.starts[row], fragments.ends[row]
        seed, reverse = fragments.molecule_seeds[row], fragments.reverse[row]
        if errors.frayed_ends:
            start = min(max(start, _frayed_bases(seed, reverse, errors)), end)
            end = max(min(end, length - _frayed_bases(seed, 1 - reverse, errors)), start)
        if reverse:
            written = _copy_with_errors(oligo, length - end, length - start, errors, seed, into)
            for i in range((written + 1) // 2):
                into[i], into[written - 1 - i] = into[written - 1 - i] ^ 3, into[i] ^ 3
        else:
            written = _copy_with_errors(oligo, start, end, errors, seed, into)
        state, extra = below(mix_word(~seed) + u64(2 * start + reverse), tail.most - tail.least + 1)
        for i in range(written, written + tail.least + extra):
            state, letter = below(state, len(tail.codes))
            into[i] = tail.codes[letter]
        offsets[row + 1] = offsets[row] + written + tail.least + extra
