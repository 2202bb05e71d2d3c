"""Decode the descriptor bodies behind the tags that were spotted.

A wrong descriptor would be a phantom archive, so each needs more proof than its checksum: a clean read of the
body, the filler that the body implies, or a second decoding.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import starmap
from operator import attrgetter

import numpy as np

from dnarchive.codes.beam import Beam, Candidates
from dnarchive.codes.edit_distance import best_match, compare_rows
from dnarchive.codes.noise import Noise
from dnarchive.codes.tree_search import search
from dnarchive.codes.windows import Windows
from dnarchive.decode.stages.find_archives.guess_cycles import solve_bodies
from dnarchive.decode.stages.find_archives.tags import (
    CLEAR_TAG,
    FAINT_TAG,
    SURE_TAG,
    DescriptorOligo,
    TaggedBatch,
    TaggedRead,
    body_windows,
    spot_tags,
)
from dnarchive.decode.values.located import PADDING
from dnarchive.format.descriptor import BODY, BODY_CODES, TAG_LENGTH, TAGS, Descriptor, whole_payload
from dnarchive.format.profile import LENGTHS
from dnarchive.reads.batch import ReadBatch
from dnarchive.runners.protocol import Distribute

# Each tag has its own quotas, so that a flood which shows one cannot push out the reads of the others.
MOST_WAITING = 500  # reads of a tag kept for joint decoding; the clearest stay
MOST_ALONE = 250  # reads of a tag, in one batch, decoded alone
AT_ONCE = 48  # of those, before the others are compared with the bodies found
CLEAN_TAGS = 3  # sure ones, from which a batch's tags are known to have few errors
MOST_CONTIGS = 12  # of a tag, decoded at once
MOST_SEEDS = 400  # groups tried in one joint attempt
GROUP_SIZE = 20
NEIGHBOUR = 0.8  # the similarity that puts a read in a seed's group
MEMBER = 1.5  # and that makes it a read of a decoded body
LEAST_CONFIDENCE = 10.0  # bits
LEAST_FILLER, FILLER_PROBE = 20, 40
SAME_CYCLES = 0.2  # of the reads have their bodies in one place, if bad cycles can hide them all
MOST_SOLVED = 16  # reads of a tag
_NOISES = Noise(0.02, 0.015, 0.02, 0.2, 0.1), Noise(0.1, 0.02, 0.1)


class ArchiveFinder:
    """Each search gives the proven descriptor oligos that have gained reads since the last, with those reads."""

    def __init__(self) -> None:
        self.clear_tags = 0  # seen so far, decoded or not
        self._waiting: list[list[TaggedRead]] = [[] for _ in TAGS]  # by tag, the clearest first
        self._offered: set[tuple[int, bytes]] = set()  # the tags and bodies that no waiting read is of
        self._bodies: dict[int, dict[bytes, DescriptorOligo]] = defaultdict(dict)  # by tag; decoded, proven or not
        self._votes: Counter[Descriptor] = Counter()
        self._proven: set[Descriptor] = set()
        self._given = 0  # reads, to proven oligos
        self._next_joint_search = 0
        self._is_wary = False

    def be_wary(self) -> None:
        """Among hundreds of archives, some wrong body will have a clean read. So that counts only without a filler."""
        self._is_wary = True

    def search(self, batch: TaggedBatch, is_of_a_pool: bool = False) -> list[DescriptorOligo]:
        """Decode what single reads allow, and keep the rest for `search_jointly`.

        If nearly every read `is_of_a_pool`, and its tags show few errors, the faint ones are taken for chance.
        """
        if not len(edits := batch.hits.edits):
            return self._take_new_reads()
        self.clear_tags += int(np.count_nonzero(edits < CLEAR_TAG))
        sure = np.count_nonzero(edits <= SURE_TAG)
        are_clean = is_of_a_pool and sure >= max(CLEAN_TAGS, np.count_nonzero(edits < CLEAR_TAG) / 2)
        chosen = np.flatnonzero(edits <= (CLEAR_TAG - 1 if are_clean else self.wanted_edits()[batch.hits.tag]))
        tagged, before = [batch.tagged_read(hit) for hit in chosen.tolist()], self._knowledge()
        self._accept_flawless([one for one in tagged if one.edits <= CLEAR_TAG])
        fresh = self._claim(tagged)
        clear = _clearest([one for one in fresh if one.edits <= CLEAR_TAG], MOST_ALONE)
        # The first few usually give the bodies that explain the rest.
        for start in range(0, len(clear), AT_ONCE):
            unknown = self._unclaimed(clear[start : start + AT_ONCE]) if start else clear[:AT_ONCE]
            self._decode([[one] for one in unknown], _NOISES[0], Beam(48, 11.0))
            unfolded = (one.unfolded() for one in self._unclaimed(unknown))  # a body may span two pasted mates
            self._decode([[one] for one in unfolded if one], _NOISES[0], Beam(48, 11.0))
        fresh = self._search_other_mates(fresh)
        tags = {one.tag for one in fresh}
        for tag in tags:
            self._waiting[tag][:0] = [one for one in fresh if one.tag == tag]
        if self._knowledge() != before:
            self._claim_waiting()
        for tag in tags:
            self._waiting[tag] = sorted(self._waiting[tag], key=attrgetter("edits"))[:MOST_WAITING]
        return self._take_new_reads()

    def search_jointly_if_due(self, reads_seen: int) -> list[DescriptorOligo]:
        """It is costly, so it waits each time for the run's reads to double."""
        if reads_seen < self._next_joint_search:
            return []
        self._next_joint_search = 2 * reads_seen
        return self.search_jointly()

    def search_jointly(self, last_chance: bool = False, distribute: Distribute = starmap) -> list[DescriptorOligo]:
        """Decode the waiting reads jointly. On the last chance, with nothing proven, a checksum is enough."""
        groups: dict[tuple[int, int], list[list[TaggedRead]]] = {}  # a tag's stay until it loses reads
        for noise in _NOISES:
            due = []
            for tag, reads in enumerate(self._waiting):
                if (tag, len(reads)) not in groups:
                    groups[tag, len(reads)] = _groups(reads)
                due += groups[tag, len(reads)]
            self._decode(due, noise, Beam(192, 14.0), distribute)
            self._claim_waiting()
        clear = [one for reads in self._waiting for one in reads if one.edits <= CLEAR_TAG]
        if self._lie_on_same_cycles(clear):
            for reverse in False, True:
                own = _clearest([one for one in clear if one.reverse == reverse], MOST_SOLVED)
                self._accept_guesses(solve_bodies(own))
            self._claim_waiting()
        if last_chance and not self._proven:
            self._proven.update(descriptor for descriptor in self._votes if descriptor.is_readable)
            self._claim_waiting()
        return self._take_new_reads()

    def search_with(self, other: "ArchiveFinder") -> list[DescriptorOligo]:
        """Compare the waiting reads with the bodies that another has proven."""
        for tag in range(len(TAGS)):
            for oligo in other._proven_oligos(tag):
                self._bodies[tag].setdefault(oligo.body.tobytes(), DescriptorOligo(oligo.descriptor, oligo.payload))
        own, self._proven = self._proven, self._proven | other._proven
        self._claim_waiting()
        found = self._take_new_reads()
        self._proven = own | {oligo.descriptor for oligo in found}
        return found

    def search_cropped(self, batches: Iterable[TaggedBatch]) -> list[DescriptorOligo]:
        """Their hits are bodies that have lost their tags."""
        waiting = {one.read_id for own in self._waiting for one in own}
        tagged = [batch.tagged_read(hit) for batch in batches for hit in range(len(batch.hits.read))]
        self._accept_guesses((one, body_windows([one]).rows[0, PADDING:-PADDING] & 3) for one in tagged)
        self._claim([one for one in tagged if one.read_id not in waiting])
        self._claim_waiting()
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
        return sum(one.edits <= SURE_TAG for reads in self._waiting for one in reads)

    def wanted_edits(self) -> np.ndarray:
        """For each tag, the most edits with which `search` still looks at a read."""
        return np.maximum(self._bars() - 1, CLEAR_TAG)

    def _bars(self) -> np.ndarray:
        """For each tag, the edits that a read must stay under to find room among the waiting."""
        return np.array([reads[-1].edits if len(reads) >= MOST_WAITING else FAINT_TAG + 1 for reads in self._waiting])

    def _knowledge(self) -> tuple[int, int]:
        return self._votes.total(), len(self._proven)

    def _search_other_mates(self, reads: list[TaggedRead]) -> list[TaggedRead]:
        """Where one mate has failed, its other may not. Gives the reads that this has not placed."""
        pairs = self._unclaimed([one for one in reads if one.edits <= CLEAR_TAG and one.gap >= 0])
        if not (others := _clearest([other for one in pairs if (other := one.in_other_mate())], MOST_ALONE)):
            return reads
        self._decode([[one] for one in self._unclaimed(others)], _NOISES[0], Beam(48, 11.0))
        placed = {one.read_id for one in others} - {one.read_id for one in self._claim(others)}
        return [one for one in reads if one.read_id not in placed]

    def _lie_on_same_cycles(self, reads: list[TaggedRead]) -> bool:
        """Whether bad cycles may be why these did not decode. A few of the reads fail in any run."""
        most = max(Counter((one.reverse, one.body_start) for one in reads).values(), default=0)
        return most >= max(2, SAME_CYCLES * len(reads), SAME_CYCLES * self._given + 2 * bool(self._given))

    def _accept_flawless(self, reads: list[TaggedRead]) -> None:
        """Bodies without an error need no search."""
        for tag in {one.tag for one in reads}:
            known = {body for body, oligo in self._bodies[tag].items() if oligo.descriptor in self._proven}
            read_of = {one.body_as_read: one for one in reads if one.tag == tag}
            whole = b"".join(body for body in read_of if len(body) == BODY.length and body not in known)
            rows = np.frombuffer(whole, np.uint8).reshape(-1, BODY.length).copy()
            for body, valid, index, row in zip(rows, *BODY_CODES[tag].parse(rows), strict=True) if whole else ():
                if valid:
                    oligo = self._add_body(descriptor := Descriptor.of_body(index, row), tag, body)
                    if self._votes[descriptor] > 1 or self._proves(read_of[body.tobytes()], oligo):
                        self._proven.add(descriptor)

    def _accept_guesses(self, guesses: Iterable[tuple[TaggedRead, np.ndarray]]) -> None:
        """Some of so many would pass a checksum by chance, so only the filler or another tag makes a body count."""
        found: dict[Descriptor, dict[bytes, tuple[TaggedRead, np.ndarray]]] = defaultdict(dict)
        for tagged, body in guesses:
            found[_descriptor_of(tagged.tag, body)][body.tobytes()] = tagged, body
        for descriptor, bodies in found.items():
            tags = {tagged.tag for tagged, _ in bodies.values()}
            for tagged, body in bodies.values():
                oligo = _oligo(descriptor, tagged.tag, body)
                if len(tags) > 1 or descriptor in self._proven or _shows_filler(tagged, oligo):
                    self._add_body(descriptor, tagged.tag, body)
                    self._proven.add(descriptor)

    def _add_body(self, descriptor: Descriptor, tag: int, body: np.ndarray) -> DescriptorOligo:
        if body.tobytes() not in self._bodies[tag]:
            self._bodies[tag][body.tobytes()] = _oligo(descriptor, tag, body)
            self._votes[descriptor] += 1
        return self._bodies[tag][body.tobytes()]

    def _decode(
        self, groups: list[list[TaggedRead]], noise: Noise, beam: Beam, distribute: Distribute = starmap
    ) -> None:
        by_tag = {tag: mine for tag in range(len(TAGS)) if (mine := [one for one in groups if one[0].tag == tag])}
        tasks = (
            (body_windows([one for group in mine for one in group]), np.cumsum([0, *map(len, mine)]), tag, noise, beam)
            for tag, mine in by_tag.items()
        )
        for (tag, mine), listed in zip(by_tag.items(), distribute(_likely_bodies, tasks), strict=True):
            parsed = BODY_CODES[tag].parse(listed.words)
            for word in np.flatnonzero(parsed.valid):
                descriptor = Descriptor.of_body(parsed.indices[word], parsed.rows[word])
                oligo = self._add_body(descriptor, tag, listed.words[word])
                if self._votes[descriptor] > 1 or any(self._proves(one, oligo) for one in mine[listed.group[word]]):
                    self._proven.add(descriptor)

    def _proves(self, tagged: TaggedRead, oligo: DescriptorOligo) -> bool:
        is_clean = best_match(oligo.body, tagged.read[tagged.body_start :][: BODY.length + 2])[0] <= 1
        behind = min(len(tagged.read) - tagged.body_start, len(oligo.payload) - TAG_LENGTH) - BODY.length
        is_wary = self._is_wary or not oligo.descriptor.is_readable  # as most wrong bodies' are
        return (is_clean and not (is_wary and behind >= LEAST_FILLER)) or _shows_filler(tagged, oligo)

    def _proven_oligos(self, tag: int) -> list[DescriptorOligo]:
        return [one for one in self._bodies[tag].values() if one.descriptor in self._proven]

    def _match(self, reads: list[TaggedRead]) -> Iterator[tuple[TaggedRead, DescriptorOligo | None]]:
        reads = sorted(reads, key=attrgetter("tag"))
        exact = [self._bodies[one.tag].get(one.body_as_read) for one in reads]
        exact = [oligo if oligo and oligo.descriptor in self._proven else None for oligo in exact]
        others = [one for one, oligo in zip(reads, exact, strict=True) if not oligo]
        owners = iter(_owners(others, {tag: self._proven_oligos(tag) for tag in {one.tag for one in others}}))
        return ((one, oligo or next(owners)) for one, oligo in zip(reads, exact, strict=True))

    def _unclaimed(self, reads: list[TaggedRead]) -> list[TaggedRead]:
        return [tagged for tagged, owner in self._match(reads) if owner is None]

    def _claim(self, reads: list[TaggedRead]) -> list[TaggedRead]:
        """Give each read of a proven body to its oligo, and return the others."""
        return _give_to_owners(self._match(reads))

    def _claim_waiting(self) -> None:
        """The same for the waiting reads, which need only be compared with the bodies proven since the last time."""
        for tag, reads in enumerate(self._waiting):
            new = [one for one in self._proven_oligos(tag) if (tag, one.body.tobytes()) not in self._offered]
            if new:
                self._offered.update((tag, one.body.tobytes()) for one in new)
                self._waiting[tag] = _give_to_owners(zip(reads, _owners(reads, {tag: new}), strict=True))

    def _take_new_reads(self) -> list[DescriptorOligo]:
        oligos = []
        for bodies in self._bodies.values():
            for key, one in bodies.items():
                if one.reads:
                    oligos.append(one)
                    self._given += len(one.reads)
                    bodies[key] = DescriptorOligo(one.descriptor, one.payload)
        return oligos


