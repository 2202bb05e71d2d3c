"""The first pass on a Dask cluster: the client says who reads what, and the workers read and decode.

The reads that stay pending stay on the worker. The client gets the oligos, each read's flags, the sample of used reads,
and the tagged reads that it has room for. It also gets the reads that are sorted into bins, and takes those through the
first pass itself. A task depends on nothing but its arguments, so it can be run again.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import count
from operator import getitem
from typing import NamedTuple
from uuid import uuid4

import numpy as np

from dnarchive.decode.first_pass import Sorting, decode_batches, search_for_archives
from dnarchive.decode.stages.find_archives.tags import TaggedBatch, TagHits
from dnarchive.decode.stages.sort_reads import UNSORTED
from dnarchive.decode.state.pending import BatchResult, HeldReads, id_steps
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.located import ReadModel
from dnarchive.errors import DnarchiveError
from dnarchive.progress import Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.counting.known_reads import NewReads, unrecorded
from dnarchive.reads.cut_sources import pieces_of
from dnarchive.reads.read_batches import read_run, read_unknown
from dnarchive.reads.source import Source
from dnarchive.reads.source_parts import Part, Reading, ReadingNotes, close_readers, read_part
from dnarchive.runners.dask.cluster import STAY_PUT, Cluster, Future, Keeping
from dnarchive.runners.threads import ThreadRunner


class Briefing(NamedTuple):
    """What the client has learnt so far."""

    models: tuple[ReadModel, ...]  # of the archives that it knows
    primers: tuple[str, ...]
    wanted_edits: np.ndarray  # for each tag, the most that a read may have to be of use
    eager: bool  # it may stop after any batch, and must have had that one's tagged reads
    sorting: Sorting = Sorting((), False)


class Reply(NamedTuple):
    results: list[tuple[BatchResult, int]]  # each with the bases of all its pending reads
    notes: ReadingNotes


def decode_source(
    source: Source, earlier: Mapping[bytes, int] | None, briefing: Briefing
) -> tuple[list[ReadBatch], Reply]:
    """The pending reads of each batch, and the reply. With no journal, there are no `earlier` batches."""
    notes = ReadingNotes()
    return _decode_and_keep(read_run([source], notes), notes, earlier, briefing)


def decode_part(part: Part, earlier: Mapping[bytes, int] | None, briefing: Briefing) -> tuple[list[ReadBatch], Reply]:
    return _decode_and_keep(part.batches, part.notes, earlier, briefing)


def decode_dealt(batch: NewReads, briefing: Briefing) -> Reply:
    """For a batch that the client has read, and whose pending reads it keeps."""
    return Reply([(result, len(result.pending.symbols)) for result in _decode([batch], briefing)], ReadingNotes())


def _decode_and_keep(
    batches: Iterable[ReadBatch], notes: ReadingNotes, earlier: Mapping[bytes, int] | None, briefing: Briefing
) -> tuple[list[ReadBatch], Reply]:
    new = (unrecorded(NewReads(batch), earlier) for batch in batches)
    results = list(_decode((batch for batch in new if len(batch.reads)), briefing))
    pending = [result.pending for result in results]
    searches = [[result] for result in results] if briefing.eager else [results]
    results = [result for search in searches if search for result in _with_tagged_reads(search)]
    if earlier is None:
        results = [replace(result, pending=ReadBatch.of_arrays([])) for result in results]
    return pending, Reply([(one, len(kept.symbols)) for one, kept in zip(results, pending, strict=True)], notes)


def _decode(batches: Iterable[NewReads], briefing: Briefing) -> Iterator[BatchResult]:
    """In a run of its own, which looks for archives itself while the client knows none."""
    run = RunState(briefing.primers, fixed_models=briefing.models, learnt_pairs=briefing.sorting.learnt)
    run.is_sorted = briefing.sorting.is_on
    with closing(run.reads):
        for result in decode_batches(batches, run, ThreadRunner(1)):
            tags, wanted_edits = result.tags, np.minimum(briefing.wanted_edits, run.finder.wanted_edits())
            yield replace(result, tags=TagHits(*(column[tags.edits <= wanted_edits[tags.tag]] for column in tags)))
            tagged = run.add_batch(replace(result, sorted_out=None))
            if not briefing.models:
                search_for_archives(tagged, run)


def _with_tagged_reads(results: Sequence[BatchResult]) -> list[BatchResult]:
    """The last gets those of all, since the client pays more for each search than for each read."""
    reads: list[ReadBatch] = []
    hits, steps = [], []
    for number, result in enumerate(results, 1):
        places, own = np.unique(result.tags.read, return_inverse=True)
        hits.append(result.tags._replace(read=own + sum(map(len, reads))))
        reads.append(result.pending.take(places))
        steps.append(id_steps(len(results) - number, places))
    all_hits = TagHits(*map(np.concatenate, zip(*hits, strict=True)))
    tagged = TaggedBatch(ReadBatch.joined(reads), all_hits, 0, np.concatenate(steps))
    untagged = [replace(result, tags=TagHits(*(column[:0] for column in all_hits))) for result in results]
    return [*untagged[:-1], replace(untagged[-1], tagged=tagged)]


@dataclass
class _LargeSource:
    reading: Reading
    reader: str | None = None  # the worker that has it open
    parts: int = 0  # asked for so far
    has_ended: bool = False


class _Submitted(NamedTuple):
    task: Keeping | Future  # the former keeps its pending reads on the worker
    part_of: _LargeSource | None = None


class ClusterFirstPass:
    def __init__(self, cluster: Cluster, run: RunState, progress: Progress, eager: bool) -> None:
        self._cluster, self._run, self._progress, self._eager = cluster, run, progress, eager
        self._earlier = cluster.share(run.known_reads.batches) if run.known_reads.batches else run.known_reads.batches
        self._restore = uuid4().hex
        self._has_readers = False

    def results(self, sources: Sequence[Source]) -> Generator[BatchResult, None, None]:
        try:
            yield from self._results(sources)
        finally:
            if self._has_readers:  # they stay open if the restore ends before its input does
                with suppress(DnarchiveError):  # the scheduler is lost
                    self._cluster.call_on_every_worker(close_readers, self._restore)

    def _results(self, sources: Sequence[Source]) -> Iterator[BatchResult]:
        cluster = self._cluster
        for task, part_of in cluster.ahead(self._submit_all(sources)):
            pending, reply = cluster.hold_and_fetch(task) if isinstance(task, Keeping) else (None, cluster.fetch(task))
            if part_of and reply.notes.is_last:
                part_of.has_ended = True
            for warning in reply.notes.warnings:
                self._progress.warn(warning)
            for number, (result, bases) in enumerate(reply.results):
                yield replace(result, held=HeldReads(pending.then(getitem, number), bases)) if pending else result
            self._progress.advance(reply.notes.bytes_read)

    def _submit_all(self, sources: Sequence[Source]) -> Iterator[_Submitted]:
        """Each task goes out with what the run has learnt by then."""
        options = self._run.options
        alone = (source for source in sources if source.reads_alone)
        large: list[tuple[Source, ...]] = []
        for source in (
            piece for one in alone for piece in pieces_of(one, options.piece_bytes, self._cluster.distribute)
        ):
            if source.parts[0].format is not None or (source.size or 0) <= options.whole_source_bytes:
                yield _Submitted(self._cluster.submit_keeping(decode_source, (source, self._earlier, self._briefing())))
            else:
                large.append((source,))
        together = tuple(source for source in sources if not source.reads_alone)
        if together and all(source.is_portable for source in together):
            yield from self._submit_parts([*large, together])
        else:
            yield from self._submit_parts(large)
            yield from self._deal(together)

    def _deal(self, sources: Sequence[Source]) -> Iterator[_Submitted]:
        """The client reads these. It keeps their pending reads too, which no worker could read again."""
        for batch in read_unknown(sources, self._run.known_reads, self._progress, self._eager):
            yield _Submitted(self._cluster.submit(decode_dealt, (batch, self._briefing())))

    def _submit_parts(self, series: Sequence[tuple[Source, ...]]) -> Iterator[_Submitted]:
        """Each worker reads one series at a time, and all decode. A few empty parts are asked for past the end."""
        waiting = deque(
            Reading(self._restore, sources, self._eager, self._run.options.part_bases) for sources in series
        )
        begun: deque[_LargeSource] = deque()
        for turn in count():
            workers = self._cluster.workers()
            begun = deque(one for one in begun if not one.has_ended)
            if waiting and len(begun) < len(workers):
                begun.appendleft(_LargeSource(waiting.popleft()))
            if not begun:
                return
            large, self._has_readers = begun[0], True
            begun.rotate(-1)
            if large.reader not in workers:
                large.reader = min(workers, key=[one.reader for one in begun].count)
            task = large.reading, large.parts
            part = self._cluster.submit(read_part, task, urgent=True, worker=large.reader, name=STAY_PUT)
            large.parts += 1
            # Left to itself, Dask would decode every part where it was read.
            threads = [worker for worker, number in workers.items() for _ in range(number)]
            decoding = self._cluster.hold(part), self._earlier, self._briefing()
            yield _Submitted(self._cluster.submit_keeping(decode_part, decoding, threads[turn % len(threads)]), large)

    def _briefing(self) -> Briefing:
        models = tuple(archive.model() for archive in self._run.part(UNSORTED).commonest_first())
        return Briefing(models, self._run.primers, self._run.finder.wanted_edits(), self._eager, Sorting.of(self._run))
