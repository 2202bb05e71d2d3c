"""From an index and a row of data to a payload, and back: checksum, whitening, LDPC and half-markers.

The message is seed, checksum, index and data, most significant bit first. Kernels hold it as 16-bit words, with
the first three fields at the end of four header words.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNPACKED
from dnarchive.codes.erasures import Solver
from dnarchive.codes.lanes import eight_bytes, load_words, word
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.markers import FREE
from dnarchive.codes.splitmix import mix, mix_word, stream
from dnarchive.format.constraints import Screen, passes, too_long_runs
from dnarchive.format.hazards import FLAW, Hazards, flaws_of, fold_back
from dnarchive.format.profile import SYMBOL_BITS, Profile, inner_code
from dnarchive.jit import LANES, i64, inline, kernel, u32, u64

NO_SEED = 1 << 62  # the risk of a row that no seed brings through the screen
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
    """A codeword is an XOR of these. It has one or two parts, each of LANES uint32 with 16 bases."""

    zero: np.ndarray  # (parts, LANES): the word of the zero message
    table: np.ndarray  # (parts, 256 × bytes, LANES): what each value of each message byte adds to it


class _EncodeSpace(NamedTuple):
    message: np.ndarray  # uint16
    packed: np.ndarray  # uint32: the codeword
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
        """Payloads (n, L) under the first seed that passes the screen, and for each row whether it has one."""
        attempts = np.zeros(len(rows), np.int64)
        return self._encode_from(index, rows, screen, attempts), attempts >= 0

    def encode_best(
        self, index: np.ndarray, rows: np.ndarray, screen: Screen, hazards: Hazards, enough: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The payloads of least risk that pass the screen, and those risks. A risk of `enough` ends a row's search."""
        payloads, risks = np.zeros((len(rows), self.profile.length), np.uint8), np.full(len(rows), NO_SEED)
        code = self._header, self._generator, self._space()
        _encode_best(index.astype(np.int64), rows, *code, screen, hazards, enough, payloads, risks)
        return payloads, risks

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
        _encode(index.astype(np.int64), rows, self._header, self._generator, self._space(), screen, payloads, attempts)
        return payloads

    def _space(self) -> _EncodeSpace:
        message = np.empty(_HEADER_WORDS + self.profile.columns, np.uint16)
        letters = np.zeros(-(-self.profile.length // 4), u32)  # so that even a row with no seed gets valid bases
        return _EncodeSpace(message, np.empty(self._generator.zero.size, u32), letters)

    def encode_with_seed(self, index: int, row: np.ndarray, seed: int | np.ndarray) -> np.ndarray:
        """For several seeds, a payload each."""
        messages = np.empty((np.size(seed), _HEADER_WORDS + len(row)), np.uint16)
        _whiten_each(int(index), row, np.ravel(seed).astype(u64), self._header, messages)
        bits = np.unpackbits(messages.astype(">u2").view(np.uint8), axis=1)[:, -self.profile.message_bits :]
        return self.inner.encode(bits).reshape(*np.shape(seed), -1)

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
        zero = _packed(self.inner.encode(np.zeros((1, self.profile.message_bits), np.uint8)))
        return _Generator(zero.reshape(-1, LANES), _generator_table(self.profile))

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


def _packed(words: np.ndarray) -> np.ndarray:
    words = np.pad(words.astype(u32), ((0, 0), (0, -words.shape[1] % (16 * LANES)))).reshape(len(words), -1, 16)
    return np.bitwise_or.reduce(words << np.arange(0, 32, 2, dtype=u32), axis=2)


@lru_cache(maxsize=32)
def _generator_table(profile: Profile) -> np.ndarray:
    """It is the same under every key."""
    bits, code = profile.message_bits, inner_code(profile.length, profile.period, profile.checks)
    packed = _packed(code.encode(np.eye(bits + 1, bits, -1, np.uint8)))
    unused = SYMBOL_BITS * _HEADER_WORDS - profile.header_bits
    units = np.pad(packed[1:] ^ packed[0], ((unused, 0), (0, 0))).reshape(-1, 8, packed.shape[1])
    table = np.zeros((len(units), 1, packed.shape[1]), u32)
    for bit in range(7, -1, -1):
        table = np.concatenate([table, table ^ units[:, bit, None]], axis=1)
    return np.ascontiguousarray(table.reshape(256 * len(units), -1, LANES).swapaxes(0, 1))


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
    for at in range(_HEADER_WORDS):
        message[at] = fields >> u64(48 - 16 * at)
    for column in range(len(row)):
        message[_HEADER_WORDS + column] = row[column] ^ mix_word(mask + u64(column))


@kernel
def _whiten_each(index: int, row: np.ndarray, seeds: np.ndarray, header: _Header, messages: np.ndarray) -> None:
    checksum = _checksum(index, row, header)
    for number in range(len(seeds)):
        _whiten(index, row, checksum, seeds[number], header, messages[number])


@inline
def _attempt(
    index: int,
    row: np.ndarray,
    checksum: np.uint64,
    attempt: int,
    header: _Header,
    generator: _Generator,
    space: _EncodeSpace,
) -> bool:
    """Leaves the payload in `space.letters`, unless a glance shows too long a run, as it does for a third.

    Starting at the checksum spreads the seeds, and with them the payloads' first bases.
    """
    message, packed, letters = space
    _whiten(index, row, checksum, _low(checksum + u64(attempt), header.seed_bits), header, message)
    for part in range(len(generator.zero)):
        total, table = load_words(generator.zero, part), generator.table[part]
        for at in range(len(message)):
            total = total ^ load_words(table, 512 * at + (message[at] >> 8))
            total = total ^ load_words(table, 512 * at + 256 + (message[at] & 255))
        for lane in range(LANES):
            packed[LANES * part + lane] = word(total, lane)
    fours = packed.view(np.uint8)
    runs = u64(0)
    for at in range(0, len(letters) - 8, 7):
        runs |= too_long_runs(eight_bytes(fours, at))
    if runs:
        return False
    for at in range(len(letters)):
        letters[at] = UNPACKED[fours[at]]
    return True


@kernel
def _encode(
    index: np.ndarray,
    rows: np.ndarray,
    header: _Header,
    generator: _Generator,
    space: _EncodeSpace,
    screen: Screen,
    payloads: np.ndarray,
    attempts: np.ndarray,
) -> None:
    bases = space.letters.view(np.uint8)[: payloads.shape[1]]
    for oligo in range(len(rows)):
        checksum = _checksum(index[oligo], rows[oligo], header)
        first, attempts[oligo] = attempts[oligo], -1
        for attempt in range(first, 1 << i64(header.seed_bits)):
            may_pass = _attempt(index[oligo], rows[oligo], checksum, attempt, header, generator, space)
            if may_pass and passes(bases, screen):
                attempts[oligo] = attempt
                break
        for i in range(len(bases)):
            payloads[oligo, i] = bases[i]


@kernel
def _encode_best(
    index: np.ndarray,
    rows: np.ndarray,
    header: _Header,
    generator: _Generator,
    space: _EncodeSpace,
    screen: Screen,
    hazards: Hazards,
    enough: int,
    payloads: np.ndarray,
    risks: np.ndarray,
) -> None:
    """Flaws are rare and slow to find. So they are sought in the winner, and in its rivals only if it has one."""
    bases = space.letters.view(np.uint8)[: payloads.shape[1]]
    for oligo in range(len(rows)):
        checksum = _checksum(index[oligo], rows[oligo], header)
        for weighs_flaws in range(2):
            least = NO_SEED
            for attempt in range(1 << i64(header.seed_bits)):
                if not _attempt(index[oligo], rows[oligo], checksum, attempt, header, generator, space):
                    continue
                risk = fold_back(bases, hazards, least)
                if risk < least and passes(bases, screen):
                    risk += FLAW * flaws_of(bases, hazards) if weighs_flaws else 0
                    if risk < least:
                        least = risk
                        for i in range(len(bases)):
                            payloads[oligo, i] = bases[i]
                    if least <= enough:
                        break
            risks[oligo] = least
            if least == NO_SEED or weighs_flaws or not flaws_of(payloads[oligo], hazards):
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
