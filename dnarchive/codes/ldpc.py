"""LDPC codes laid over the free bits of a marker template, and the banded graphs that the profiles use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dnarchive.bases import to_codes
from dnarchive.codes.checked_arrays import checked_array, checked_offsets
from dnarchive.codes.markers import FREE, bits_to_symbols, symbols_to_bits
from dnarchive.codes.splitmix import stream
from dnarchive.errors import DnarchiveError

MAX_WINDOW = 60  # the tree search keeps the open checks of a banded graph in one 64-bit word


@dataclass(frozen=True, eq=False)
class InnerCode:
    """Words of 2L bits that fit `template`, and in which the bits of check c sum to `parity[c]` modulo 2."""

    template: np.ndarray  # int8 (2L,)
    check_starts: np.ndarray  # int32 (checks + 1,): check c is check_bits[check_starts[c]:check_starts[c + 1]]
    check_bits: np.ndarray  # int32: places in the word, ascending within a check
    parity: np.ndarray  # uint8 (checks,)

    def __post_init__(self) -> None:
        template = checked_array("template", self.template, np.int8, (None,), FREE, 1)
        if len(template) % 2 or not len(template):
            raise DnarchiveError(f"`template` has {len(template)} bits. Give two for each symbol, and at least two.")
        bits = checked_array("check_bits", self.check_bits, np.int32, (None,), 0, len(template) - 1)
        starts = checked_offsets("check_starts", self.check_starts, np.int32, len(bits))
        parity = checked_array("parity", self.parity, np.uint8, (len(starts) - 1,), 0, 1)
        vars(self).update(template=template, check_starts=starts, check_bits=bits, parity=parity)

    @staticmethod
    def over(template: np.ndarray, checks: Sequence[Sequence[int]]) -> "InnerCode":
        """Each check lists its bits by their rank among the template's free bits."""
        free = np.flatnonzero(checked_array("template", template, np.int8, (None,), FREE, 1) == FREE)
        ranks = [bit for check in checks for bit in sorted(check)]
        bits = free[checked_array("checks", ranks, np.int64, (None,), -len(free), len(free) - 1)]
        return InnerCode(template, np.cumsum([0, *map(len, checks)]), bits, np.zeros(len(checks), np.uint8))

    def coset(self, parity: np.ndarray) -> "InnerCode":
        return replace(self, parity=np.array(parity))

    def through(self, word: str | np.ndarray) -> "InnerCode":
        """With the marker bits and the coset that make `word` one of its words, so that any real oligo can be."""
        symbols = word
        if isinstance(word, str) or hasattr(word, "reverse_complement"):  # as Biopython's sequences and records have
            symbols = to_codes(str(getattr(word, "seq", word)))
            if len(symbols) != self.length or symbols.max() > 3:
                raise DnarchiveError(
                    f"`word` is not {self.length} of the bases A, C, G and T, as the code's words are."
                )
        bits = symbols_to_bits(checked_array("word", symbols, np.uint8, (self.length,), 0, 3))
        template = np.where(self.template == FREE, FREE, bits.astype(np.int8))
        return replace(self, template=template, parity=self.matrix @ bits & 1)

    @property
    def length(self) -> int:
        """In symbols."""
        return len(self.template) // 2

    @cached_property
    def matrix(self) -> np.ndarray:
        """The parity-check matrix, shape (checks, 2L)."""
        matrix = np.zeros((len(self.parity), len(self.template)), np.uint8)
        matrix[np.repeat(np.arange(len(self.parity)), np.diff(self.check_starts)), self.check_bits] = 1
        return matrix

    @cached_property
    def _solved(self) -> tuple[np.ndarray, np.ndarray]:
        """Gauss-Jordan from the right: the place of each parity bit, and its row (2L + 1,) with the parity last."""
        rows = np.concatenate([self.matrix, self.parity[:, None]], axis=1)
        places, kept = [], []
        for check, row in enumerate(rows):
            if row[:-1].any():
                place = np.flatnonzero(row[:-1])[-1]
                others = np.flatnonzero(rows[:, place])
                rows[others[others != check]] ^= row
                places.append(place)
                kept.append(check)
        return np.array(places, np.int64), rows[kept]

    @cached_property
    def message_places(self) -> np.ndarray:
        """Where the message's bits stand in a word: the free bits that no check determines."""
        free = self.template == FREE
        free[self._solved[0]] = False
        return np.flatnonzero(free)

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """Message bits (n, k) to symbols (n, L)."""
        messages = checked_array("messages", messages, np.uint8, (None, len(self.message_places)), 0, 1)
        places, rows = self._solved
        words = np.tile(np.maximum(self.template, 0).astype(np.uint8), (len(messages), 1))
        words[:, self.message_places] = messages
        sums = messages.astype(np.float32) @ rows[:, self.message_places].T.astype(np.float32)
        words[:, places] = sums.astype(np.int64) + rows[:, -1] & 1
        return bits_to_symbols(words)


def banded_graph(bits: int, checks: int, weight: int, window: int, tail: int) -> list[list[int]]:
    """Checks that close one after another along the word, so that a search from the left meets them early.

    The last `tail` checks close on the last bits, and the others at even steps before them. Each bit joins
    `weight` of the `window` checks that close next: the very next one, then those that make the fewest 4-cycles.
    """
    spread = checks - tail
    closes = [(check + 1) * (bits - tail) // spread - 1 for check in range(spread)] + [*range(bits - tail, bits)]
    members: list[list[int]] = [[] for _ in range(checks)]
    shared = [[0] * checks for _ in range(checks)]  # bits that two checks have in common
    draws = stream(bits << 16 | checks)
    first = 0
    for bit in range(bits):
        first += closes[first] < bit
        chosen = [first]
        others = list(range(first + 1, min(first + window, checks)))
        cycles = [0] * len(others)
        while others and len(chosen) < weight:
            with_last = shared[chosen[-1]]
            cycles = [count + with_last[other] for other, count in zip(others, cycles, strict=True)]
            least = min(cycles)
            fewest = [other for other, count in zip(others, cycles, strict=True) if count == least]
            chosen.append(fewest[next(draws) % len(fewest)])
            place = others.index(chosen[-1])
            del others[place], cycles[place]
        for check in chosen:
            members[check].append(bit)
            for other in chosen:
                shared[check][other] += 1
    return members
