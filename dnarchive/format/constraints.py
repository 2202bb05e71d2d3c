"""What a payload must not hold, and the bit-parallel screen that checks it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dnarchive.bases import LETTERS, reverse_complement, to_codes, to_letters
from dnarchive.codes.kmers import kmer_bits, kmers_of
from dnarchive.errors import DnarchiveError
from dnarchive.format.hazards import Hazards
from dnarchive.jit import inline, kernel, u64

MAX_RUN = 4  # a promise of the format: decoders prune on it
GC_RANGE = (0.40, 0.60)
PRIMER_END = 12  # a primer misprimes where its last bases recur, so payloads hold no copy of this many
MIN_PRIMER_END = 8  # a shorter primer would rule out too many payloads
MAX_MOTIF = 63  # fits one word of the screen

IUPAC = {
    "A": "A", "C": "C", "G": "G", "T": "T", "R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC",
    "B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG", "N": "ACGT",
}  # fmt: skip


class Screen(NamedTuple):
    """Shift-and automata, several motifs in each 64-bit word."""

    masks: np.ndarray  # int64 (words, 4): the motif letters that each base matches
    marks: np.ndarray  # int64 (words, 3): first letters, last letters, and the state after the left primer
    right: np.ndarray  # uint8: the bases after the payload
    least_gc: int
    most_gc: int
    ends: np.ndarray  # uint8: a bit for each PRIMER_END bases that end another primer in the tube; empty if none do
    before: int  # the bases before the payload, as such a word


@dataclass(frozen=True)
class Constraints:
    left: str = ""  # the letters before the payload
    right: str = ""
    max_run: int = MAX_RUN
    gc: tuple[float, float] = GC_RANGE
    avoid: tuple[str, ...] = ()  # IUPAC motifs of both strands
    neighbours: tuple[str, ...] = field(default=(), repr=False)  # the primers of other archives in the tube

    def __post_init__(self) -> None:
        if not 2 <= self.max_run <= MAX_RUN:
            raise DnarchiveError(f"--max-run can only tighten the format's limit: give 2 to {MAX_RUN}.")
        if not GC_RANGE[0] <= self.gc[0] <= self.gc[1] <= GC_RANGE[1]:
            raise DnarchiveError("--gc can only tighten the format's range: give one within 40-60, such as 45-55.")
        for motif in self.avoid:
            if len(motif) > MAX_MOTIF:
                raise DnarchiveError(f"The motif {motif} is too long. Give a part of it, of at most {MAX_MOTIF} bases.")
            for primer in self.left, self.right:
                if any(_matches(motif, primer[start:]) for start in range(len(primer))):
                    raise DnarchiveError(
                        f"The primer site {primer} holds {motif}, which --avoid forbids. Choose other --primers."
                    )

    def screen(self, length: int) -> Screen:
        ends = [self.left[-PRIMER_END:], self.right[:PRIMER_END]]
        ends += [to_letters(reverse_complement(to_codes(end))) for end in ends]
        runs = [letter * (self.max_run + 1) for letter in LETTERS]
        motifs = dict.fromkeys([*runs, *(end for end in ends if len(end) >= MIN_PRIMER_END), *self.avoid])
        words: list[list[str]] = [[]]
        for motif in motifs:
            if sum(map(len, words[-1])) + len(motif) > MAX_MOTIF:
                words.append([])
            words[-1].append(motif)
        masks, marks = zip(*(self._automaton(word) for word in words), strict=True)
        least, most = np.ceil(self.gc[0] * length - 1e-9), np.floor(self.gc[1] * length + 1e-9)
        automata = np.array(masks, np.int64), np.array(marks, np.int64)
        before = int(kmers_of(to_codes(self.left.rjust(PRIMER_END, "A")), PRIMER_END)[-1])
        return Screen(*automata, to_codes(self.right), int(least), int(most), _ends_of(self.neighbours), before)

    def hazards(self, length: int) -> Hazards:
        return Hazards.of(self.left, self.right, length)

    def _automaton(self, motifs: Sequence[str]) -> tuple[list[int], list[int]]:
        letters = "".join(motifs)
        masks = [sum((base in IUPAC[letter]) << place for place, letter in enumerate(letters)) for base in LETTERS]
        stops = np.cumsum([len(motif) for motif in motifs]).tolist()
        firsts, lasts = sum(1 << start for start in [0, *stops[:-1]]), sum(1 << stop - 1 for stop in stops)
        state = 0
        for base in self.left:
            state = (state << 1 | firsts) & masks[LETTERS.index(base)]
        return masks, [firsts, lasts, state]


@lru_cache(maxsize=4)
def _ends_of(primers: tuple[str, ...]) -> np.ndarray:
    ends = "".join(primer[-PRIMER_END:] for primer in primers if len(primer) >= PRIMER_END)
    return kmer_bits([to_codes(ends).reshape(-1, PRIMER_END)], PRIMER_END) if ends else np.zeros(0, np.uint8)


def _matches(motif: str, letters: str) -> bool:
    return len(letters) >= len(motif) and all(base in IUPAC[want] for want, base in zip(motif, letters, strict=False))


@kernel
def passes(payload: np.ndarray, screen: Screen) -> bool:
    """Whether GC is in range, and no motif touches the payload, primer junctions included."""
    masks, marks, right, least_gc, most_gc, ends, before = screen
    gc = 0
    for i in range(len(payload)):
        gc += (payload[i] ^ payload[i] >> 1) & 1
    if not least_gc <= gc <= most_gc:
        return False
    for word in range(len(masks)):
        firsts, lasts, state = marks[word, 0], marks[word, 1], marks[word, 2]
        for i in range(len(payload)):
            state = (state << 1 | firsts) & masks[word, payload[i]]
            if state & lasts:
                return False
        for i in range(len(right)):
            state = state << 1 & masks[word, right[i]]
            if state & lasts:
                return False
    for i in range(len(payload) + min(len(right), PRIMER_END - 1) if len(ends) else 0):
        before = (before << 2 | (payload[i] if i < len(payload) else right[i - len(payload)])) & (4**PRIMER_END - 1)
        if ends[u64(before >> 3)] >> (before & 7) & 1:
            return False
    return True


@inline
def too_long_runs(packed: np.uint64) -> np.uint64:
    """A bit for each run of more than MAX_RUN within 32 packed bases."""
    changes = packed ^ packed >> u64(2)
    repeats = ~(changes | changes >> u64(1)) & u64(0x1555555555555555)
    runs = repeats
    for step in range(1, MAX_RUN):
        runs &= repeats >> u64(2 * step)
    return runs


@kernel
def count_passing(payloads: np.ndarray, screen: Screen) -> int:
    count = 0
    for number in range(len(payloads)):
        count += passes(payloads[number], screen)
    return count
