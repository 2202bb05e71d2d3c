"""Check the sequences of a pool letter for letter. Unlike the decoder, this mends nothing."""

from collections import Counter

import numpy as np

from dnarchive.bases import BASE_MASK, reverse_complement, to_letters
from dnarchive.format.descriptor import BODY, BODY_CODES, TAG_LENGTH, TAGS, Descriptor, whole_payload
from dnarchive.reads.batch import ReadBatch


class PoolChecker:
    """Counts the exact oligos of one archive, whose payloads have `lead` bases before them and `trail` after."""

    def __init__(self, descriptor: Descriptor, lead: int, trail: int) -> None:
        self.descriptor = descriptor
        self.descriptors = 0
        self.oligo_length = lead + descriptor.length + trail
        self._lead = lead
        self._seen = np.zeros(descriptor.oligos, np.bool_)
        self._ends: Counter[bytes] = Counter()  # the codes before the payload, then those after it

    def add(self, batch: ReadBatch) -> ReadBatch:
        """Gives the payloads that are exact."""
        descriptor, payload = self.descriptor, slice(self._lead, self._lead + self.descriptor.length)
        fitting = batch.take(np.flatnonzero(np.diff(batch.offsets) == self.oligo_length))
        oligos = fitting.symbols.reshape(-1, self.oligo_length) & BASE_MASK
        parsed = descriptor.code.parse(oligos[:, payload])
        exact = parsed.valid & (parsed.indices < descriptor.oligos)
        self._seen[parsed.indices[exact]] = True
        described = self._are_descriptors(oligos[:, payload])
        self.descriptors += int(described.sum())
        oligos = oligos[exact | described]
        self._ends.update(ends.tobytes() for ends in np.delete(oligos, payload, axis=1))
        return ReadBatch(oligos[:, payload].flatten(), np.arange(len(oligos) + 1) * descriptor.length)

    @property
    def exact(self) -> int:
        """The sequences with an exact payload between the commonest primers."""
        return max(self._ends.values(), default=0)

    @property
    def missing(self) -> int:
        """The data and parity oligos with no exact payload."""
        return int(np.count_nonzero(~self._seen))

    @property
    def primers(self) -> tuple[str, str]:
        """Forward and reverse, as they are ordered."""
        ends = np.frombuffer(max(self._ends, key=self._ends.__getitem__, default=b""), np.uint8)
        return to_letters(ends[: self._lead]), to_letters(reverse_complement(ends[self._lead :]))

    def _are_descriptors(self, payloads: np.ndarray) -> np.ndarray:
        found = np.zeros(len(payloads), np.bool_)
        for tag, code in enumerate(BODY_CODES):
            tagged = np.flatnonzero((payloads[:, :TAG_LENGTH] == TAGS[tag]).all(axis=1))
            bodies = payloads[tagged, TAG_LENGTH : TAG_LENGTH + BODY.length]
            for number, body, valid, index, row in zip(tagged, bodies, *code.parse(bodies), strict=True):
                found[number] = (
                    valid
                    and Descriptor.of_body(index, row) == self.descriptor
                    and np.array_equal(payloads[number], whole_payload(tag, body, self.descriptor.length))
                )
        return found
