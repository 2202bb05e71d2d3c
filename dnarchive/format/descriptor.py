"""The descriptor: all that a reader must know of an archive, in 72 bits, and the oligos that carry it.

Such an oligo is a fixed tag, then a body in one fixed profile, then filler. So it can be found and read
before the payload's length, the profile or the primers are known.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from dnarchive.bases import to_codes
from dnarchive.codes.reed_solomon import MAX_BLOCK
from dnarchive.codes.splitmix import mix, mix_word
from dnarchive.format.constraints import Screen, passes
from dnarchive.format.hazards import Hazards, traits_of
from dnarchive.format.oligo import OligoCode
from dnarchive.format.profile import CHECKSUM_BITS, LENGTHS, PERIODS, Profile
from dnarchive.jit import kernel, u64

VERSION = 1
MAX_OLIGOS = 1 << 26  # about 1.5 GB of files; a reader refuses a descriptor that claims more

# Far from each other, from their reverse complements and from the built-in primers; no run over 2, no palindrome.
TAGS = np.stack(
    [
        to_codes(tag)
        for tag in (
            "AGTTAGCGGCTCACTCCATACGAT",
            "CTCGGTTGTCAGAATAGATGGTGC",
            "GCCTGGCAACGGTGTAAGAGTTAT",
            "TGCGTCTGTGGTTCCTTGTTAGAC",
            "AGGAGAATCCGACAAGCACCTAAG",
            "CTATTACATCTGAGGCGTCCTTCG",
            "GTGGAATAACATCGGTGAAGTGCG",
            "TAGATAGGCTCCAGGTTCGGTATC",
        )
    ]
)
TAG_LENGTH = TAGS.shape[1]
BODY = Profile(length=56, period=28, columns=4, checksum_bits=16, seed_bits=6, index_bits=8)
BODY_CODES = [OligoCode(BODY, mix(tag)) for tag in range(len(TAGS))]
OFFERS = 3  # descriptor payloads that a writer weighs for each that it needs
FEWEST_OFFERS = 54

# Version, length, period, columns, checksum size, seed size, data oligos, parity oligos, id.
_FIELD_BITS = (4, 8, 4, 6, 2, 4, 14, 14, 16)
_MANTISSA_BITS = 9


@dataclass(frozen=True)
class Descriptor:
    length: int
    period: int
    columns: int
    checksum_bits: int
    seed_bits: int
    data_oligos: int  # this and the next are counts that `storable` leaves unchanged
    parity_oligos: int
    id: int = 0
    version: int = VERSION

    @property
    def oligos(self) -> int:
        """Those under Reed-Solomon: all but the descriptor's own."""
        return self.data_oligos + self.parity_oligos

    @property
    def label(self) -> str:
        return f"{self.id:04x}"

    @property
    def blocks(self) -> int:
        """Oligo i is row i // blocks of block i % blocks. The data oligos come first."""
        return -(-self.oligos // MAX_BLOCK)

    def block_parity(self, block: int) -> int:
        return len(range(block, self.oligos, self.blocks)) - len(range(block, self.data_oligos, self.blocks))

    @property
    def profile(self) -> Profile:
        index_bits = (self.oligos - 1).bit_length()
        return Profile(self.length, self.period, self.columns, self.checksum_bits, self.seed_bits, index_bits)

    @property
    def code(self) -> OligoCode:
        return _code(self)

    @property
    def is_readable(self) -> bool:
        sized = self.length in LENGTHS and 0 < self.data_oligos <= self.oligos <= MAX_OLIGOS
        return self.version == VERSION and sized and self.profile.is_valid

    @property
    def number(self) -> int:
        values = (
            self.version, self.length - LENGTHS[0], PERIODS.index(self.period), self.columns,
            CHECKSUM_BITS.index(self.checksum_bits), self.seed_bits, _shorten(self.data_oligos),
            _shorten(self.parity_oligos), self.id,
        )  # fmt: skip
        number = 0
        for value, bits in zip(values, _FIELD_BITS, strict=True):
            number = number << bits | value
        return number

    @staticmethod
    def of_number(number: int) -> "Descriptor":
        values = []
        for bits in reversed(_FIELD_BITS):
            number, value = divmod(number, 1 << bits)
            values.append(value)
        identity, parity, data, seed_bits, checksum, columns, period, length, version = values
        return Descriptor(
            LENGTHS[0] + length, PERIODS[period], columns, CHECKSUM_BITS[checksum], seed_bits, _lengthen(data),
            _lengthen(parity), identity, version,
        )  # fmt: skip

    @staticmethod
    def of_body(index: int, row: np.ndarray) -> "Descriptor":
        return Descriptor.of_number(int.from_bytes(row.astype(">u2").tobytes()) << 8 | int(index))

    def payloads(
        self, count: int, screen: Screen, hazards: Hazards | None = None, for_refill: bool = False
    ) -> np.ndarray:
        """Up to `count` different descriptor payloads that pass the screen, taking the tags in turn.

        With `hazards`, they are the safest of the first few. A pool takes the seeds from the first on. A refill takes
        them from the last down to the middle, which tells it from a pool cut short.
        """
        row = np.frombuffer((self.number >> 8).to_bytes(8), ">u2").astype(np.uint16)
        seeds = np.arange(1 << BODY.seed_bits)
        seeds = seeds[len(seeds) // 2 :][::-1] if for_refill else seeds
        bodies = np.stack([code.encode_with_seed(self.number & 255, row, seeds) for code in BODY_CODES], axis=1)
        candidates = (whole_payload(tag, body, self.length) for own in bodies for tag, body in enumerate(own))
        passing = (payload for payload in candidates if passes(payload, screen))
        first = list(islice(passing, max(OFFERS * count, FEWEST_OFFERS) if hazards else count))
        payloads = np.array(first, np.uint8).reshape(-1, self.length)
        return _safest(payloads, hazards)[:count] if hazards and first else payloads


def _safest(payloads: np.ndarray, hazards: Hazards) -> np.ndarray:
    """Each tag's best, then its second and so on. The riskier two thirds come last, and needless flaws never."""
    traits = traits_of(payloads, hazards)
    risk, flaws = traits.risk, traits.flaws - traits.flaws.min()
    same_tag = (payloads[:, None, :TAG_LENGTH] == payloads[:, :TAG_LENGTH]).all(axis=2)
    order = np.lexsort((risk, (same_tag & (risk < risk[:, None])).sum(axis=1), risk > np.quantile(risk, 0.35)))
    return payloads[order[flaws[order] == 0]]


def distinct_labels(descriptors: Sequence[Descriptor]) -> list[str]:
    """Archives that share an id are told apart by their numbers of oligos, and failing that by counting them."""
    sized = [
        f"{one.label}-{one.oligos}" if len({other for other in descriptors if other.id == one.id}) > 1 else one.label
        for one in descriptors
    ]
    return [
        f"{label}-{sized[:number].count(label) + 1}" if sized.count(label) > 1 else label
        for number, label in enumerate(sized)
    ]


@lru_cache(maxsize=256)
def _code(descriptor: Descriptor) -> OligoCode:
    return OligoCode(descriptor.profile, mix(mix(descriptor.number >> 8) ^ descriptor.number & 255))


def whole_payload(tag: int, body: np.ndarray, length: int) -> np.ndarray:
    """Tag, body and filler. The filler follows from the body, which it so confirms, and never repeats a base."""
    first, second = (int((half + ord("0")).astype(np.uint8).tobytes(), 4) for half in body.reshape(2, -1))
    key = mix(first) ^ second
    payload = np.concatenate([TAGS[tag], body, np.zeros(length - TAG_LENGTH - len(body))]).astype(np.uint8)
    _add_filler(u64(key), TAG_LENGTH + len(body), payload)
    return payload


@kernel
def _add_filler(key: np.uint64, start: int, payload: np.ndarray) -> None:
    for place in range(start, len(payload)):
        key = mix_word(key)
        payload[place] = (u64(payload[place - 1]) + u64(1) + key % u64(3)) & u64(3)


def storable(count: int, round_up: bool = False) -> int:
    """The nearest count that a descriptor can hold: any below 1,024, and within 0.2% above."""
    shift = max(0, count.bit_length() - _MANTISSA_BITS - 1)
    return -(-count >> shift) << shift if round_up else count >> shift << shift


def _shorten(count: int) -> int:
    shift = max(0, count.bit_length() - _MANTISSA_BITS - 1)
    return (shift << _MANTISSA_BITS) + (count >> shift)


def _lengthen(field: int) -> int:
    shift = max(0, (field >> _MANTISSA_BITS) - 1)
    return field - (shift << _MANTISSA_BITS) << shift
