"""A source becomes batches of reads: its files are opened and parsed, and mates are paired."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing

import numpy as np

from dnarchive.progress import SILENT, Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.faults import Faults, UnusableFile
from dnarchive.reads.opening.byte_stream import open_stream
from dnarchive.reads.pairing.pair_records import pair_one_file, pair_two_files, pair_two_streams
from dnarchive.reads.parsing import formats
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.source import FileRange, Source


def read_batches(source: Source, progress: Progress = SILENT) -> Iterator[ReadBatch]:
    """The source's reads, always in the same batches. Two mates come as one read, and empty reads are left out."""
    with ExitStack() as stack:
        files = [stack.enter_context(closing(parse_file(part, progress, formats.CHUNK_BYTES))) for part in source.parts]
        unpaired = Faults(source.name, progress)
        if len(files) == 1:
            batches = pair_one_file(files[0], unpaired, may_pair=source.parts[0].format is None)
        elif source.is_stream:
            batches = pair_two_streams(dict(zip((part.path for part in source.parts), files, strict=True)), unpaired)
        else:
            batches = pair_two_files(files[0], files[1], unpaired)
        for batch in batches:
            if len(batch.symbols):
                filled = np.diff(batch.offsets, prepend=-1) > 0
                yield batch if filled.all() else ReadBatch(batch.symbols, batch.offsets[filled])


def parse_file(part: FileRange, progress: Progress, chunk_bytes: int) -> Generator[Records, None, None]:
    """Open one file or range, and give its records in chunks of about `chunk_bytes` of text."""
    stop = None if part.size is None else part.start + part.size
    with Faults(part.name, progress, part.start) as faults:
        try:
            with open_stream(part.path, progress, part.size is None, part.start, stop) as data:
                yield from formats.read_records(data, faults, chunk_bytes, part.format)
                data.count_to(stop or 0)
        except OSError as error:
            raise _unreadable(part, error) from None


def _unreadable(part: FileRange, error: OSError) -> UnusableFile:
    return UnusableFile(f"{part.name}: {error.strerror or error}.", "Check the file and its permissions.")
