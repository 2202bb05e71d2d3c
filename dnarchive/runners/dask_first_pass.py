"""The client's side of the first pass on a cluster: it says who reads what, and takes in the replies."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from operator import getitem
from typing import NamedTuple
from uuid import uuid4

from dnarchive.decode.pipeline.first_pass import new_batches
from dnarchive.decode.state.batch_result import BatchResult
from dnarchive.decode.state.read_store import HeldReads
from dnarchive.decode.state.run_state import RunState
from dnarchive.errors import DnarchiveError
from dnarchive.progress import Progress
from dnarchive.reads.cut_sources import pieces_of
from dnarchive.reads.read_batches import read_run
from dnarchive.reads.source import Source
from dnarchive.runners.dask_cluster import STAY_PUT, Cluster, Future, Keeping
from dnarchive.runners.dask_worker import Briefing, decode_dealt, decode_part, decode_source
from dnarchive.runners.source_parts import Reading, close_readers, read_part

PIECE_BYTES = 64 << 20  # of a plain file, for one task
LARGEST_SOURCE = 32 << 20  # on disk, for one task to read whole. A larger one that cannot be cut is read in parts.
PART_BASES = 24 << 20  # about as many as a piece of a plain file has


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
        self._earlier = cluster.share(run.earlier_batches) if run.earlier_batches else run.earlier_batches
        self._restore = uuid4().hex
        self._has_readers = False

    def results(self, sources: Sequence[Source]) -> Iterator[BatchResult]:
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

    def close_readers(self) -> None:
        """Those of a restore that ends before its input does."""
        if self._has_readers:
            with suppress(DnarchiveError):  # the scheduler is lost
                self._cluster.call_on_every_worker(close_readers, self._restore)

    def _submit_all(self, sources: Sequence[Source]) -> Iterator[_Submitted]:
        """Each task goes out with what the run has learnt by then."""
        alone = (source for source in sources if source.reads_alone)
        large: list[tuple[Source, ...]] = []
        for source in (piece for one in alone for piece in pieces_of(one, PIECE_BYTES, self._cluster.distribute)):
            if _suits_one_task(source):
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
        for batch in new_batches(read_run(sources, self._progress, self._eager), self._run.earlier_batches):
            yield _Submitted(self._cluster.submit(decode_dealt, (batch, self._briefing())))

    def _submit_parts(self, series: Sequence[tuple[Source, ...]]) -> Iterator[_Submitted]:
        """Each worker reads one series at a time, and all decode. A few empty parts are asked for past the end."""
        waiting = deque(Reading(self._restore, sources, self._eager, PART_BASES) for sources in series)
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
        models = tuple(archive.model() for archive in self._run.commonest_first())
        return Briefing(models, self._run.primers, self._run.finder.wanted_edits(), self._eager)


def _suits_one_task(source: Source) -> bool:
    is_piece = source.parts[0].format is not None
    return is_piece or (source.size or 0) <= LARGEST_SOURCE
