"""Sources become batches of reads: their files are opened and parsed, mates are paired, and copies are left out."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain

import numpy as np

from dnarchive.progress import SILENT, Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.counting.duplex_parents import ParentFilter
from dnarchive.reads.counting.known_reads import KnownReads, NewReads
from dnarchive.reads.faults import Faults, Relay, UnusableFile
from dnarchive.reads.find_sources import sources_in
from dnarchive.reads.pairing.detect_mates import has_stacked_mates
from dnarchive.reads.pairing.pair_records import Patience, pair_one_file, pair_two_files, pair_two_streams
from dnarchive.reads.pairing.read_names import NamedReads, name_chunks
from dnarchive.reads.pairing.split_mates import split_pasted
from dnarchive.reads.parse_file import IsContainer, parse_file
from dnarchive.reads.parsing import formats
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.source import Copies, FileRange, Source
from dnarchive.reads.survey import Survey

# Whether a file's second half holds the mates of its first shows only there. By the file's size:
SMALL_FILE_BYTES = 16 << 20  # up to this, any reads wait
LARGE_FILE_BYTES = 256 << 20  # up to this, those named as mates wait on disk; past it, the file is read twice

Sift = Callable[[Iterator[Records]], Iterator[Records]]  # takes records out before they are paired


def read_run(
    sources: Sequence[Source], progress: Progress = SILENT, eager: bool = False
) -> Generator[ReadBatch, None, None]:
    """One read for each molecule that was sequenced, always in the same batches.

    With `eager`, reads do not wait for mates that may come at the end of a file that is not small.
    """
    with closing(KnownReads()) as known, closing(read_unknown(sources, known, progress, eager)) as batches:
        yield from (batch.reads for batch in batches)


def read_unknown(
    sources: Sequence[Source], known: KnownReads, progress: Progress = SILENT, eager: bool = False
) -> Generator[NewReads, None, None]:
    """The same, less the reads that are `known`."""
    by_name, copies = any(source.copies is Copies.BY_NAME for source in sources), known.copies
    with closing(ParentFilter()) as parents:
        for source in sources:
            for chunks in _files_of(source, progress, eager, parents.without_parents):
                yield from known.new_in_file(split_pasted(chunks), by_name, len(sources) > 1)
        yield from known.new_in_file(name_chunks(parents.childless()), by_name, len(sources) > 1)
    if copies := known.copies - copies:
        progress.warn(f"The input holds reads more than once. Each counts once; copies left out: {copies:,}.")


def read_batches(source: Source, progress: Progress = SILENT, sift: Sift = iter) -> Iterator[ReadBatch]:
    """The source's sequences as they are written, as for a pool. Only mates in separate records are joined."""
    for chunks in _files_of(source, progress, eager=False, sift=sift):
        yield from _filled(chunks)


def _files_of(source: Source, progress: Progress, eager: bool, sift: Sift) -> Iterator[Iterator[NamedReads]]:
    """The source's paired reads. Only a stream that turns out to be a tar or zip file gives more than one series."""
    chunks = _paired(source, progress, eager, sift)
    try:
        first = next(chunks, None)
    except IsContainer as container:
        if len(source.parts) > 1:
            raise UnusableFile(source.name, "one of these streams is a tar or zip file.", "Give it alone.") from None
        survey = Survey(progress)
        survey.add_container(source.parts[0], container)
        for member in sources_in(survey, progress):
            yield _paired(member, Relay(progress, weight=0), eager, sift)
    else:
        with closing(chunks):
            yield chain([] if first is None else [first], chunks)


def _paired(source: Source, progress: Progress, eager: bool, sift: Sift) -> Generator[NamedReads, None, None]:
    part, unpaired = source.parts[0], Faults(source.name, progress)
    if source.may_have_later_mates and not eager and (part.size or 0) > LARGE_FILE_BYTES:
        patience = Patience.ALWAYS if _has_later_mates(part, progress) else Patience.NEVER
        progress = Relay(progress, weight=0.5)
    elif part.size is not None and part.size <= SMALL_FILE_BYTES:
        patience = Patience.ALWAYS
    else:
        patience = Patience.KEEP_ONLY if eager else Patience.IF_LIKELY
    with ExitStack() as stack:
        parsed = [stack.enter_context(closing(parse_file(one, progress, formats.CHUNK_BYTES))) for one in source.parts]
        files = [sift(chunks) for chunks in parsed]
        if part.format:  # a piece, so the file is known to hold no mates
            yield from name_chunks(files[0])
        elif len(files) == 1:
            yield from pair_one_file(files[0], unpaired, patience)
        elif source.is_stream:
            yield from pair_two_streams({one.path: files[n] for n, one in enumerate(source.parts)}, unpaired, patience)
        else:
            yield from pair_two_files(files[0], files[1], unpaired, source.paired_by_order)


def _has_later_mates(part: FileRange, progress: Progress) -> bool:
    """Counts as half of the file's progress."""
    counter = _HalfCounter(progress)
    with closing(parse_file(part, counter, formats.CHUNK_BYTES)) as chunks:
        found = has_stacked_mates(chunks)
    counter.advance((part.size or 0) - counter.done)
    return found


class _HalfCounter(Progress):
    def __init__(self, listener: Progress) -> None:
        self._listener, self.done = listener, 0.0

    def advance(self, amount: float) -> None:
        self.done += amount
        self._listener.advance(amount / 2)


def _filled(chunks: Iterable[NamedReads]) -> Iterator[ReadBatch]:
    """Empty reads are left out."""
    for batch in (chunk.reads for chunk in chunks):
        if len(batch.symbols):
            filled = np.diff(batch.offsets, prepend=-1) > 0
            yield batch if filled.all() else ReadBatch(batch.symbols, batch.offsets[filled])
