"""The first pass on a cluster's worker.

The reads that stay pending stay on the worker. The client gets the oligos, each read's flags, the sample of used reads,
and the tagged reads that it has room for. A task depends on nothing but its arguments, so it can be run again.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnarchive.decode.find_archives.tagged_reads import TaggedBatch
from dnarchive.decode.find_archives.tags import TagHits
from dnarchive.decode.pipeline.first_pass import NewBatch, decode_batches, new_batches, search_for_archives
from dnarchive.decode.state.batch_result import BatchResult
from dnarchive.decode.state.read_fates import id_steps
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.read_model import ReadModel
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.read_batches import read_run
from dnarchive.reads.source import Source
from dnarchive.runners.source_parts import Part, ReadingNotes
from dnarchive.runners.thread_runner import ThreadRunner


class Briefing(NamedTuple):
    """What the client has learnt so far."""

    models: tuple[ReadModel, ...]  # of the archives that it knows
    primers: tuple[str, ...]
    wanted_edits: np.ndarray  # for each tag, the most that a read may have to be of use
    eager: bool  # it may stop after any batch, and must have had that one's tagged reads


class Reply(NamedTuple):
    results: list[tuple[BatchResult, int]]  # each with the bases of all its pending reads
    notes: ReadingNotes


def decode_source(
    source: Source, earlier: Container[bytes] | None, briefing: Briefing
) -> tuple[list[ReadBatch], Reply]:
    """The pending reads of each batch, and the reply. With no journal, there are no `earlier` batches."""
    notes = ReadingNotes()
    return _decode_and_keep(read_run([source], notes), notes, earlier, briefing)


def decode_part(part: Part, earlier: Container[bytes] | None, briefing: Briefing) -> tuple[list[ReadBatch], Reply]:
    return _decode_and_keep(part.batches, part.notes, earlier, briefing)


def decode_dealt(batch: NewBatch, briefing: Briefing) -> Reply:
    """For a batch that the client has read, and whose pending reads it keeps."""
    return Reply([(result, len(result.pending.symbols)) for result in _decode([batch], briefing)], ReadingNotes())


def _decode_and_keep(
    batches: Iterable[ReadBatch], notes: ReadingNotes, earlier: Container[bytes] | None, briefing: Briefing
) -> tuple[list[ReadBatch], Reply]:
    results = list(_decode(new_batches(batches, earlier), briefing))
    pending = [result.pending for result in results]
    searches = [[result] for result in results] if briefing.eager else [results]
    results = [result for search in searches if search for result in _with_tagged_reads(search)]
    if earlier is None:
        results = [replace(result, pending=ReadBatch.of_arrays([])) for result in results]
    return pending, Reply([(one, len(kept.symbols)) for one, kept in zip(results, pending, strict=True)], notes)


def _decode(batches: Iterable[NewBatch], briefing: Briefing) -> Iterator[BatchResult]:
    """In a run of its own, which looks for archives itself while the client knows none."""
    run = RunState(briefing.primers, fixed_models=briefing.models)
    with closing(run.reads):
        for result in decode_batches(batches, run, ThreadRunner(1)):
            tags, wanted_edits = result.tags, np.minimum(briefing.wanted_edits, run.finder.wanted_edits())
            yield replace(result, tags=TagHits(*(column[tags.edits <= wanted_edits[tags.tag]] for column in tags)))
            tagged = run.add_batch(result)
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