def _oligo(descriptor: Descriptor, tag: int, body: np.ndarray) -> DescriptorOligo:
    return DescriptorOligo(descriptor, whole_payload(tag, body, min(descriptor.length, LENGTHS[-1])))


def _descriptor_of(tag: int, body: np.ndarray) -> Descriptor:
    parsed = BODY_CODES[tag].parse(body[None])
    return Descriptor.of_body(parsed.indices[0], parsed.rows[0])


def _likely_bodies(windows: Windows, starts: np.ndarray, tag: int, noise: Noise, beam: Beam) -> Candidates:
    return search(windows, starts, BODY_CODES[tag].inner, noise, beam, LEAST_CONFIDENCE - BODY.checksum_bits)


def _owners(reads: list[TaggedRead], by_tag: dict[int, list[DescriptorOligo]]) -> list[DescriptorOligo | None]:
    """Each read is compared with the oligos of its tag."""
    oligos, tags = [one for own in by_tag.values() for one in own], [tag for tag, own in by_tag.items() for _ in own]
    if not oligos or not reads:
        return [None] * len(reads)
    is_pair = np.array(tags) == np.array([one.tag for one in reads])[:, None]
    (read, oligo), alike = np.nonzero(is_pair), np.zeros(is_pair.shape, np.float32)
    windows = body_windows(reads).take(read)
    bodies = Windows.around([one.body for one in oligos], BODY.length, PADDING).take(oligo)
    alike[read, oligo] = compare_rows(windows.rows, windows.spans, bodies.rows, bodies.spans)[1]
    best = np.where(alike.max(axis=1) >= MEMBER, alike.argmax(axis=1), -1)
    return [oligos[number] if number >= 0 else None for number in best.tolist()]


