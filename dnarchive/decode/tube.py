"""Everything that is learnt from one tube's reads: its archives, and the reads that none has explained yet.

Each batch is sieved as it comes. What is left waits, and is searched for descriptors. When much is waiting, and at
the end, each archive works through the waiting reads in groups.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.decode.alone import Decoded, Target, decode_alone
from dnarchive.decode.cutting import MARGIN
from dnarchive.decode.found import Found
from dnarchive.decode.ladder import Crew, Ladder
from dnarchive.decode.leftovers import COUNTED, FLANKED, Leftovers
from dnarchive.decode.locate import locate
from dnarchive.decode.located import Located, gather
from dnarchive.decode.recovery import Recovery
from dnarchive.decode.scout import Find, Scout
from dnarchive.decode.sieve import Sieved, mark, sieve, unsettled
from dnarchive.errors import DnarchiveError
from dnarchive.format.descriptor import MAX_OLIGOS, Descriptor
from dnarchive.progress import SILENT
from dnarchive.reads.batch import ReadBatch
from dnarchive.runner import Threads

MAX_ARCHIVES = 256  # in one tube; each costs a pass over the reads that the others leave
WINDOWS_PER_OLIGO = 6  # grouped at once, which sets the peak memory for noisy reads
LEAST_WINDOWS = 1_500_000
FEW_LEFTOVERS = 100_000  # so few are grouped even when the files verify without them, to count them rightly
_READ_BITS = 32  # a waiting read's number is its chunk's, then its place in the chunk


class Tube:
    def __init__(self, primers: Sequence[str] = ()) -> None:
        self.reads = 0
        self.recoveries: dict[Descriptor, Recovery] = {}
        self.unreadable: set[Descriptor] = set()  # of a newer format, or past a limit
        self.scout = Scout()
        self.leftovers = Leftovers()
        self.primers = tuple(primers)
        self._next_look = self._next_round = 0

    @property
    def complete(self) -> bool:
        return bool(self.recoveries) and all(recovery.complete for recovery in self.recoveries.values())

    def archives(self) -> list[tuple[Target, Found]]:
        """What `sieve` needs, the archive with the most reads first."""
        ordered = sorted(self.recoveries.values(), key=lambda recovery: -recovery.reads)
        return [(recovery.target(), recovery.found) for recovery in ordered]

    def sieve_all(self, batches: Iterable[tuple[ReadBatch, bytes]], threads: Threads) -> Iterator[Sieved]:
        """Sieve batches, each with its digest. The caller passes each result to `take` before it asks for the next."""
        batches = iter(batches)
        while not self.recoveries and (first := next(batches, None)):
            yield sieve(first[0], [], first[1])
        yield from threads.map(lambda job: sieve(*job), ((batch, self.archives(), digest) for batch, digest in batches))

    def take(self, sieved: Sieved) -> None:
        self.reads += sieved.reads
        for descriptor, (decoded, counted) in sieved.decoded.items():
            if recovery := self.recovery_of(descriptor):
                recovery.add(decoded)
                recovery.reads += counted
        self.leftovers.add(sieved.left, sieved.flags)
        self._note(self.scout.look(sieved.left, sieved.tags, len(self.leftovers) - 1))
        if not self.recoveries and self.reads >= self._next_look:
            self._next_look = 2 * self.reads
            self._note(self.scout.look_harder())

    def catch_up(self, crew: Crew, eagerly: bool) -> None:
        """Between batches: group the waiting reads if they are many or, `eagerly`, if they might be enough."""
        for recovery in self.recoveries.values():
            if recovery.complete or self.reads < self._next_round:
                continue
            if self.leftovers.waiting >= (2 * recovery.shortfall() if eagerly else _most_windows(recovery)):
                self._recover(recovery, replace(crew, progress=SILENT), most_cost=1 if eagerly else 0)
                self._next_round = int(self.reads * (1.25 if eagerly else 2))

    def finish(self, crew: Crew) -> None:
        self._note(self.scout.look_harder(last_chance=True))
        ordered = sorted(self.recoveries.values(), key=lambda recovery: -recovery.reads)
        # Every archive takes its easy reads away before any spends much on what is left.
        for most_cost in (0, 2) if len(ordered) > 1 else (2,):
            for recovery in ordered:
                if most_cost == 0 or len(ordered) == 1 or not recovery.complete:
                    self._recover(recovery, crew, most_cost)

    def undecoded_reads(self) -> int:
        """Those that show an archive's primers, but gave no oligo."""
        chunks = (self.leftovers.flags(number) for number in range(len(self.leftovers)))
        return sum(int(np.count_nonzero(flags & (FLANKED | COUNTED) == FLANKED)) for flags in chunks)

    def recovery_of(self, descriptor: Descriptor) -> Recovery | None:
        """Begins one for a new descriptor, unless it is unreadable."""
        if descriptor not in self.recoveries:
            oligos = descriptor.oligos * descriptor.is_readable + sum(other.oligos for other in self.recoveries)
            if len({descriptor, *self.recoveries, *self.unreadable}) > MAX_ARCHIVES or oligos > MAX_OLIGOS:
                raise DnarchiveError(
                    f"These reads describe more than {MAX_ARCHIVES} archives or {MAX_OLIGOS:,} oligos, "
                    "which is past the limit for one tube. Restore fewer files of reads at a time."
                )
            if not descriptor.is_readable:
                self.unreadable.add(descriptor)
                return None
            self.recoveries[descriptor] = Recovery(descriptor, self.primers)
        return self.recoveries[descriptor]

    def _note(self, finds: list[Find]) -> None:
        for find in finds:
            if (recovery := self.recovery_of(find.descriptor)) is None:
                continue
            recovery.note(find)
            places = defaultdict(list)
            for sighting in find.sightings:
                places[sighting.origin[0]].append(sighting.origin[1])
            for number, reads in places.items():
                flags = self.leftovers.flags(number)
                recovery.reads += int(np.count_nonzero(flags[reads] & COUNTED == 0))
                flags[reads] = COUNTED
                self.leftovers.set_flags(number, flags)
        for recovery in self.recoveries.values():
            recovery.learn_layouts()

    def _recover(self, recovery: Recovery, crew: Crew, most_cost: int) -> None:
        recovery.seek_far_flank(batch for _, _, batch in self.leftovers.still_waiting())
        recovery.learn_layouts(always=True)
        parts = self._locate_waiting(recovery, crew)
        wanted = (part for part in parts if not recovery.complete or self.leftovers.waiting <= FEW_LEFTOVERS)
        for located in gather(wanted, _most_windows(recovery)):
            ladder = Ladder(recovery, located, crew)
            ladder.climb(most_cost)
            self._mark(recovery, located, ladder.settled)
        crew.progress.stage("Checking the files")
        recovery.assemble(crew.verifier)

    def _locate_waiting(self, recovery: Recovery, crew: Crew) -> Iterator[Located]:
        """The windows of the waiting reads, less those that the fast path can settle by now."""

        def work(job: tuple[tuple[int, np.ndarray, ReadBatch], Target]) -> tuple[Located, Decoded]:
            (number, places, batch), target = job
            located = locate(batch, target.layouts, target.descriptor.length, target.noise)
            located = replace(located, read=number << _READ_BITS | places[located.read])
            return located, decode_alone(located, target, recovery.found)

        if self.leftovers.waiting > FEW_LEFTOVERS and recovery.shortfall() <= 0:
            recovery.assemble(crew.verifier)
        crew.progress.stage("Finding payloads", self.leftovers.waiting, "reads")
        jobs = ((chunk, recovery.target()) for chunk in self.leftovers.still_waiting())
        for located, decoded in crew.threads.map(work, jobs):
            recovery.add(decoded)
            self._mark(recovery, located, decoded.settled)
            if len(located):
                rows = located.windows.rows[:: 1 + len(located) // 200, MARGIN:-MARGIN]
                recovery.bases_read = float(np.median(np.count_nonzero(rows & UNKNOWN == 0, axis=1)))
            crew.progress.advance(len(located))
            yield located.take(unsettled(located, decoded.settled))

    def _mark(self, recovery: Recovery, located: Located, settled: np.ndarray) -> None:
        numbers, starts = np.unique(located.read >> _READ_BITS, return_index=True)
        for number, start, stop in zip(numbers.tolist(), starts, [*starts[1:], len(located)], strict=False):
            flags, places = self.leftovers.flags(number), located.read[start:stop] & (1 << _READ_BITS) - 1
            recovery.reads += mark(
                flags, places, located.flanked[start:stop], located.windows.edges[start:stop], settled[start:stop]
            )
            self.leftovers.set_flags(number, flags)


def _most_windows(recovery: Recovery) -> int:
    return max(LEAST_WINDOWS, WINDOWS_PER_OLIGO * recovery.descriptor.oligos)
