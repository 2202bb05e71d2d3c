"""Paths become sources, and a source becomes batches of reads.

A source is what one worker reads from start to end: a file, a byte range of a file, two files of mates, or a stream.
"""

import os
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from dnarchive.errors import DnarchiveError
from dnarchive.progress import SILENT, Progress
from dnarchive.reads import formats
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.disk import STDIN, open_input
from dnarchive.reads.faults import Faults, UnusableFile
from dnarchive.reads.folders import DESCRIPTOR_PATHS, Listed, list_files
from dnarchive.reads.mates import paired_batches
from dnarchive.reads.names import FIRST, SECOND, NamedReads, NameStyle
from dnarchive.reads.pairing import Head, index_files, is_interleaved, mate_files, named_as_mates
from dnarchive.reads.pieces import cut_points
from dnarchive.reads.records import Records
from dnarchive.text import printable

SAMPLE_BYTES = 1 << 20  # of each file's text, to tell what it is and whose mate


@dataclass(frozen=True)
class Part:
    """A file or a range of it."""

    name: str  # as the user gave it
    path: str  # absolute, for workers that run elsewhere
    size: int | None  # None for a stream
    start: int = 0
    format: formats.Format | None = None  # only a range has one, since it does not start as its file does


@dataclass(frozen=True)
class Source:
    name: str
    parts: tuple[Part, ...]  # one, or R1 and R2, or two streams that may be

    @property
    def is_stream(self) -> bool:
        return self.parts[0].size is None

    @property
    def size(self) -> int | None:
        """Bytes on disk."""
        return None if self.is_stream else sum(part.size or 0 for part in self.parts)


def find_sources(
    paths: Sequence[str | Path], progress: Progress = SILENT, piece_bytes: int | None = None
) -> list[Source]:
    """The reads files among `paths` and in their folders. With `piece_bytes`, large plain files come in pieces."""
    with Faults("Skipped", progress) as skipped:
        parts, heads = {}, {}
        for file in list_files(paths, skipped):
            part = _part_of(file)
            if part.size is None:
                parts[part.path] = part
            elif head := _head_of(part, file.explicit, progress, skipped):
                parts[part.path], heads[part.path] = part, head
        for path in sorted(index_files(list(heads.values()))):
            skipped.warn(f"{parts.pop(path).name}: it holds index reads.")
            del heads[path]
    if not parts:
        raise DnarchiveError(
            f"No reads were found in {printable(', '.join(map(str, paths))) or 'an empty list of paths'}. "
            "Give FASTQ, FASTA or BAM files, or the folder that holds them."
        )
    mates = mate_files(list(heads.values()), lambda path: _sample(parts[path], SILENT) or Records.of_strings([]))
    mates |= _twin_streams(parts.values())
    seconds = set(mates.values())
    sources = []
    for path, part in parts.items():
        if path in mates:
            mate = parts[mates[path]]
            sources.append(Source(f"{part.name} + {mate.name}", (part, mate)))
        elif path not in seconds:
            whole = not piece_bytes or part.size is None or heads[path].interleaved
            sources += [Source(part.name, (part,))] if whole else _pieces(part, piece_bytes or 0)
    return sources


def read_batches(source: Source, progress: Progress = SILENT) -> Iterator[ReadBatch]:
    """The source's reads, always in the same batches. Two mates come as one read, and empty reads are left out."""
    with ExitStack() as stack:
        files = [stack.enter_context(closing(_records(part, progress, formats.CHUNK_BYTES))) for part in source.parts]
        unpaired = Faults(source.name, progress)
        if len(files) == 1:
            batches = _of_one_file(files[0], unpaired, may_pair=source.parts[0].format is None)
        elif source.is_stream:
            batches = _of_two_streams(dict(zip((part.path for part in source.parts), files, strict=True)), unpaired)
        else:
            batches = _of_mate_files(files[0], files[1], unpaired)
        for batch in batches:
            if len(batch.symbols):
                filled = np.diff(batch.offsets, prepend=-1) > 0
                yield batch if filled.all() else ReadBatch(batch.symbols, batch.offsets[filled])


