"""Where strands break, which of their fragments are kept and read, and the bases that those hold.

No fragment is stored. A strand's fate, its errors and its tail follow from the run's key, its oligo and its number,
and are worked out anew for each read. So every read of a fragment shows the same.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import to_codes
from dnarchive.codes.splitmix import mix_word
from dnarchive.jit import inline, kernel, u64
from dnarchive.lab.channel import Channel
from dnarchive.lab.draws import below, gap_scale, geometric, uniform
from dnarchive.lab.origins import NO_ORIGIN, Traced
from dnarchive.reads.batch import ReadBatch

MOST_TRIES = 100_000  # for a fresh fragment, after which the strand is read whole; a valid channel needs far fewer

FRAYING = 0.63  # the chance that a frayed end lacks one base more
MOST_FRAYED = 9  # bases


class Breaks(NamedTuple):
    """A break is proposed at each base with one chance, and accepted by the kind of the base."""

    proposed: float
    gap_scale: float
    at_purine: float
    at_pyrimidine: float
    lost_bases: int  # at each break
    shortest: int
    surely_kept: int
    keeps_ends: bool
    strands: int  # of a molecule


class SourceOligos(NamedTuple):
    """Some oligos of the pool: their numbers, and where in `codes` each lies."""

    numbers: np.ndarray
    codes: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray


class Stock(NamedTuple):
    """What a sample holds of each oligo of the pool."""

    key: int
    molecules: np.ndarray
    most_kept: np.ndarray  # the most fragments that any one of its strands leaves
    next_unread: np.ndarray  # strand × most_kept + fragment, where each is read once


class SampledFragments(NamedTuple):
    """One for each of some `SourceOligos`. Places count along the strand that it is from."""

    starts: np.ndarray
    ends: np.ndarray
    reverse: np.ndarray
    molecule_seeds: np.ndarray  # the same for all fragments of a molecule

    @staticmethod
    def empty(count: int) -> "SampledFragments":
        starts, ends, reverse = np.zeros((3, count), np.int64)
        return SampledFragments(starts, ends, reverse, np.zeros(count, np.uint64))


def breaks_of(channel: Channel) -> Breaks:
    fragmentation = channel.fragmentation
    purines = fragmentation.purine_share
    favoured = max(purines, 1 - purines)
    proposed = 2.0 * channel.breakage * favoured
    accepted = purines / favoured, (1 - purines) / favoured
    lost = int(fragmentation.loses_base)
    keeps_ends, strands = bool(fragmentation.keeps_ends), channel.sampling.strands
    return Breaks(proposed, gap_scale(proposed), *accepted, lost, *fragmentation.ramp, keeps_ends, strands)


@inline
def _accepted(oligo: np.ndarray, reverse: int, at: int, breaks: Breaks) -> float:
    code = oligo[len(oligo) - 1 - at if reverse else at]
    return breaks.at_purine if code & 1 == reverse else breaks.at_pyrimidine  # A and G have the even codes


@inline
def _kept_chance(length: int, breaks: Breaks) -> float:
    return min(1.0, (length - breaks.shortest + 1) / (breaks.surely_kept - breaks.shortest + 1))


@inline
def _is_readable(start: int, end: int, length: int, breaks: Breaks) -> bool:
    return breaks.keeps_ends or 0 < start <= end < length


@inline
def _next_break(oligo: np.ndarray, reverse: int, start: int, breaks: Breaks, state: np.uint64) -> tuple[np.uint64, int]:
    """The next state, and where the fragment that begins at `start` ends."""
    at = start
    while True:
        state, gap = geometric(state, breaks.gap_scale, len(oligo))
        at += gap
        if at >= len(oligo):
            return state, len(oligo)
        state, draw = uniform(state)
        if draw <= _accepted(oligo, reverse, at, breaks):
            return state, at + 1 - breaks.lost_bases
        at += 1


@inline
def _strand(key: int, oligo: int, strand: int, breaks: Breaks) -> tuple[np.uint64, int]:
    """The seed of the strand's molecule, and whether the strand is the reverse one."""
    seed = mix_word(mix_word(u64(key) + u64(oligo)) + u64(strand // breaks.strands))
    return seed, strand & 1 if breaks.strands == 2 else int(np.int64(seed & u64(1)))


@inline
def _walk(oligo: np.ndarray, seed: np.uint64, reverse: int, wanted: int, breaks: Breaks) -> tuple[int, int, int]:
    """Count a strand's kept fragments, up to number `wanted`. Also gives that one's start and end, or 0 and 0."""
    state, start, kept = seed + u64(1 + reverse), 0, 0
    while start + breaks.shortest <= len(oligo):
        state, end = _next_break(oligo, reverse, start, breaks, state)
        state, draw = uniform(state)
        if draw <= _kept_chance(end - start, breaks) and _is_readable(start, end, len(oligo), breaks):
            if kept == wanted:
                return kept, start, end
            kept += 1
        start = end + breaks.lost_bases
    return kept, 0, 0


@kernel
def count_fragments(oligos: SourceOligos, stock: Stock, breaks: Breaks, counts: np.ndarray) -> None:
    """Fill in these oligos' kept fragments in `counts`, and their `stock.most_kept`."""
    for row, number in enumerate(oligos.numbers):
        oligo = oligos.codes[oligos.starts[row] : oligos.starts[row] + oligos.lengths[row]]
        for strand in range(stock.molecules[number] * breaks.strands):
            seed, reverse = _strand(stock.key, number, strand, breaks)
            kept = _walk(oligo, seed, reverse, -1, breaks)[0]
            counts[number] += kept
            stock.most_kept[number] = max(stock.most_kept[number], kept)


@kernel
def pick_from_stock(
    oligos: SourceOligos, stock: Stock, breaks: Breaks, once: bool, seed: int, picked: SampledFragments
) -> None:
    """Any kept fragment of each oligo, all alike likely, or with `once` the next one. There must be one.

    Every strand has `most_kept` slots, and slots are tried until one holds a fragment.
    """
    state = u64(seed)
    for row, number in enumerate(oligos.numbers):
        oligo = oligos.codes[oligos.starts[row] : oligos.starts[row] + oligos.lengths[row]]
        slots, end = int(stock.most_kept[number]), 0
        while not end:
            if once:
                slot = int(stock.next_unread[number])
                stock.next_unread[number] += 1
            else:
                state, slot = below(state, stock.molecules[number] * breaks.strands * slots)
            molecule, reverse = _strand(stock.key, number, slot // slots, breaks)
            _, start, end = _walk(oligo, molecule, reverse, slot % slots, breaks)
        picked.starts[row], picked.ends[row] = start, end
        picked.reverse[row], picked.molecule_seeds[row] = reverse, molecule


@kernel
def pick_fresh(oligos: SourceOligos, breaks: Breaks, seed: int, picked: SampledFragments) -> None:
    """A kept fragment of a new molecule of each oligo, as from a sample without end.

    One fragment starts at the strand's start and one after each break, so a start is drawn by those weights.
    """
    state = u64(seed)
    for row in range(len(oligos.numbers)):
        length = oligos.lengths[row]
        oligo = oligos.codes[oligos.starts[row] : oligos.starts[row] + length]
        state, picked.reverse[row] = below(state, 2)
        picked.starts[row], picked.ends[row], picked.molecule_seeds[row] = 0, length, mix_word(~state)
        last_start = length - breaks.shortest
        for _ in range(MOST_TRIES if last_start >= 0 else 0):
            state, reverse = below(state, 2)
            state, draw = uniform(state)
            start = 0
            if draw * (1 + last_start * breaks.proposed) > 1:
                state, at = below(state, last_start)
                state, draw = uniform(state)
                if draw > _accepted(oligo, reverse, at, breaks):
                    continue
                start = at + 1
            state, end = _next_break(oligo, reverse, start, breaks, state)
            state, draw = uniform(state)
            is_kept = draw * _kept_chance(length, breaks) <= _kept_chance(end - start, breaks)
            if is_kept and _is_readable(start, end, length, breaks):
                picked.starts[row], picked.ends[row], picked.reverse[row] = start, end, reverse
                break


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


def fragment_bases(oligos: SourceOligos, fragments: SampledFragments, channel: Channel, traces: bool) -> ReadBatch:
    """Each fragment from its 5' end."""
    tail = _Tail(to_codes(channel.fragmentation.tail_letters), *channel.fragmentation.tail_lengths)
    room = (2 * (fragments.ends - fragments.starts) + tail.most).sum()  # a base brings one insertion at most
    symbols, offsets = np.empty(room, np.uint8), np.zeros(len(oligos.numbers) + 1, np.int64)
    origins = np.full(room * traces, NO_ORIGIN, np.int64)
    _write(oligos, fragments, _errors_of(channel), tail, symbols, offsets, origins)
    symbols = symbols[: offsets[-1]]
    return Traced(symbols, offsets, origins[: offsets[-1]]) if traces else ReadBatch(symbols, offsets)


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
    oligo: np.ndarray, start: int, end: int, errors: _Errors, state: np.uint64, into: np.ndarray, origins: np.ndarray
) -> int:
    """Returns the bases written. Errors are drawn from the oligo's start on, so that fragments agree on them.

    Unless `origins` is empty, it gets those of the oligo's bases. An inserted base's is left as it is.
    """
    at = written = 0
    while True:
        state, gap = geometric(state, errors.gap_scale, len(oligo))
        stretch = oligo[max(at, start) : min(at + gap, end)]
        for i in range(len(stretch)):
            into[u64(written + i)] = stretch[i]
        if len(origins):
            for i in range(len(stretch)):
                origins[written + i] = 2 * (max(at, start) + i)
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
        if len(origins) and at >= start and kind <= errors.inserted:
            origins[written - 1] = 2 * at
        at += 1


@kernel
def _write(
    oligos: SourceOligos,
    fragments: SampledFragments,
    errors: _Errors,
    tail: _Tail,
    symbols: np.ndarray,
    offsets: np.ndarray,
    all_origins: np.ndarray,
) -> None:
    for row in range(len(oligos.numbers)):
        length, into, origins = oligos.lengths[row], symbols[offsets[row] :], all_origins[offsets[row] :]
        oligo = oligos.codes[oligos.starts[row] : oligos.starts[row] + length]
        start, end = fragments.starts[row], fragments.ends[row]
        seed, reverse = fragments.molecule_seeds[row], fragments.reverse[row]
        if errors.frayed_ends:
            start = min(max(start, _frayed_bases(seed, reverse, errors)), end)
            end = max(min(end, length - _frayed_bases(seed, 1 - reverse, errors)), start)
        if reverse:
            written = _copy_with_errors(oligo, length - end, length - start, errors, seed, into, origins)
            for i in range((written + 1) // 2):
                into[i], into[written - 1 - i] = into[written - 1 - i] ^ 3, into[i] ^ 3
            for i in range((written + 1) // 2 if len(origins) else 0):
                origins[i], origins[written - 1 - i] = origins[written - 1 - i] ^ 1, origins[i] ^ 1
        else:
            written = _copy_with_errors(oligo, start, end, errors, seed, into, origins)
        state, extra = below(mix_word(~seed) + u64(2 * start + reverse), tail.most - tail.least + 1)
        for i in range(written, written + tail.least + extra):
            state, letter = below(state, len(tail.codes))
            into[i] = tail.codes[letter]
        offsets[row + 1] = offsets[row] + written + tail.least + extra
