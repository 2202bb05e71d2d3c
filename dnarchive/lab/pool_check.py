"""Check the sequences of a pool letter for letter. Unlike the decoder, this mends nothing."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from dnarchive.bases import BASE_MASK, reverse_complement, to_codes, to_letters
from dnarchive.codes.kmers import kmers_of
from dnarchive.format.descriptor import BODY, BODY_CODES, TAG_LENGTH, TAGS, Descriptor, whole_payload
from dnarchive.format.hazards import Hazards
from dnarchive.lab.composition import HazardCounts
from dnarchive.lab.primers import other_strand
from dnarchive.reads.batch import ReadBatch

DESCRIPTOR, NOT_EXACT = -1, -2  # in place of an index
KEY = 12  # bases before a payload, by which an oligo is given to its archive's checker


class PoolChecker:
    """Counts the exact oligos of one archive, whose payloads have `lead` bases before them and `trail` after."""

    def __init__(self, descriptor: Descriptor, lead: int, trail: int, before: str = "") -> None:
        """`before` are the last bases of its first primer, if they are known."""
        self.descriptor = descriptor
        self.key = int(kmers_of(to_codes(before), KEY)[-1]) if min(len(before), lead) >= KEY else None
        self.descriptors = 0
        self.hazards = HazardCounts()
        self.oligo_length = lead + descriptor.length + trail
        self.lead = lead
        self._seen = np.zeros(descriptor.oligos, np.bool_)
        self._ends: Counter[bytes] = Counter()  # the codes before the payload, then those after it

    def add(self, batch: ReadBatch) -> ReadBatch:
        """Gives the payloads that are exact, and counts their hazards."""
        starts = batch.offsets[:-1][self.indices_of(batch) != NOT_EXACT] + self.lead
        length, (forward, reverse) = self.descriptor.length, self.primers
        payloads = ReadBatch.of_spans(batch.symbols & BASE_MASK, np.column_stack([starts, starts + length]))
        hazards = Hazards.of(forward, other_strand(reverse), length)
        self.hazards = self.hazards.with_payloads(payloads.symbols.reshape(-1, length), hazards)
        return payloads

    def indices_of(self, batch: ReadBatch) -> np.ndarray:
        """Counts them too, as `add` does."""
        descriptor, payload = self.descriptor, slice(self.lead, self.lead + self.descriptor.length)
        fitting = np.flatnonzero(np.diff(batch.offsets) == self.oligo_length)
        oligos = batch.take(fitting).symbols.reshape(-1, self.oligo_length) & BASE_MASK
        parsed = descriptor.code.parse(oligos[:, payload])
        exact = parsed.valid & (parsed.indices < descriptor.oligos)
        self._seen[parsed.indices[exact]] = True
        described = self._are_descriptors(oligos[:, payload])
        self.descriptors += int(described.sum())
        self._ends.update(ends.tobytes() for ends in np.delete(oligos[exact | described], payload, axis=1))
        indices = np.full(len(batch), NOT_EXACT)
        indices[fitting[exact]], indices[fitting[described]] = parsed.indices[exact], DESCRIPTOR
        return indices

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
        return to_letters(ends[: self.lead]), to_letters(reverse_complement(ends[self.lead :]))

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


def share_out(checkers: Sequence[PoolChecker], batch: ReadBatch) -> Iterator[tuple[int, np.ndarray, ReadBatch]]:
    """The number of each checker, with the places and the sequences that may be its own, if there are any.

    Those are the ones with its primer, and those with no checker's.
    """
    everything, lengths = np.arange(len(batch)), np.diff(batch.offsets)
    own, is_stray = {}, np.ones(len(batch), np.bool_)
    for lead in {checker.lead for checker in checkers if checker.key is not None and len(checkers) > 1}:
        long = everything[lengths >= lead]
        keys = kmers_of(batch.symbols[batch.offsets[long, None] + np.arange(lead - KEY, lead)], KEY)[:, 0]
        order = np.argsort(keys, kind="stable")
        long, keys = long[order], keys[order]
        for number, checker in enumerate(checkers):
            if checker.lead == lead and checker.key is not None:
                own[number] = long[slice(*np.searchsorted(keys, [checker.key, checker.key + 1]))]
                is_stray[own[number]] = False
    strays = everything[is_stray]
    for number in range(len(checkers)):
        if number not in own:
            yield number, everything, batch
        elif len(places := np.union1d(own[number], strays)):
            yield number, places, batch.take(places)
