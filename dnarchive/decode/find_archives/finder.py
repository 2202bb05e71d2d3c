"""Decode the descriptor bodies behind the tags that were spotted.

A wrong descriptor would be a phantom archive, so each needs more proof than its checksum: a clean read of the
body, the filler that the body implies, or a second decoding.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from dnarchive.codes.edit_distance import best_match, compare_rows, compare_to_words
from dnarchive.codes.noise import Noise
from dnarchive.codes.tree_search import Beam, search
from dnarchive.decode.find_archives.tagged_reads import DescriptorOligo, TaggedBatch, TaggedRead, body_windows
from dnarchive.decode.find_archives.tags import CLEAR_TAG, FAINT_TAG, SURE_TAG, spot_tags
from dnarchive.format.descriptor import BODY, BODY_CODES, TAG_LENGTH, TAGS, Descriptor, whole_payload
from dnarchive.format.profile import LENGTHS
from dnarchive.reads.batch import ReadBatch

# Each tag has its own quotas, so that a flood which shows one cannot crowd out the reads of the others.
MOST_WAITING = 500  # reads of a tag kept for joint decoding; the clearest stay
MOST_ALONE = 250  # reads of a tag, in one batch, decoded alone
MOST_CONTIGS = 12  # of a tag, decoded at once
MOST_SEEDS = 400  # groups tried in one joint attempt
GROUP_SIZE = 20
NEIGHBOUR = 0.8  # the similarity that puts a read in a seed's group
MEMBER = 1.5  # and that makes it a read of a decoded body
LEAST_CONFIDENCE = 10.0  # bits
FILLER_PROBE = 40
_NOISES = Noise(0.02, 0.015, 0.02, 0.2, 0.1), Noise(0.1, 0.02, 0.1)


class ArchiveFinder:
    """Each search gives the proven descriptor oligos that have gained reads since the last, with those reads."""

    def __init__(self) -> None:
        self.clear_tags = 0  # seen so far, decoded or not
        self._waiting: list[TaggedRead] = []
        self._bodies: dict[int, dict[bytes, DescriptorOligo]] = defaultdict(dict)  # by tag; decoded, proven or not
        self._votes: Counter[Descriptor] = Counter()
        self._proven: set[Descriptor] = set()
        self._next_joint_search = 0

    def search(self, batch: TaggedBatch) -> list[DescriptorOligo]:
        """Decode what single reads allow, and keep the rest for `search_jointly`."""
        edits = batch.hits.edits
        self.clear_tags += int(np.count_nonzero(edits < CLEAR_TAG))
        chosen = np.flatnonzero(edits < np.maximum(self._bars(), CLEAR_TAG + 1)[batch.hits.tag])
        fresh = self._claim([batch.tagged_read(hit) for hit in chosen.tolist()])
        clear = _clearest([one for one in fresh if one.edits <= CLEAR_TAG], MOST_ALONE)
        before = self._knowledge()
        # The first few usually give the bodies that explain the rest.
        for start in range(0, len(clear), 200):
            unknown = self._unclaimed(clear[start : start + 200])
            self._decode([[one] for one in unknown], _NOISES[0], Beam(48, 11.0))
            unfolded = (one.unfolded() for one in self._unclaimed(unknown))  # a body may span two pasted mates
            self._decode([[one] for one in unfolded if one], _NOISES[0], Beam(48, 11.0))
        waiting = self._claim(fresh + self._waiting) if self._knowledge() != before else fresh + self._waiting
        self._waiting = _clearest(waiting, MOST_WAITING)
        return self._take_new_reads()

    def search_jointly_if_due(self, reads_seen: int) -> list[DescriptorOligo]:
        """It is dear, so it waits each time for the run's reads to double."""
        if reads_seen < self._next_joint_search:
            return []
        self._next_joint_search = 2 * reads_seen
        return self.search_jointly()

    def search_jointly(self, last_chance: bool = False) -> list[DescriptorOligo]:
        """Decode the waiting reads jointly. On the last chance, with nothing proven, a checksum is enough."""
        for noise in _NOISES:
            self._decode(self._groups(), noise, Beam(192, 14.0))
            self._waiting = self._claim(self._waiting)
        if last_chance and not self._proven:
            self._proven.update(descriptor for descriptor in self._votes if descriptor.is_readable)
            self._waiting = self._claim(self._waiting)
        return self._take_new_reads()

    def search_contigs(self, consensus: ReadBatch) -> None:
        """What they prove shows in `proven`, and `search_jointly` then gives its waiting reads."""
        batch = TaggedBatch(consensus, spot_tags(consensus), 0)
        tagged = _clearest([batch.tagged_read(hit) for hit in range(len(batch.hits.read))], MOST_CONTIGS)
        for beam in Beam(48, 11.0), Beam(1024, 16.0):
            self._decode([[one] for one in self._unclaimed(tagged) if one.holds_body], _NOISES[0], beam)

    @property
    def proven(self) -> frozenset[Descriptor]:
        """Also those that no single read shows."""
        return frozenset(self._proven)

    @property
    def unexplained_tags(self) -> int:
        """Waiting reads whose tag is too close for chance."""
        return sum(one.edits <= SURE_TAG for one in self._waiting)

    def _bars(self) -> np.ndarray:
        """For each tag, the edits that a read must stay under to find room among the waiting."""
        tags, bars = np.array([one.tag for one in self._waiting]), np.full(len(TAGS), FAINT_TAG + 1)
        for tag in range(len(TAGS)):
            if len(places := np.flatnonzero(tags == tag)) >= MOST_WAITING:
                bars[tag] = self._waiting[places[-1]].edits
        return bars

    def _knowledge(self) -> tuple[int, int]:
        return self._votes.total(), len(self._proven)

    def _groups(self) -> list[list[TaggedRead]]:
        groups = []
        for tag in range(len(TAGS)):
            reads = [one for one in self._waiting if one.tag == tag]
            windows = body_windows(reads)
            for seed, tagged in enumerate(reads[: MOST_SEEDS // len(TAGS)]):
                _, alike = compare_rows(
                    windows.rows, windows.spans, windows.rows[seed, None], windows.spans[seed, None]
                )
                nearest = [other for other in np.argsort(-alike)[:GROUP_SIZE] if alike[other] >= NEIGHBOUR]
                if len(nearest) > 1 or (nearest and tagged.edits <= CLEAR_TAG):
                    groups.append([reads[other] for other in nearest])
        return groups

    def _decode(self, groups: list[list[TaggedRead]], noise: Noise, beam: Beam) -> None:
        for tag, code in enumerate(BODY_CODES):
            mine = [group for group in groups if group[0].tag == tag]
            if not mine:
                continue
            windows, starts = body_windows([one for group in mine for one in group]), np.cumsum([0, *map(len, mine)])
            listed = search(windows, starts, code.inner, noise, beam, LEAST_CONFIDENCE - BODY.checksum_bits)
            parsed = code.parse(listed.words)
            for word in np.flatnonzero(parsed.valid):
                descriptor, body = Descriptor.of_body(parsed.indices[word], parsed.rows[word]), listed.words[word]
                if body.tobytes() not in self._bodies[tag]:
                    length = min(descriptor.length, LENGTHS[-1])
                    self._bodies[tag][body.tobytes()] = DescriptorOligo(descriptor, whole_payload(tag, body, length))
                    self._votes[descriptor] += 1
                oligo = self._bodies[tag][body.tobytes()]
                if self._votes[descriptor] > 1 or any(_proves(one, oligo) for one in mine[listed.group[word]]):
                    self._proven.add(descriptor)

    def _owners(self, reads: list[TaggedRead], tag: int) -> list[DescriptorOligo | None]:
        oligos = [one for one in self._bodies[tag].values() if one.descriptor in self._proven]
        if not oligos or not reads:
            return [None] * len(reads)
        pairs = body_windows(reads).take(np.tile(np.arange(len(reads)), len(oligos)))
        bodies = np.repeat([one.body for one in oligos], len(reads), axis=0)
        alike = compare_to_words(pairs.rows, pairs.spans, bodies)[1].reshape(len(oligos), -1)
        return [oligos[best] if alike[best, n] >= MEMBER else None for n, best in enumerate(alike.argmax(axis=0))]

    def _match(self, reads: list[TaggedRead]) -> Iterator[tuple[TaggedRead, DescriptorOligo | None]]:
        for tag in range(len(TAGS)):
            mine = [one for one in reads if one.tag == tag]
            yield from zip(mine, self._owners(mine, tag), strict=True)

    def _unclaimed(self, reads: list[TaggedRead]) -> list[TaggedRead]:
        return [tagged for tagged, owner in self._match(reads) if owner is None]

    def _claim(self, reads: list[TaggedRead]) -> list[TaggedRead]:
        """Give each read of a proven body to its oligo, and return the others."""
        others: list[TaggedRead] = []
        for tagged, owner in self._match(reads):
            (owner.reads if owner else others).append(tagged)
        return others

    def _take_new_reads(self) -> list[DescriptorOligo]:
        oligos = []
        for bodies in self._bodies.values():
            for key, one in bodies.items():
                if one.reads:
                    oligos.append(one)
                    bodies[key] = DescriptorOligo(one.descriptor, one.payload)
        return oligos


def _clearest(reads: list[TaggedRead], most: int) -> list[TaggedRead]:
    """At `most` so many of each tag, the clearest first."""
    reads = sorted(reads, key=attrgetter("edits"))
    tags = np.array([one.tag for one in reads])
    extra = np.concatenate([np.flatnonzero(tags == tag)[most:] for tag in range(len(TAGS))])
    for place in np.sort(extra)[::-1].tolist():
        del reads[place]
    return reads


def _proves(tagged: TaggedRead, oligo: DescriptorOligo) -> bool:
    behind = tagged.read[tagged.body_start :]
    if best_match(oligo.body, behind[: BODY.length + 2])[0] <= 1:
        return True
    filler = oligo.payload[TAG_LENGTH + BODY.length :][:FILLER_PROBE]
    return (
        len(filler) >= 20
        and best_match(filler, behind[BODY.length - 10 :][: len(filler) + 15])[0] <= len(filler) // 4 - 1
    )