def _of_one_file(chunks: Iterator[Records], faults: Faults, may_pair: bool = True) -> Iterator[ReadBatch]:
    if (first := next(chunks, None)) is None:
        return iter(())
    if may_pair and is_interleaved(first):
        return paired_batches(_named(chain([first], chunks)), faults)
    return (records.reads for records in chain([first], chunks))


def _of_mate_files(firsts: Iterator[Records], seconds: Iterator[Records], faults: Faults) -> Iterator[ReadBatch]:
    return paired_batches(_in_step(_named(firsts, FIRST), _named(seconds, SECOND)), faults)


def _of_two_streams(streams: dict[str, Iterator[Records]], faults: Faults) -> Iterator[ReadBatch]:
    """Streams cannot be sampled beforehand, so their first chunks tell whether they are mates."""
    samples = {path: records for path, chunks in streams.items() if (records := next(chunks, None))}
    whole = {path: chain([sample], streams[path]) for path, sample in samples.items()}
    if mates := mate_files([Head.of(path, sample) for path, sample in samples.items()], samples.__getitem__):
        first, second = mates.popitem()
        return _of_mate_files(whole[first], whole[second], faults)
    return chain.from_iterable(_of_one_file(chunks, faults) for chunks in whole.values())


def _twin_streams(parts: Iterable[Part]) -> dict[str, str]:
    """Two streams that may be mates. Other pipes are read in turn, since one writer may fill them in turn."""
    streams = [part.path for part in parts if part.size is None]
    if len(streams) == 2 and (named_as_mates(*streams) or all(path.startswith(DESCRIPTOR_PATHS) for path in streams)):
        return {streams[0]: streams[1]}
    return {}


def _part_of(file: Listed) -> Part:
    if file.path == STDIN:
        return Part("standard input", STDIN, None)
    return Part(printable(file.path), os.path.join(os.getcwd(), file.path), file.size)


def _head_of(part: Part, explicit: bool, progress: Progress, skipped: Faults) -> Head | None:
    try:
        if records := _sample(part, SILENT):
            return Head.of(part.path, records)
        # Nobody will read this file again, so say now why it has no reads.
        _sample(part, _WarningsOnly(progress))
    except UnusableFile as error:
        if explicit:
            raise
        skipped.warn(error.cause)
    return None


class _WarningsOnly(Progress):
    def __init__(self, listener: Progress) -> None:
        self._listener = listener

    def warn(self, message: str) -> None:
        self._listener.warn(message)


def _sample(part: Part, progress: Progress) -> Records | None:
    with closing(_records(part, progress, SAMPLE_BYTES)) as chunks:
        return next(chunks, None)


def _pieces(part: Part, piece_bytes: int) -> list[Source]:
    if not (cuts := cut_points(part.path, part.size or 0, piece_bytes)):
        return [Source(part.name, (part,))]
    found, points = cuts
    return [
        Source(f"{part.name} [{start}:{stop}]", (replace(part, start=start, size=stop - start, format=found),))
        for start, stop in pairwise(points)
    ]


def _records(part: Part, progress: Progress, chunk_bytes: int) -> Generator[Records, None, None]:
    stop = None if part.size is None else part.start + part.size
    with Faults(part.name, progress, part.start) as faults:
        try:
            with open_input(part.path, progress, part.size is None, part.start, stop) as data:
                yield from formats.read_records(data, faults, chunk_bytes, part.format)
                data.count_to(stop or 0)
        except OSError as error:
            raise _unreadable(part, error) from None


def _unreadable(part: Part, error: OSError) -> UnusableFile:
    return UnusableFile(f"{part.name}: {error.strerror or error}.", "Check the file and its permissions.")


def _named(chunks: Iterator[Records], mark: int | None = None) -> Iterator[NamedReads]:
    style = None
    for records in chunks:
        style = style or NameStyle.of(records)
        yield style.apply(records, mark)


def _in_step(*files: Iterator[NamedReads]) -> Iterator[NamedReads]:
    """The next chunk is always of the file that is behind, so that few reads wait for their mates."""
    counts = dict.fromkeys(files, 0)
    while counts:
        behind = min(counts, key=counts.__getitem__)
        if (chunk := next(behind, None)) is None:
            del counts[behind]
        else:
            counts[behind] += len(chunk)
            yield chunk
