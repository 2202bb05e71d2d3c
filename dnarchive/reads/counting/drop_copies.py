"""A read that comes again is left out: one with the same name, and the same bases unless the name alone tells."""

from collections.abc import Iterator

import numpy as np

from dnarchive.bases import BASE_MASK
from dnarchive.jit import kernel
from dnarchive.reads.opening.shelves import Shelves
from dnarchive.reads.pairing.read_names import FIRST, NamedReads, are_among

MIN_STRETCH = 20  # under names that are only numbers, two runs of one pool have some reads in common by chance
MAX_WHOLE = 1 << 20  # fingerprints in memory, until a copy shows
SENTINEL_MASK = np.uint64(63)  # past that, one in 64 stands guard, and all go to disk
_WEIGHTS = np.random.default_rng(0).integers(0, 1 << 32, 256, np.uint32) | np.uint32(1)


class CopyFilter:
    def __init__(self, by_name: bool, several_sources: bool) -> None:
        self.dropped = 0
        self._by_name, self._several_sources = by_name, several_sources
        self._seen = Fingerprints()

    def close(self) -> None:
        self._seen.close()

    def first_sightings(self, chunks: Iterator[NamedReads]) -> Iterator[NamedReads]:
        """Of one source's reads."""
        names_tell = None
        for chunk in filter(None, chunks):
            style = chunk.style
            if names_tell is None:  # not if reads are named after their oligo, or all alike
                names_tell = style.unique or (self._several_sources and style.named and _are_distinct(chunk))
            if names_tell:
                is_copy = self._seen.add(fingerprints(chunk, with_bases=not (style.unique and self._by_name)))
                is_copy = is_copy if style.unique else _long_stretches(is_copy)
                self.dropped += int(is_copy.sum())
                chunk = chunk.where(~is_copy)
            yield chunk


def fingerprints(named: NamedReads, with_bases: bool) -> np.ndarray:
    """Qualities play no part, since a copy may have lost them."""
    prints = named.keys + (named.marks > FIRST)
    if with_bases:
        _mix_in_bases(named.reads.symbols, named.reads.offsets, prints)
    prints *= np.uint64(0x9E3779B97F4A7C15)
    return prints ^ prints >> np.uint64(32)


def _are_distinct(named: NamedReads) -> bool:
    return len(np.unique(fingerprints(named, with_bases=False))) > 0.9 * len(named)


def _long_stretches(flags: np.ndarray) -> np.ndarray:
    if flags.all() or not flags.any():
        return flags
    stretch = np.cumsum(~flags)
    return flags & (np.bincount(stretch, flags)[stretch] >= MIN_STRETCH)


class Fingerprints:
    """Sorted arrays, each over twice as long as the next. Unless all stay `in_memory`, lone copies may be missed."""

    def __init__(self, in_memory: bool = False) -> None:
        self._levels: list[np.ndarray] = []
        self._on_disk = Shelves[np.ndarray]()
        self._has_copies = in_memory

    def close(self) -> None:
        self._on_disk.close()

    def add(self, prints: np.ndarray) -> np.ndarray:
        """Gives whether each was there already."""
        distinct, first_places = np.unique(prints, return_index=True)
        if self._on_disk and self._holds(_sentinels(distinct)).any():
            self._levels = [np.sort(np.concatenate(list(self._on_disk.take())))]
            self._has_copies = True
        is_new = np.ones(len(distinct), bool) if self._on_disk else ~self._holds(distinct)
        self._has_copies = self._has_copies or not is_new.all()
        self._keep(distinct[is_new])
        is_copy = np.ones(len(prints), bool)
        is_copy[first_places[is_new]] = False
        return is_copy

    def _holds(self, prints: np.ndarray) -> np.ndarray:
        found = np.zeros(len(prints), bool)
        for level in self._levels:
            found |= are_among(prints, level)
        return found

    def _keep(self, prints: np.ndarray) -> None:
        if not (self._on_disk or self._has_copies) and sum(map(len, self._levels)) > MAX_WHOLE:
            self._on_disk.add(np.concatenate(self._levels))
            self._levels = [_sentinels(level) for level in self._levels]
        if self._on_disk:
            self._on_disk.add(prints)
            prints = _sentinels(prints)
        while self._levels and len(self._levels[-1]) <= 2 * len(prints):
            prints = np.sort(np.concatenate([self._levels.pop(), prints]), kind="stable")
        self._levels.append(prints)


def _sentinels(prints: np.ndarray) -> np.ndarray:
    return prints[prints & SENTINEL_MASK == 0]


@kernel
def _mix_in_bases(symbols: np.ndarray, offsets: np.ndarray, prints: np.ndarray) -> None:
    """A weighted sum for each 256 bases, which the compiler vectorises."""
    for read in range(len(prints)):
        for start in range(offsets[read], offsets[read + 1], len(_WEIGHTS)):
            bases, total = symbols[start : min(start + len(_WEIGHTS), offsets[read + 1])], np.uint32(0)
            for i in range(len(bases)):
                total = np.uint32(total + np.uint32(_WEIGHTS[i] * np.uint32((bases[i] & BASE_MASK) + 1)))
            prints[read] = prints[read] * np.uint64(0x100000001B3) + np.uint64(total)
