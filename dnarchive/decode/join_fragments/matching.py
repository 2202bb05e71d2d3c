"""Place fragments on the payloads that are known."""

from typing import NamedTuple

import numpy as np

from dnarchive.decode.join_fragments.find_overlaps import LinkSpace, align_met
from dnarchive.decode.join_fragments.seed_index import SeedIndex, Seeding, index_sequences, meet
from dnarchive.decode.values.placed import Placed
from dnarchive.jit import kernel
from dnarchive.reads.batch import ReadBatch

SEED_CHANCE = 0.05
MARGIN = 10  # bits by which a match must outscore the best that chance gives
TRIES = 3


class KnownPayloads(NamedTuple):
    seeds: SeedIndex
    least_score: int

    @staticmethod
    def of(payloads: np.ndarray) -> "KnownPayloads":
        batch = ReadBatch(payloads.ravel(), np.arange(len(payloads) + 1) * payloads.shape[1])
        least_score = int(np.log2(2 * payloads.size + 1)) + MARGIN
        return KnownPayloads(index_sequences(batch, Seeding.choose(payloads.size, SEED_CHANCE)), least_score)


def match(known: KnownPayloads, fragments: ReadBatch) -> Placed:
    count = len(fragments)
    spans = np.zeros((2, count, 2), np.int64)
    placed = Placed(np.arange(count), np.full(count, -1), np.zeros(count, np.bool_), *spans)
    _match(fragments.symbols, fragments.offsets, known, LinkSpace.empty(), placed)
    return placed.take(placed.payload >= 0)


@kernel
def _match(symbols: np.ndarray, offsets: np.ndarray, known: KnownPayloads, space: LinkSpace, out: Placed) -> None:
    met, length = space.seeds.met, known.seeds.offsets[min(1, len(known.seeds.offsets) - 1)]
    for number in range(len(offsets) - 1):
        query = symbols[offsets[number] : offsets[number + 1]]
        listed = meet(query, -1, known.seeds, space.seeds)
        for _ in range(min(TRIES, listed)):
            row = 0
            for other in range(listed):
                row = other if met[other, 1] > met[row, 1] else row
            found, met[row, 1] = align_met(query, row, known.seeds, known.least_score, space), 0
            if found.score >= known.least_score:
                flip = met[row, 0] & 1 == 1
                out.payload[number], out.flipped[number] = met[row, 0] >> 1, flip
                out.in_fragment[number, 0], out.in_fragment[number, 1] = found.a_start, found.a_end
                out.in_payload[number, 0] = length - found.b_end if flip else found.b_start
                out.in_payload[number, 1] = length - found.b_start if flip else found.b_end
                break
