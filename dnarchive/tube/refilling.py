"""Choose the rows that a tube lacks, and give each a new oligo that every reader of the format takes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import BinaryIO, NamedTuple

import numpy as np

from dnarchive.bases import to_letters
from dnarchive.collection.catalogue import Catalogue
from dnarchive.decode.restorer import DecodedArchive
from dnarchive.decode.stages.repair_blocks import all_rows
from dnarchive.errors import DnarchiveError
from dnarchive.format.constraints import GC_RANGE, Constraints
from dnarchive.format.descriptor import Descriptor
from dnarchive.format.hazards import traits_of
from dnarchive.format.oligo import NO_SEED
from dnarchive.format.pool import FEWEST_DESCRIPTORS
from dnarchive.lab.motifs import resolve_motifs
from dnarchive.lab.primers import Primers, number_in_table, reserved_primers
from dnarchive.planner.choose import DESCRIPTORS, descriptor_count
from dnarchive.tube.abundance import Abundance
from dnarchive.tube.causes import Cause, are_poorly_read
from dnarchive.tube.rebuilding import LIKELY_AVOIDED, constraints_shown, is_whole, loosened, rightly_found

LEEWAY = 1.5  # a seed with up to so many times the least risk may be drawn
LEAST_RISK = 1e-6  # so that there is a draw also without primers, where all seeds score 0
MOST_DESCRIPTORS = 48  # in a refill, which has only the upper half of their seeds
SAMPLED_ROWS = 200

Encoded = tuple[np.ndarray, np.ndarray]  # payloads, and for each row whether it has one
Writer = Callable[[Descriptor, np.ndarray, np.ndarray, Constraints], Encoded]


class KnownOligos(NamedTuple):
    """Oligos of one archive that are, or may be, in the tube. A row that was refilled before has several."""

    indices: np.ndarray
    payloads: np.ndarray
    reads: np.ndarray
    descriptor_reads: np.ndarray  # of each of the descriptor's oligos that is known
    are_ordered: bool  # they are from the design. Otherwise, those that no read gave are guesses.


class Wishes(NamedTuple):
    """What the user says of the pool's constraints."""

    avoid: Sequence[str]
    max_run: int | None
    gc: tuple[float, float] | None
    neighbours: tuple[str, ...] = ()  # the primers of a collection, whose ends its payloads avoid

    def for_archive(self, descriptor: Descriptor, primers: Primers, catalogue: Catalogue | None) -> "Wishes":
        """With what a catalogue says of it, or else its primers do."""
        addition = catalogue.addition_of(descriptor) if catalogue else None
        if not (catalogue and addition):
            return self if number_in_table(primers) is None else self._replace(neighbours=reserved_primers())
        options = addition.options
        try:
            avoid, (low, high) = [*self.avoid, *map(str, options.get("avoid", ()))], options.get("gc", GC_RANGE)
            own = Wishes(avoid, self.max_run or int(options.get("max_run", 0)), self.gc or (float(low), float(high)))
        except (TypeError, ValueError):
            raise DnarchiveError(f"The catalogue's `options` of archive {descriptor.label} are malformed.") from None
        return own._replace(neighbours=catalogue.neighbours)

    def added_to(self, shown: Constraints) -> Constraints:
        avoid = tuple(dict.fromkeys([*shown.avoid, *resolve_motifs(self.avoid)]))
        tightened = replace(shown, max_run=self.max_run or shown.max_run, gc=self.gc or shown.gc)
        return replace(tightened, avoid=avoid, neighbours=self.neighbours)


class Refill(NamedTuple):
    descriptor: Descriptor
    primers: Primers
    payloads: np.ndarray  # of the rows, with the descriptors spread among them
    new_sequences: int  # rows whose oligo surely differs from those that they had
    descriptors: int