def _give_to_owners(matches: Iterable[tuple[TaggedRead, DescriptorOligo | None]]) -> list[TaggedRead]:
    """Returns the reads that have none."""
    others: list[TaggedRead] = []
    for tagged, owner in matches:
        (owner.reads if owner else others).append(tagged)
    return others


def _groups(reads: list[TaggedRead]) -> list[list[TaggedRead]]:
    """Around the first of one tag's reads."""
    groups, windows = {}, body_windows(reads)
    for seed, tagged in enumerate(reads[: MOST_SEEDS // len(TAGS)]):
        _, alike = compare_rows(windows.rows, windows.spans, windows.rows[seed, None], windows.spans[seed, None])
        nearest = [other for other in np.argsort(-alike)[:GROUP_SIZE] if alike[other] >= NEIGHBOUR]
        if len(nearest) > 1 or (nearest and tagged.edits <= CLEAR_TAG):
            groups[frozenset(nearest)] = [reads[other] for other in nearest]
    return list(groups.values())


def _clearest(reads: list[TaggedRead], most: int) -> list[TaggedRead]:
    """At `most` so many of each tag, the clearest first."""
    reads = sorted(reads, key=attrgetter("edits"))
    tags = np.array([one.tag for one in reads])
    extra = np.concatenate([np.flatnonzero(tags == tag)[most:] for tag in range(len(TAGS))])
    for place in np.sort(extra)[::-1].tolist():
        del reads[place]
    return reads


def _shows_filler(tagged: TaggedRead, oligo: DescriptorOligo) -> bool:
    behind = tagged.read[tagged.body_start :]
    filler = oligo.payload[TAG_LENGTH + BODY.length :][:FILLER_PROBE]
    return (
        len(filler) >= LEAST_FILLER
        and best_match(filler, behind[BODY.length - 10 :][: len(filler) + 15])[0] <= len(filler) // 4 - 1
    )
