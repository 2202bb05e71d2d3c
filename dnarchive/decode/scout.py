"""Find the archives in a tube: decode the descriptor bodies behind the tags that were spotted.

A wrong descriptor would be a phantom archive, so each needs more proof than its checksum: a clean read of the
body, the filler that the body implies, or a second decoding.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN, reverse_complement
from dnarchive.codes.noise import Noise
from dnarchive.codes.tree_search import Beam, search
from dnarchive.codes.windows import BOUNDED, OPEN, Windows
from dnarchive.decode.cutting import MARGIN
from dnarchive.decode.distance import compare_rows, compare_to_words, find
from dnarchive.decode.tags import CLEAR_TAG, FAINT_TAG, TagHits
from dnarchive.format.descriptor import BODY, BODY_CODES, TAG_LENGTH, TAGS, Descriptor, whole_payload
from dnarchive.format.profile import LENGTHS
from dnarchive.reads.batch import ReadBatch

MOST_WAITING = 4000  # sightings kept for joint decoding; the clearest stay
MOST_SEEDS = 400  # groups tried in one joint attempt
MOST_ALONE = 2000  # sightings of one batch decoded alone
GROUP_SIZE = 20
NEIGHBOUR = 0.8  # the likeness that puts a sighting in a seed's group
MEMBER = 1.5  # and that makes it a read of a decoded body
LEAST_CONFIDENCE = 10.0  # bits
FILLER_PROBE = 40
_CONTEXT = 120  # bases kept beyond the longest payload, to learn flanks from
_NOISES = Noise(0.02, 0.015, 0.02, 0.2, 0.1), Noise(0.1, 0.02, 0.1)


class Sighting(NamedTuple):
    """A read that may hold a descriptor, turned so that the tag reads forwards."""

    read: np.ndarray
    reverse: bool
    tag: int
    edits: int
    body_start: int
    origin: tuple[int, int]  # the caller's number for the batch, and the read's place in it


@dataclass
class Find:
    """Reads of one descriptor oligo."""

    descriptor: Descriptor
    payload: np.ndarray
    sightings: list[Sighting] = field(default_factory=list)

    def bodies(self) -> tuple[Windows, np.ndarray]:
        """The reads' windows, and what each should hold."""
        return _windows(self.sightings), np.tile(_body(self.payload), (len(self.sightings), 1))


