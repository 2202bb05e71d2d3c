"""A Levenshtein-marker code with the published properties of DNA-LM (Yan, Liang and Wu).

A segment is: k message symbols, a parity symbol, the marker, and ceil(log2 k) + 1 check symbols. The check holds a
Levenshtein syndrome for the message's high bits and one for its low bits. After one edit, the marker's place tells
whether the message lost or gained a symbol, and the parity tells whether one was changed.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from dnarchive.errors import DnarchiveError

MARKER = bytes([0, 1, 2, 3])  # no single edit makes it look shifted unless the check is shifted too
RESYNC_REACH = 6  # bases searched on each side for a lost marker; each is a 1 in 256 chance of a false one


class DnaLmCode:
    def __init__(self, segments: int, segment: int) -> None:
        """`segments` segments that carry `segment` message symbols each."""
        if segments < 1 or segment < 2:
            raise DnarchiveError("DNA-LM needs at least one segment of two symbols. Give larger numbers.")
        self.segments, self.segment = segments, segment
        self._check = (segment - 1).bit_length() + 1
        self._span = segment + 1 + len(MARKER) + self._check
        self.length = segments * self._span

    def encode(self, data: np.ndarray) -> np.ndarray:
        """Data symbols (n, segments × segment) to words (n, length)."""
        messages = data.astype(np.uint8).reshape(-1, self.segment)
        words = b"".join(self._encode_segment(message.tobytes()) for message in messages)
        return np.frombuffer(words, np.uint8).reshape(len(data), self.length).copy()

    def decode(self, reads: Sequence[np.ndarray]) -> np.ndarray:
        messages = b"".join(self._decode_read(read.astype(np.uint8).tobytes()) for read in reads)
        return np.frombuffer(messages, np.uint8).reshape(len(reads), self.segments * self.segment).copy()

    def _encode_segment(self, message: bytes) -> bytes:
        high, low = (_moment(row) % (2 * self.segment) for row in _rows(message))
        check = bytes(2 * (high >> bit & 1) + (low >> bit & 1) for bit in range(self._check))
        return message + bytes([-sum(message) % 4]) + MARKER + check

    def _decode_read(self, read: bytes) -> bytes:
        """An edit in a check leaves the segment's end in doubt, so each end goes on, with its edits and messages."""
        parses = {0: (0, b"")}
        for _ in range(self.segments):
            parses = self._extend(read, parses) or self._resynchronise(read, parses)
        return min(parses.items(), key=lambda parse: parse[1][0] + abs(len(read) - parse[0]))[1][1]

    def _extend(self, read: bytes, parses: dict[int, tuple[int, bytes]]) -> dict[int, tuple[int, bytes]]:
        """The parses that one more segment with at most one edit continues, by where they end."""
        longer: dict[int, tuple[int, bytes]] = {}
        for start, (edits, messages) in sorted(parses.items(), key=lambda parse: parse[1][0]):
            received = read[start : start + self._span + 1]
            message = self._correct(received.ljust(self._span + 1, b"\0"))
            word = self._encode_segment(message)
            for size in range(self._span - 1, len(received) + 1):
                total = edits + (received[:size] != word)
                if _within_one_edit(received[:size], word) and total < longer.get(start + size, (total + 1,))[0]:
                    longer[start + size] = total, messages + message
            if received.startswith(word):
                break
        return longer

    def _resynchronise(self, read: bytes, parses: dict[int, tuple[int, bytes]]) -> dict[int, tuple[int, bytes]]:
        """Step to the nearest marker. Unless a segment decodes there, pass the message on as it was read."""
        start, (edits, messages) = min(parses.items(), key=lambda parse: parse[1][0])
        shifts = sorted(range(max(-start - self.segment, -RESYNC_REACH), RESYNC_REACH + 1), key=abs)
        shift = next((shift for shift in shifts if read.startswith(MARKER, start + shift + self.segment + 1)), 0)
        if shift and start + shift >= 0 and (found := self._extend(read, {start + shift: (edits, messages)})):
            return found
        messages += read[start : start + self.segment].ljust(self.segment, b"\0")
        return {start + shift + self._span + slip: (edits + abs(slip), messages) for slip in (0, -1, 1)}

    def _correct(self, received: bytes) -> bytes:
        """The message of a segment that starts here. It is right if the segment has at most one edit."""
        k = self.segment
        shift = next((shift for shift in (0, -1, 1) if received.startswith(MARKER, k + 1 + shift)), None)
        if shift is None or (shift == 0 and sum(received[: k + 1]) % 4 == 0):
            return received[:k]
        check = received[self._span - self._check + shift : self._span + shift]
        syndromes = (sum(bit << place for place, bit in enumerate(row)) for row in _rows(check))
        high, low = (_repair(*pair, k) for pair in zip(_rows(received[: k + shift]), syndromes, strict=True))
        return bytes(2 * a + b for a, b in zip(high, low, strict=True))


def _rows(symbols: bytes) -> tuple[list[int], list[int]]:
    return [symbol >> 1 for symbol in symbols], [symbol & 1 for symbol in symbols]


def _moment(row: Iterable[int]) -> int:
    return sum(place for place, bit in enumerate(row, 1) if bit)


def _repair(row: list[int], syndrome: int, k: int) -> list[int]:
    """Levenshtein's decoder: the k bits, one edit from `row`, whose moment is `syndrome` modulo 2k."""
    missing, ones_on = (syndrome - _moment(row)) % (2 * k), sum(row)
    for at, bit in enumerate([*row, 0]):
        if len(row) < k:
            if missing in (ones_on, ones_on + at + 1):
                return [*row[:at], int(missing != ones_on), *row[at:]]
        elif len(row) > k:
            if at <= k and (missing + ones_on + at * bit) % (2 * k) == 0:
                return row[:at] + row[at + 1 :]
        elif at < k and missing == (1 - 2 * bit) * (at + 1) % (2 * k):
            return [*row[:at], 1 - bit, *row[at + 1 :]]
        ones_on -= bit
    return [*row, 0][:k]


def _within_one_edit(a: bytes, b: bytes) -> bool:
    same = next((at for at, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
    return a[same + (len(a) >= len(b)) :] == b[same + (len(b) >= len(a)) :]
