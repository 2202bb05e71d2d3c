"""Where strands break, and which of their fragments are kept and read.

No fragment is stored. A strand's fate follows from the run's key, its oligo and its number, and is worked out anew
for each read.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.splitmix import mix_word
from dnarchive.jit import inline, kernel, u64
from dnarchive.lab.channel import Channel
from dnarchive.lab.draws import below, gap_scale, geometric, uniform

MOST_TRIES = 100_000  # for a fresh fragment, after which the strand is read whole; a valid channel needs far fewer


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


class Oligos(NamedTuple):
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


class Fragments(NamedTuple):
    """One for each of some `Oligos`. Places count along the strand that it is from."""

    starts: np.ndarray
    ends: np.ndarray
    reverse: np.ndarray
    molecule_seeds: np.ndarray  # the same for all fragments of a molecule

    @staticmethod
    def empty(count: int) -> "Fragments":
        starts, ends, reverse = np.zeros((3, count), np.int64)
        return Fragments(starts, ends, reverse, np.zeros(count, np.uint64))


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
def count_fragments(oligos: Oligos, stock: Stock, breaks: Breaks, counts: np.ndarray) -> None:
    """Fill in these oligos' kept fragments in `counts`, and their `stock.most_kept`."""
    for row, number in enumerate(oligos.numbers):
        oligo = oligos.codes[oligos.starts[row] : oligos.starts[row] + oligos.lengths[row]]
        for strand in range(stock.molecules[number] * breaks.strands):
            seed, reverse = _strand(stock.key, number, strand, breaks)
            kept = _walk(oligo, seed, reverse, -1, breaks)[0]
            counts[number] += kept
            stock.most_kept[number] = max(stock.most_kept[number], kept)


@kernel
def pick_from_stock(oligos: Oligos, stock: Stock, breaks: Breaks, once: bool, seed: int, picked: Fragments) -> None:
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
def pick_fresh(oligos: Oligos, breaks: Breaks, seed: int, picked: Fragments) -> None:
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