class Scout:
    def __init__(self) -> None:
        self.clear_tags = 0  # seen so far, decoded or not
        self._waiting: list[Sighting] = []
        self._bodies: dict[int, dict[bytes, Find]] = defaultdict(dict)  # by tag; decoded, proven or not
        self._votes: Counter[Descriptor] = Counter()
        self._proven: set[Descriptor] = set()

    def look(self, batch: ReadBatch, hits: TagHits, number: int) -> list[Find]:
        """Decode what single reads allow, and keep the rest for `look_harder`."""
        edits = hits.details[:, 0]
        self.clear_tags += int(np.count_nonzero(edits < CLEAR_TAG))
        bar = self._waiting[-1].edits if len(self._waiting) >= MOST_WAITING else FAINT_TAG + 1
        chosen = np.flatnonzero(edits < max(bar, CLEAR_TAG + 1))
        fresh = self._claim([_sighting(batch, hits, hit, number) for hit in chosen.tolist()])
        clear = sorted((one for one in fresh if one.edits <= CLEAR_TAG), key=lambda one: one.edits)[:MOST_ALONE]
        before = self._knowledge()
        # The first few usually give the bodies that explain the rest.
        for start in range(0, len(clear), 200):
            unknown = self._unclaimed(clear[start : start + 200])
            self._decode([[one] for one in unknown], _NOISES[0], Beam(48, 11.0))
        waiting = self._claim(fresh + self._waiting) if self._knowledge() != before else fresh + self._waiting
        self._waiting = sorted(waiting, key=lambda one: one.edits)[:MOST_WAITING]
        return self._harvest()

    def look_harder(self, last_chance: bool = False) -> list[Find]:
        """Decode the waiting sightings jointly. On the last chance, with nothing proven, a checksum is enough."""
        for noise in _NOISES:
            self._decode(self._groups(), noise, Beam(192, 14.0))
            self._waiting = self._claim(self._waiting)
        if last_chance and not self._proven:
            self._proven.update(descriptor for descriptor in self._votes if descriptor.is_readable)
            self._waiting = self._claim(self._waiting)
        return self._harvest()

    def _knowledge(self) -> tuple[int, int]:
        return self._votes.total(), len(self._proven)

    def _groups(self) -> list[list[Sighting]]:
        groups = []
        for tag in range(len(TAGS)):
            sightings = [one for one in self._waiting if one.tag == tag]
            windows = _windows(sightings)
            for seed, sighting in enumerate(sightings[: MOST_SEEDS // len(TAGS)]):
                _, alike = compare_rows(
                    windows.rows, windows.spans, windows.rows[seed, None], windows.spans[seed, None]
                )
                nearest = [other for other in np.argsort(-alike)[:GROUP_SIZE] if alike[other] >= NEIGHBOUR]
                if len(nearest) > 1 or (nearest and sighting.edits <= CLEAR_TAG):
                    groups.append([sightings[other] for other in nearest])
        return groups

    def _decode(self, groups: list[list[Sighting]], noise: Noise, beam: Beam) -> None:
        for tag, code in enumerate(BODY_CODES):
            mine = [group for group in groups if group[0].tag == tag]
            if not mine:
                continue
            windows, starts = _windows([one for group in mine for one in group]), np.cumsum([0, *map(len, mine)])
            listed = search(windows, starts, code.inner, noise, beam, LEAST_CONFIDENCE - BODY.checksum_bits)
            parsed = code.parse(listed.words)
            for word in np.flatnonzero(parsed.valid):
                descriptor, body = Descriptor.of_body(parsed.indices[word], parsed.rows[word]), listed.words[word]
                if body.tobytes() not in self._bodies[tag]:
                    length = min(descriptor.length, LENGTHS[-1])
                    self._bodies[tag][body.tobytes()] = Find(descriptor, whole_payload(tag, body, length))
                    self._votes[descriptor] += 1
                payload = self._bodies[tag][body.tobytes()].payload
                if self._votes[descriptor] > 1 or any(_proves(one, payload) for one in mine[listed.group[word]]):
                    self._proven.add(descriptor)

    def _owners(self, sightings: list[Sighting], tag: int) -> list[Find | None]:
        finds = [one for one in self._bodies[tag].values() if one.descriptor in self._proven]
        if not finds or not sightings:
            return [None] * len(sightings)
        pairs = _windows(sightings).take(np.tile(np.arange(len(sightings)), len(finds)))
        bodies = np.repeat([_body(one.payload) for one in finds], len(sightings), axis=0)
        alike = compare_to_words(pairs.rows, pairs.spans, bodies)[1].reshape(len(finds), -1)
        return [finds[best] if alike[best, n] >= MEMBER else None for n, best in enumerate(alike.argmax(axis=0))]

    def _match(self, sightings: list[Sighting]) -> Iterator[tuple[Sighting, Find | None]]:
        for tag in range(len(TAGS)):
            mine = [one for one in sightings if one.tag == tag]
            yield from zip(mine, self._owners(mine, tag), strict=True)

    def _unclaimed(self, sightings: list[Sighting]) -> list[Sighting]:
        return [sighting for sighting, owner in self._match(sightings) if owner is None]

    def _claim(self, sightings: list[Sighting]) -> list[Sighting]:
        """Give each read of a proven body to its Find, and return the others."""
        others: list[Sighting] = []
        for sighting, owner in self._match(sightings):
            (owner.sightings if owner else others).append(sighting)
        return others

    def _harvest(self) -> list[Find]:
        """The proven bodies that have gained reads since the last harvest."""
        finds = []
        for bodies in self._bodies.values():
            for key, one in bodies.items():
                if one.sightings:
                    finds.append(one)
                    bodies[key] = Find(one.descriptor, one.payload)
        return finds


def _body(payload: np.ndarray) -> np.ndarray:
    return payload[TAG_LENGTH : TAG_LENGTH + BODY.length]


def _proves(sighting: Sighting, payload: np.ndarray) -> bool:
    behind = sighting.read[sighting.body_start :]
    if find(_body(payload), behind[: BODY.length + 2])[0] <= 1:
        return True
    filler = payload[TAG_LENGTH + BODY.length :][:FILLER_PROBE]
    return len(filler) >= 20 and find(filler, behind[BODY.length - 10 :][: len(filler) + 15])[0] <= len(filler) // 4 - 1


def _sighting(batch: ReadBatch, hits: TagHits, hit: int, number: int) -> Sighting:
    edits, tag, strand, end = hits.details[hit].tolist()
    read = batch[hits.read[hit]]
    start, stop = max(0, end - TAG_LENGTH - _CONTEXT), end + LENGTHS[-1] + _CONTEXT
    kept = reverse_complement(read[max(0, len(read) - stop) : len(read) - start]) if strand else read[start:stop].copy()
    return Sighting(kept, bool(strand), tag, edits, end - start, (number, int(hits.read[hit])))


def _windows(sightings: list[Sighting]) -> Windows:
    rows = np.full((len(sightings), BODY.length + 2 * MARGIN), UNKNOWN, np.uint8)
    for row, one in zip(rows, sightings, strict=True):
        behind = one.read[one.body_start : one.body_start + BODY.length + MARGIN]
        row[MARGIN : MARGIN + len(behind)] = behind
    spans = np.tile(np.array([MARGIN, MARGIN + BODY.length], np.int32), (len(rows), 1))
    return Windows(rows, spans, np.tile(np.array([BOUNDED, OPEN], np.uint8), (len(rows), 1)))
