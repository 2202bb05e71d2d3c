"""From an index and a row of data to a payload, and back: checksum, whitening, LDPC and half-markers.

The message is seed, checksum, index and data, most significant bit first. Kernels hold it as 16-bit words, with
the first three fields at the end of four header words.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNPACKED
from dnarchive.codes.erasures import Solver
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.markers import FREE
from dnarchive.codes.splitmix import mix, mix_word, stream
from dnarchive.format.constraints import Screen, passes
from dnarchive.format.profile import SYMBOL_BITS, Profile, inner_code
from dnarchive.jit import i64, inline, kernel, u64

_HEADER_WORDS = 4


class Parsed(NamedTuple):
    valid: np.ndarray  # bool (n,): the payload is a codeword, and its checksum holds
    indices: np.ndarray  # int64 (n,)
    rows: np.ndarray  # uint16 (n, columns)


class _Header(NamedTuple):
    """The key that masks a message's fields, and the sizes of the first three."""

    key: np.uint64
    seed_bits: np.uint64
    checksum_bits: np.uint64
    index_bits: np.uint64


class _Messages(NamedTuple):
    """Still masked."""

    fields: np.ndarray  # uint64 (n,): seed, checksum and index
    columns: np.ndarray  # uint16 (n, columns)


class _Generator(NamedTuple):
    """A codeword is an XOR of these, at 32 bases to a uint64."""

    zero: np.ndarray  # the word of the zero message
    table: np.ndarray  # what each value of each message byte adds to it


class _EncodeSpace(NamedTuple):
    message: np.ndarray  # uint16
    word: np.ndarray  # uint64: the codeword, packed
    letters: np.ndarray  # uint32: the same, a byte a base


