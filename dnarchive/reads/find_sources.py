"""The user's paths become sources: files that hold no reads are left out, and files of mates are put together."""

import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from dnarchive.errors import DnarchiveError
from dnarchive.escaping import printable
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.faults import Faults, UnusableFile
from dnarchive.reads.opening.byte_stream import STDIN
from dnarchive.reads.opening.folders import DESCRIPTOR_PATHS, ListedFile, list_files
from dnarchive.reads.pairing.detect_mates import FileHead, index_files, mate_files, named_as_mates
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.parsing.splitting import cut_points
from dnarchive.reads.read_batches import parse_file
from dnarchive.reads.source import FileRange, Source

SAMPLE_BYTES = 1 << 20  # of each file's text, to tell what it is and whose mate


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


def _twin_streams(parts: Iterable[FileRange]) -> dict[str, str]:
    """Two streams that may be mates. Other pipes are read in turn, since one writer may fill them in turn."""
    streams = [part.path for part in parts if part.size is None]
    if len(streams) == 2 and (named_as_mates(*streams) or all(path.startswith(DESCRIPTOR_PATHS) for path in streams)):
        return {streams[0]: streams[1]}
    return {}


def _part_of(file: ListedFile) -> FileRange:
    if file.path == STDIN:
        return FileRange("standard input", STDIN, None)
    return FileRange(printable(file.path), os.path.join(os.getcwd(), file.path), file.size)


def _head_of(part: FileRange, explicit: bool, progress: Progress, skipped: Faults) -> FileHead | None:
    try:
        if records := _sample(part, SILENT):
            return FileHead.of(part.path, records)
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


def _sample(part: FileRange, progress: Progress) -> Records | None:
    with closing(parse_file(part, progress, SAMPLE_BYTES)) as chunks:
        return next(chunks, None)


def _pieces(part: FileRange, piece_bytes: int) -> list[Source]:
    if not (cuts := cut_points(part.path, part.size or 0, piece_bytes)):
        return [Source(part.name, (part,))]
    found, points = cuts
    return [
        Source(f"{part.name} [{start}:{stop}]", (replace(part, start=start, size=stop - start, format=found),))
        for start, stop in pairwise(points)
    ]
