"""Work on the reads that failed alone, in steps of rising cost, until the archive verifies or cannot."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dnarchive.codes.tree_search import MAX_READS, MAX_READS_AS_ONE, Beam
from dnarchive.decode.alone import BITS_PER_ERROR, Decoded, decode_alone
from dnarchive.decode.found import Oligos
from dnarchive.decode.grouping import QUICK, THOROUGH, Groups, Sensitivity, group
from dnarchive.decode.jointly import Task, decode_jointly
from dnarchive.decode.located import Located
from dnarchive.decode.recovery import Recovery, Verifier
from dnarchive.decode.sieve import unsettled
from dnarchive.format.descriptor import Descriptor
from dnarchive.progress import Progress
from dnarchive.runner import Threads

FEW_WINDOWS = 5000  # so few get the moderate steps even when the files verify, which makes the margin a true one
LEAST_WORK = 4e8  # prefixes × bases that one step may spend on a small pool: about 15 CPU seconds
WORK_PER_OLIGO = 1e5  # and on a large one
TASK_WORK = 4e6
OPTIMISM = 3.0  # a step ends when this many times its yield so far would still fall short
HOPELESS_SINGLES = 2.5  # lone reads are not searched if the usual one needs this many times the code's redundancy
MILD_NOISE = 0.1
LAST_TURBO_YIELD = 0.005  # for reads that found no group, turbo is still far cheaper than a search
ALONE_CHUNK = 16384

TaskMap = Callable[[Callable[[Task], Decoded], Iterable[Task]], Iterator[Decoded]]


class Step(NamedTuple):
    regroup: Sensitivity | None
    fewest_reads: int  # in a group, for it to be tried
    most_reads: float
    beam: Beam | None  # None is the turbo decoder
    cost: int  # 0 is always run to its end, 1 is moderate, 2 is dear


STEPS = (
    Step(QUICK, 3, np.inf, Beam(12, 8.0), 0),
    Step(None, 1, 2, None, 1),
    Step(None, 2, np.inf, Beam(64, 11.0), 1),
    Step(THOROUGH, 2, np.inf, Beam(96, 12.0), 1),
    Step(None, 2, np.inf, Beam(160, 12.0, as_one=True), 1),
    Step(None, 1, 1, Beam(128, 12.0), 1),
    Step(THOROUGH, 2, np.inf, Beam(768, 16.0), 2),
    Step(None, 1, 1, Beam(1024, 16.0), 2),
    Step(None, 3, np.inf, Beam(1024, 16.0, as_one=True), 2),
    Step(THOROUGH, 2, np.inf, Beam(6144, 21.0), 2),
    Step(None, 1, 1, Beam(8192, 20.0), 2),
)


@dataclass(frozen=True)
class Crew:
    """What does the work, and who hears of it."""

    threads: Threads
    map_tasks: TaskMap
    verifier: Verifier
    progress: Progress
    keep: Callable[[Descriptor, Oligos], None] | None = None  # is shown each oligo that the ladder decodes


class Ladder:
    def __init__(self, recovery: Recovery, located: Located, crew: Crew) -> None:
        self.settled = np.zeros(len(located), np.bool_)
        self._recovery, self._located, self._crew = recovery, located, crew
        self._groups = Groups(np.empty(0, np.int64), np.zeros(1, np.int64), np.empty(0, np.bool_))
        self._wanted_spare = 0

    def climb(self, most_cost: int) -> None:
        for step in STEPS:
            few = len(self._located) - np.count_nonzero(self.settled) <= FEW_WINDOWS
            to_the_end = step.cost <= (1 if few else 0)
            if step.cost > most_cost or (not to_the_end and self._verifies(eagerly=True)):
                break
            if step.most_reads == 1 and self._singles_are_hopeless():
                continue
            if step.regroup:
                self._regroup(step.regroup)
            groups = self._open_groups(step)
            if step.beam is None:
                self._alone(groups.members, LAST_TURBO_YIELD)
            else:
                self._jointly(groups, step.beam, to_the_end, step.cost)
        self._alone(unsettled(self._located, self.settled), None)

    def _verifies(self, eagerly: bool = False) -> bool:
        """Each failure waits for more spare oligos before the next try, unless a step has just ended."""
        spare = -self._recovery.shortfall()
        if not self._recovery.complete and spare >= (0 if eagerly else self._wanted_spare):
            self._recovery.assemble(self._crew.verifier)
            self._wanted_spare = 2 * spare + 4 * self._recovery.descriptor.blocks
        return self._recovery.complete

    def _singles_are_hopeless(self) -> bool:
        profile = self._recovery.descriptor.profile
        needed = profile.length * sum(self._recovery.rates()) * BITS_PER_ERROR
        return needed > HOPELESS_SINGLES * (profile.redundancy + profile.checksum_bits)

    def _regroup(self, sensitivity: Sensitivity) -> None:
        if self.settled.any():
            self._alone(unsettled(self._located, self.settled), None)
        which = unsettled(self._located, self.settled)
        windows = self._located.windows if len(which) == len(self.settled) else self._located.windows.take(which)
        groups = group(windows, self._recovery.target().noise, sensitivity, self._crew.threads, self._crew.progress)
        self._groups = groups._replace(members=which[groups.members])

    def _open_groups(self, step: Step) -> Groups:
        """The groups as they are without their settled reads, in a fixed random order that makes any part a sample."""
        members, starts, flipped = self._groups
        is_open = np.zeros(len(self.settled), np.bool_)
        is_open[unsettled(self._located, self.settled)] = True
        is_open = is_open[members]
        groups = Groups(members[is_open], np.concatenate([[0], np.cumsum(is_open)])[starts], flipped[is_open])
        chosen = np.flatnonzero((step.fewest_reads <= groups.sizes) & (groups.sizes <= step.most_reads))
        return groups.take(np.random.default_rng(0).permutation(chosen))

    def _alone(self, which: np.ndarray, turbo_yield: float | None) -> None:
        self._crew.progress.stage("Decoding single reads", len(which), "reads")
        target, found = self._recovery.target(), self._recovery.found
        chunks = [which[start : start + ALONE_CHUNK] for start in range(0, len(which), ALONE_CHUNK)]
        results = self._crew.threads.map(
            lambda chunk: decode_alone(self._located.take(chunk), target, found, turbo_yield), chunks
        )
        for chunk, decoded in zip(chunks, results, strict=True):
            self._take(chunk, decoded)

    def _jointly(self, groups: Groups, beam: Beam, to_the_end: bool, cost: int) -> None:
        recovery, count = self._recovery, len(groups.sizes)
        if cost == 2 and recovery.shortfall() > count + np.count_nonzero(self._groups.sizes == 1):
            return
        # More reads leave fewer prefixes alive, so unless they are very noisy, a large group costs no more than a pair.
        target, reads = recovery.target(), np.minimum(groups.sizes, MAX_READS)
        full_width = np.minimum(reads, 2 + MAX_READS * max(0.0, target.noise.total - MILD_NOISE))
        full_width = np.minimum(reads, MAX_READS_AS_ONE) if beam.as_one else full_width
        work = np.cumsum(recovery.descriptor.length * (full_width * beam.width + 4 * reads))
        if cost:
            count = int(np.searchsorted(work, max(LEAST_WORK, WORK_PER_OLIGO * recovery.descriptor.oligos), "right"))
        cuts = np.unique([0, *(1 + np.flatnonzero(np.diff(work[:count] // TASK_WORK))), count])
        parts = [groups.take(np.arange(start, stop)) for start, stop in zip(cuts[:-1], cuts[1:], strict=True)]
        self._crew.progress.stage("Decoding groups of reads", int(groups.starts[count]), "reads")
        gained = 0
        tasks = (Task.of(self._located, part, replace(target, sample=recovery.sample), beam) for part in parts)
        for tried, part, decoded in zip(cuts[1:], parts, self._crew.map_tasks(decode_jointly, tasks), strict=False):
            self._take(part.members, decoded)
            gained += len(decoded.oligos.indices)
            if to_the_end:
                continue
            if self._verifies():
                break
            hope = OPTIMISM * (gained + 2) / tried * len(groups.sizes)
            if (cost == 2 or beam.as_one or len(part.members) == len(part.sizes)) and hope < recovery.shortfall():
                break

    def _take(self, windows: np.ndarray, decoded: Decoded) -> None:
        self._recovery.add(decoded)
        if self._crew.keep and len(decoded.oligos.indices):
            self._crew.keep(self._recovery.descriptor, decoded.oligos)
        self.settled[windows[decoded.settled]] = True
        self._crew.progress.advance(len(windows))