class OligoCode:
    """A profile under one key. The key picks the LDPC coset, the checksum and the whitening, so keys do not mix."""

    def __init__(self, profile: Profile, key: int) -> None:
        self.profile = profile
        self._key = key
        self._header = _Header(u64(key), u64(profile.seed_bits), u64(profile.checksum_bits), u64(profile.index_bits))

    @cached_property
    def inner(self) -> InnerCode:
        parity = np.array([draw & 1 for draw in islice(stream(self._key), self.profile.checks)])
        return inner_code(self.profile.length, self.profile.period, self.profile.checks).coset(parity)

    def encode(self, index: np.ndarray, rows: np.ndarray, screen: Screen) -> tuple[np.ndarray, np.ndarray]:
        """Payloads (n, L), and for each whether some seed made it pass the screen."""
        attempts = np.zeros(len(rows), np.int64)
        return self._encode_from(index, rows, screen, attempts), attempts >= 0

    def encodings(self, index: np.ndarray, rows: np.ndarray, screen: Screen) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """What `encode` gives, then the same for each row's next seed that passes, until no row has one."""
        attempts = np.zeros(len(rows), np.int64)
        while (payloads := self._encode_from(index, rows, screen, attempts)).size and attempts.max() >= 0:
            yield payloads, attempts >= 0
            attempts = np.where(attempts >= 0, attempts + 1, 1 << self.profile.seed_bits)

    def seeds(self, payloads: np.ndarray) -> np.ndarray:
        return self._messages(payloads).fields >> u64(self.profile.checksum_bits + self.profile.index_bits)

    def _encode_from(self, index: np.ndarray, rows: np.ndarray, screen: Screen, attempts: np.ndarray) -> np.ndarray:
        """`attempts` holds the seeds of each row to pass over. It gets those before the one that passes, or -1."""
        payloads = np.zeros((len(rows), self.profile.length), np.uint8)
        message, word = np.empty(_HEADER_WORDS + self.profile.columns, np.uint16), np.empty_like(self._generator.zero)
        space = _EncodeSpace(message, word, np.empty(8 * len(word), np.uint32))
        _encode(index.astype(np.int64), rows, self._header, self._generator, screen, space, payloads, attempts)
        return payloads

    def encode_with_seed(self, index: int, row: np.ndarray, seed: int) -> np.ndarray:
        message = np.empty(_HEADER_WORDS + len(row), np.uint16)
        _whiten(index, row, u64(_checksum(index, row, self._header)), u64(seed), self._header, message)
        bits = np.unpackbits(message.astype(">u2").view(np.uint8))[-self.profile.message_bits :]
        return self.inner.encode(bits[None])[0]

    def parse(self, payloads: np.ndarray) -> Parsed:
        count = len(payloads)
        parsed = Parsed(
            np.zeros(count, np.bool_), np.zeros(count, np.int64), np.zeros((count, self.profile.columns), np.uint16)
        )
        places = self.inner.message_places.astype(np.uint32)
        _parse(np.ascontiguousarray(payloads), self._header, self.fingerprints, places, parsed)
        return parsed

    def solver(self, indices: int) -> Solver:
        """For payloads with unknown bases, whose index is below `indices`."""
        profile = self.profile
        return Solver(self.fingerprints, profile.redundancy, profile.checksum_bits, partial(self._choose, indices))

    def _choose(self, indices: int, words: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        versions = np.zeros((1, words.shape[1]), np.uint8)
        for change in changes:
            versions = np.concatenate([versions, versions ^ change])
        messages, changed, choices = self._messages(words), self._messages(versions), np.empty(len(words), np.int64)
        unchanged = 0 if changed.fields.any() else int(np.argmax(changed.columns.any(axis=0)))
        _choose(messages, changed, unchanged, self._header, indices, choices)
        return choices >= 0, words[choices >= 0] ^ versions[choices[choices >= 0]]

    def _messages(self, words: np.ndarray) -> _Messages:
        places, header_bits = self.inner.message_places, self.profile.header_bits
        bits = np.pad(words[:, places >> 1] >> (~places & 1).astype(np.uint8) & 1, ((0, 0), (64 - header_bits, 0)))
        packed = np.ascontiguousarray(np.packbits(bits, axis=1))
        return _Messages(packed[:, :8].view(">u8").ravel().astype(u64), packed[:, 8:].view(">u2").astype(np.uint16))

    @cached_property
    def _generator(self) -> _Generator:
        bits = self.profile.message_bits
        words = self.inner.encode(np.eye(bits + 1, bits, -1, np.uint8)).astype(u64)
        words = np.pad(words, ((0, 0), (0, -words.shape[1] % 32))).reshape(bits + 1, -1, 32)
        packed = np.bitwise_or.reduce(words << np.arange(0, 64, 2, dtype=u64), axis=2)
        unused = SYMBOL_BITS * _HEADER_WORDS - self.profile.header_bits
        units = np.pad(packed[1:] ^ packed[0], ((unused, 0), (0, 0))).reshape(-1, 8, packed.shape[1])
        table = np.zeros((len(units), 1, packed.shape[1]), u64)
        for bit in range(7, -1, -1):
            table = np.concatenate([table, table ^ units[:, bit, None]], axis=1)
        return _Generator(packed[0], table)

    @cached_property
    def fingerprints(self) -> np.ndarray:
        """A number for each base at each place, (L, 8), whose XOR over a payload is 0 for codewords alone."""
        code = self.inner
        labels = np.array([mix(number) for number in range(len(code.parity) + len(code.template) + code.length)], u64)
        of_check, of_marker, of_unknown = np.split(labels, [len(code.parity), -code.length])
        of_bit = np.bitwise_xor.reduce(code.matrix * of_check[:, None]) ^ of_marker * (code.template != FREE)
        high, low = of_bit[0::2], of_bit[1::2]
        table = np.stack([0 * low, low, high, high ^ low, *[of_unknown] * 4], axis=1)
        table[0] ^= np.bitwise_xor.reduce(np.concatenate([of_check * code.parity, of_marker * (code.template == 1)]))
        return table


@inline
def _low(value: np.uint64, bits: np.uint64) -> np.uint64:
    return value & (u64(1) << bits) - u64(1)


@inline
def _checksum(index: int, row: np.ndarray, header: _Header) -> np.uint64:
    state = mix_word(header.key ^ u64(index))
    for column in range(len(row)):
        state = mix_word(state ^ u64(row[column]))
    return _low(state, header.checksum_bits)


@kernel
def _whiten(
    index: int, row: np.ndarray, checksum: np.uint64, seed: np.uint64, header: _Header, message: np.ndarray
) -> None:
    """Each field is masked by a hash of the key and of all the fields before it."""
    key, _, checksum_bits, index_bits = header
    mask = mix_word(key + seed)
    fields = seed << checksum_bits | _low(checksum ^ mask, checksum_bits)
    mask = mix_word(mask + checksum)
    fields = fields << index_bits | _low(u64(index) ^ mask, index_bits)
    mask = mix_word(mask + u64(index))
    for word in range(_HEADER_WORDS):
        message[word] = fields >> u64(48 - 16 * word)
    for column in range(len(row)):
        message[_HEADER_WORDS + column] = row[column] ^ mix_word(mask + u64(column))


@kernel
def _encode(
    index: np.ndarray,
    rows: np.ndarray,
    header: _Header,
    generator: _Generator,
    screen: Screen,
    space: _EncodeSpace,
    payloads: np.ndarray,
    attempts: np.ndarray,
) -> None:
    message, word, letters = space
    packed, bases = word.view(np.uint8), letters.view(np.uint8)
    for oligo in range(len(rows)):
        checksum, payload = _checksum(index[oligo], rows[oligo], header), payloads[oligo]
        # Starting at the checksum spreads the seeds, and with them the payloads' first bases.
        first, attempts[oligo] = attempts[oligo], -1
        for attempt in range(first, 1 << i64(header.seed_bits)):
            _whiten(
                index[oligo], rows[oligo], checksum, _low(checksum + u64(attempt), header.seed_bits), header, message
            )
            for part in range(len(word)):
                total = generator.zero[part]
                for at in range(len(message)):
                    total ^= generator.table[2 * at, u64(message[at] >> 8), part]
                    total ^= generator.table[2 * at + 1, u64(message[at] & 255), part]
                word[part] = total
            for at in range(len(packed)):
                letters[at] = UNPACKED[packed[at]]
            for i in range(len(payload)):
                payload[i] = bases[i]
            if passes(payload, screen):
                attempts[oligo] = attempt
                break


@inline
def _field(payload: np.ndarray, places: np.ndarray, start: int, bits: int) -> np.uint64:
    value = u64(0)
    for at in range(start, start + bits):
        place = u64(places[u64(at)])
        value = value << u64(1) | u64(payload[place >> u64(1)]) >> (~place & u64(1)) & u64(1)
    return value


@inline
def _unmasked(fields: np.uint64, header: _Header) -> tuple[np.uint64, np.uint64, np.uint64]:
    """The checksum, the index, and the mask of the row."""
    key, _, checksum_bits, index_bits = header
    mask = mix_word(key + (fields >> index_bits + checksum_bits))
    checksum = _low(fields >> index_bits ^ mask, checksum_bits)
    mask = mix_word(mask + checksum)
    index = _low(fields ^ mask, index_bits)
    return checksum, index, mix_word(mask + index)


@kernel
def _choose(
    messages: _Messages, changes: _Messages, unchanged: int, header: _Header, indices: int, choices: np.ndarray
) -> None:
    """For each message, the only change with which its checksum holds, or -1. None touches the `unchanged` columns."""
    for n in range(len(choices)):
        row, passed = messages.columns[n], 0
        checksum = index = mask = begun = u64(0)
        for change in range(len(changes.fields)):
            if change == 0 or not unchanged:
                checksum, index, mask = _unmasked(messages.fields[n] ^ changes.fields[change], header)
                begun = mix_word(header.key ^ index)
                for column in range(unchanged):
                    begun = mix_word(begun ^ _low(u64(row[column]) ^ mix_word(mask + u64(column)), u64(SYMBOL_BITS)))
            state = begun
            for column in range(unchanged, len(row)):
                word = u64(row[column] ^ changes.columns[change, column]) ^ mix_word(mask + u64(column))
                state = mix_word(state ^ _low(word, u64(SYMBOL_BITS)))
            if _low(state, header.checksum_bits) == checksum and index < u64(indices):
                passed, choices[n] = passed + 1, change
        if passed != 1:
            choices[n] = -1


@kernel
def _parse(payloads: np.ndarray, header: _Header, fingerprints: np.ndarray, places: np.ndarray, parsed: Parsed) -> None:
    header_bits = i64(header.seed_bits + header.checksum_bits + header.index_bits)
    for oligo in range(len(payloads)):
        payload, row, fingerprint = payloads[oligo], parsed.rows[oligo], u64(0)
        for i in range(len(payload)):
            fingerprint ^= fingerprints[i, u64(payload[i] & 7)]
        if fingerprint:
            continue
        checksum, index, mask = _unmasked(_field(payload, places, 0, header_bits), header)
        for column in range(len(row)):
            word = _field(payload, places, header_bits + SYMBOL_BITS * column, SYMBOL_BITS)
            row[column] = word ^ mix_word(mask + u64(column))
        parsed.indices[oligo] = index
        parsed.valid[oligo] = checksum == _checksum(i64(index), row, header)
