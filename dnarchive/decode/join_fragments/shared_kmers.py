"""Link the sequences that share a long k-mer, in shards. Those that are linked, however far, are joined together.

Nothing confirms such a link: a false one only brings two oligos to the same shard.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.kmers import hash_either_strand, roll
from dnarchive.codes.splitmix import mix_word
from dnarchive.jit import i64, kernel, u64
from dnarchive.reads.batch import ReadBatch

FALSE_LINKS = 0.25  # that an oligo may have by chance
ALL_KEYS, LEAST_SHARE = 30_000_000, 1 / 6  # with more bases than this, a share of the k-mers stands for them
SHARD_KEYS = 4_000_000
_NUMBER_BITS = 30  # of a key, below its hash
_SEEDS = np.arange(14, 27)


class Keying(NamedTuple):
    k: int
    most_hash: int  # k-mers whose 16-bit hash is above this are left out
    shards: int

    @staticmethod
    def choose(bases: int, oligos: int, length: int, error_rate: float) -> "Keying":
        """For so many `bases` that are of so many `oligos`. k is as short as FALSE_LINKS allows."""
        share = float(np.clip(ALL_KEYS / max(bases, 1), LEAST_SHARE, 1))
        distinct = np.minimum(bases, oligos * length + bases * (1 - (1 - error_rate) ** _SEEDS))
        too_short = 2 * share * distinct**2 / 4.0**_SEEDS > FALSE_LINKS * oligos
        k = int(_SEEDS[np.count_nonzero(too_short[:-1])])
        return Keying(k, int(share * 0xFFFF), 1 + int(share * bases / SHARD_KEYS))


def split_by_kmer(sequences: ReadBatch, first: int, keying: Keying) -> list[np.ndarray]:
    """The keys for each shard. Sequence s is number `first + s`."""
    keys, shards = np.empty(len(sequences.symbols) + 1, np.uint64), np.empty(len(sequences.symbols) + 1, np.uint16)
    count = _list_keys(sequences.symbols, sequences.offsets, first, keying, keys, shards)
    keys = keys[np.argsort(shards[:count], kind="stable")]
    borders = [0, *np.cumsum(np.bincount(shards[:count], minlength=keying.shards)).tolist()]
    return [keys[start:stop] for start, stop in pairwise(borders)]


def link_keys(pieces: list[np.ndarray]) -> np.ndarray:
    """Gives links as `join_links` takes them: each sequence with the one before it that has the same key."""
    keys = np.concatenate(pieces)
    keys.sort()
    numbers = (keys & np.uint64((1 << _NUMBER_BITS) - 1)).astype(np.int32)
    keys >>= np.uint64(_NUMBER_BITS)
    earlier = np.flatnonzero((keys[:-1] == keys[1:]) & (numbers[:-1] != numbers[1:]))
    return np.stack([numbers[earlier], 2 * numbers[earlier + 1], np.zeros(len(earlier), np.int32)], axis=1)


@kernel
def _list_keys(
    symbols: np.ndarray, offsets: np.ndarray, first: int, keying: Keying, keys: np.ndarray, shards: np.ndarray
) -> int:
    (k, most_hash, shard_count), count = keying, 0
    for number in range(len(offsets) - 1):
        bases, start, run = symbols[offsets[number] : offsets[number + 1]], count, 0
        forward = backward = u64(0)
        for j in range(len(bases)):
            forward, backward = roll(forward, backward, bases[j], k)
            run = 0 if bases[j] & UNKNOWN else run + 1
            keys[u64(count)] = hashed = hash_either_strand(forward, backward)
            count += (run >= k) & (i64(hashed >> u64(48)) <= most_hash)
        for at in range(start, count):
            mixed = mix_word(keys[at])
            shards[at] = (mixed & u64((1 << _NUMBER_BITS) - 1)) * u64(shard_count) >> u64(_NUMBER_BITS)
            keys[at] = mixed >> u64(_NUMBER_BITS) << u64(_NUMBER_BITS) | u64(first + number)
    return count