@dataclass(frozen=True)
class Shortfall:
    """What a tube lacks of one archive."""

    descriptor: Descriptor
    known: KnownOligos
    decoded: DecodedArchive | None  # None if no read gave its descriptor

    @cached_property
    def is_found(self) -> np.ndarray:
        return rightly_found(self.decoded) if self.decoded else self._matched > 0

    @cached_property
    def _matched(self) -> np.ndarray:
        return np.bincount(self.known.indices, self.known.reads, self.descriptor.oligos).astype(np.int64)

    @cached_property
    def reads(self) -> np.ndarray:
        """Of each row. The decoder also counts those of an earlier refill, which the design may lack."""
        decoded = np.maximum(self.decoded.oligos.reads, 1) * self.is_found if self.decoded else 0
        return np.where(self._matched > 0, self._matched, decoded).astype(np.int64)

    @cached_property
    def abundance(self) -> Abundance:
        return Abundance.of(self.reads)

    @cached_property
    def is_wanted(self) -> np.ndarray:
        """None is, if chance may have missed most of those that lack reads."""
        is_wanted = self.reads <= self.abundance.few_reads
        by_chance = self.abundance.missed_by_chance * len(is_wanted)
        return is_wanted & (is_wanted.sum() > 2 * by_chance + 3 * np.sqrt(by_chance))

    @cached_property
    def descriptors_left(self) -> int:
        decoded = self.decoded.stats.descriptor_coverage if self.decoded else np.zeros(0)
        return max(int(np.sum(reads > self.abundance.few_reads)) for reads in (decoded, self.known.descriptor_reads))

    @property
    def descriptors_when_new(self) -> int:
        usual = descriptor_count(self.descriptor.data_oligos, self.descriptor.oligos, DESCRIPTORS[1])
        return len(self.known.descriptor_reads) if self.known.are_ordered else usual

    @property
    def is_needed(self) -> bool:
        return bool(self.is_wanted.any()) or 2 * self.descriptors_left < self.descriptors_when_new

    @property
    def margin_after(self) -> float:
        """In a run with as many reads of each oligo in the tube, which misses some of the refill too."""
        present = np.count_nonzero(~self.is_wanted) + self.abundance.missed_by_chance * self.descriptor.oligos
        found = self.descriptor.oligos * np.count_nonzero(self.is_found & ~self.is_wanted) / max(present, 1)
        return (found - self.descriptor.data_oligos) / (
            found if found > self.descriptor.data_oligos else len(self.reads)
        )

    def refill(self, primers: Primers, wishes: Wishes, causes: Sequence[Cause]) -> Refill:
        index, known = np.flatnonzero(self.is_wanted), self.known
        is_sure = np.ones(len(known.indices), bool) if known.are_ordered else self.is_found[known.indices]
        tiers = [constraints_shown(known.payloads[is_sure], primers, least) for least in (0, LIKELY_AVOIDED)]
        if known.are_ordered:  # then an oligo like those that fared well is better still
            survivors = constraints_shown(known.payloads[~are_poorly_read(known.reads)], primers, 0)
            tiers.insert(0, _away_from(causes, survivors))
        is_own = (is_sure | (known.reads > 0)) & self.is_wanted[known.indices]
        chooser = _Chooser(self.descriptor, index, self._rows(index), known.payloads[is_own])
        writer = None if known.are_ordered else _writer_of(self.descriptor, known.payloads[is_sure], tiers[-1])
        for constraints in tiers:
            chooser.take_new(wishes.added_to(constraints), writer)
        new_sequences = int(chooser.is_done.sum())
        if known.are_ordered:
            chooser.take_old(np.searchsorted(index, known.indices[is_own]), known.payloads[is_own])
        last_resorts = [wishes.added_to(constraints) for constraints in (tiers[-1], *loosened(tiers[-1]))]
        for constraints in last_resorts:
            chooser.take_any(constraints)
        count = min(max(FEWEST_DESCRIPTORS, self.descriptors_when_new - self.descriptors_left), MOST_DESCRIPTORS)
        length = self.descriptor.length
        offers = (
            self.descriptor.payloads(count, one.screen(length), one.hazards(length), for_refill=True)
            for one in (*map(wishes.added_to, tiers), *last_resorts)
        )
        described = next(filter(len, offers), None)
        if described is None or not chooser.is_done.all():
            raise DnarchiveError(
                f"Some oligos of archive {self.descriptor.label} have no sequence that meets these constraints. "
                "Give --primers, --avoid, --max-run and --gc as they were given to `archive`, or leave them out."
            )
        described = described[np.arange(count) % len(described)]
        payloads = np.insert(chooser.payloads, np.arange(count) * len(index) // count, described, axis=0)
        return Refill(self.descriptor, primers, payloads, new_sequences, count)

    def _rows(self, index: np.ndarray) -> np.ndarray:
        if self.decoded and is_whole(self.decoded):
            return all_rows(self.descriptor, self.decoded.container)[index]
        place = np.full(self.descriptor.oligos, -1)
        place[self.known.indices] = np.arange(len(self.known.indices))
        if lacking := np.count_nonzero(place[index] < 0):
            raise DnarchiveError(
                f"The design lacks {lacking:,} of the lost oligos of archive {self.descriptor.label}, and the reads "
                "do not restore it. Give --pool the whole file that `archive` wrote."
            )
        return self.descriptor.code.parse(self.known.payloads[place[index]]).rows


def _away_from(causes: Sequence[Cause], constraints: Constraints) -> Constraints:
    (low, high), ends = constraints.gc, resolve_motifs([constraints.left, constraints.right])
    for first, last in (cause.gc for cause in causes if cause.gc):
        low, high = (low, max(low, min(high, first))) if last == 1 else (min(high, max(low, last)), high)
    motifs = [cause.motif for cause in causes if cause.motif and not any(cause.motif in primer for primer in ends)]
    return replace(constraints, gc=(low, high), avoid=(*constraints.avoid, *resolve_motifs(motifs)))


def _first_seeds(descriptor: Descriptor, index: np.ndarray, rows: np.ndarray, constraints: Constraints) -> Encoded:
    return descriptor.code.encode(index, rows, constraints.screen(descriptor.length))


def _best_seeds(descriptor: Descriptor, index: np.ndarray, rows: np.ndarray, constraints: Constraints) -> Encoded:
    rules = constraints.screen(descriptor.length), constraints.hazards(descriptor.length)
    payloads, risks = descriptor.code.encode_best(index, rows, *rules)
    return payloads, risks != NO_SEED


def _writer_of(descriptor: Descriptor, payloads: np.ndarray, constraints: Constraints) -> Writer:
    """The rule that gives more of these payloads again. Older pools have each row's first seed that passes."""
    some = payloads[:: 1 + len(payloads) // SAMPLED_ROWS]
    _, index, rows = descriptor.code.parse(some)

    def agreement(writer: Writer) -> int:
        return int(np.count_nonzero((writer(descriptor, index, rows, constraints)[0] == some).all(axis=1)))

    return max((_best_seeds, _first_seeds), key=agreement)


class _Chooser:
    """Each call serves the rows that still lack a payload."""

    def __init__(self, descriptor: Descriptor, index: np.ndarray, rows: np.ndarray, earlier: np.ndarray) -> None:
        self._descriptor, self._index, self._rows = descriptor, index, rows
        self._earlier = {payload.tobytes() for payload in earlier}
        # The choice follows from which rows are lost, so that a later refill gives a row yet another sequence.
        self._rng = np.random.default_rng([len(index), int(index.sum())])
        self.payloads = np.zeros((len(index), descriptor.length), np.uint8)
        self.is_done = np.zeros(len(index), bool)

    def take_new(self, constraints: Constraints, writer: Writer | None) -> None:
        """One of the safest, but not what `writer` would take. These constraints are no looser than its own."""
        waiting, hazards = np.flatnonzero(~self.is_done), constraints.hazards(self._descriptor.length)
        least = np.full(len(waiting), np.inf)
        own = writer(self._descriptor, self._index[waiting], self._rows[waiting], constraints)[0] if writer else None
        for payloads, passed in self._encodings(waiting, constraints):
            passed &= np.array([payload.tobytes() not in self._earlier for payload in payloads])
            passed &= own is None or (payloads != own).any(axis=1)
            risk = (traits_of(payloads, hazards).risk + LEAST_RISK) * self._rng.uniform(1, LEEWAY, len(waiting))
            taken = passed & (risk < least)
            least[taken] = risk[taken]
            self.take_old(waiting[taken], payloads[taken], again=True)

    def take_old(self, places: np.ndarray, payloads: np.ndarray, again: bool = False) -> None:
        is_due = again | ~self.is_done[places]
        self.payloads[places[is_due]], self.is_done[places] = payloads[is_due], True

    def take_any(self, constraints: Constraints) -> None:
        waiting = np.flatnonzero(~self.is_done)
        payloads, passed = _best_seeds(self._descriptor, self._index[waiting], self._rows[waiting], constraints)
        self.take_old(waiting[passed], payloads[passed])

    def _encodings(self, places: np.ndarray, constraints: Constraints) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        screen = constraints.screen(self._descriptor.length)
        return self._descriptor.code.encodings(self._index[places], self._rows[places], screen)


def write_refills(file: BinaryIO, refills: Sequence[Refill]) -> None:
    """Each title says how many there are, so that a file cut short shows."""
    for refill in refills:
        count, left, right = len(refill.payloads), refill.primers.left, refill.primers.right
        for number, payload in enumerate(refill.payloads, 1):
            name = f"dnarchive_{refill.descriptor.label}_refill_{number:0{len(str(count))}}"
            file.write(f">{name} of {count}\n{left}{to_letters(payload)}{right}\n".encode())
