"""One file, range or member is opened, and parsed into chunks of records."""

from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np

from dnarchive.progress import Progress
from dnarchive.reads.faults import Faults
from dnarchive.reads.opening import text_encoding
from dnarchive.reads.opening.byte_stream import BLOCK_BYTES, ByteStream, open_stream
from dnarchive.reads.opening.content import Content, Copy, as_file
from dnarchive.reads.opening.folders import unreadable
from dnarchive.reads.opening.nesting import Expansion, Nesting, unwrapped
from dnarchive.reads.parsing import formats, other_formats
from dnarchive.reads.parsing.read_groups import samples_in
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.parsing.rows import sheet_text
from dnarchive.reads.source import FileRange


class IsContainer(Exception):
    """The file is a tar or zip file, whose members are to be parsed one by one."""

    def __init__(self, nesting: Nesting, copy: Content | None) -> None:
        self.nesting = nesting  # under its compression
        self.copy = copy  # of a stream, which cannot be read again


def parse_file(part: FileRange, progress: Progress, chunk_bytes: int) -> Generator[Records, None, None]:
    """The records come in chunks of about `chunk_bytes` of text."""
    with Faults(part.name, progress, part.start) as faults:
        try:
            with open_part(part, progress) as data:
                chunks = _records(part, data, faults, chunk_bytes)
                yield from chunks if part.sample is None else _of_sample(chunks, part.sample)
                data.count_to(part.start + (part.size or 0))
        except OSError as error:
            raise unreadable(part.name, error) from None


def open_part(part: FileRange, progress: Progress) -> AbstractContextManager[ByteStream]:
    if part.content:
        return nullcontext(ByteStream(as_file(part.content), progress, seekable=True))
    stop = None if part.size is None else part.start + part.size
    return open_stream(part.path, progress, part.size is None, part.start, stop)


def nesting_of(part: FileRange) -> Nesting:
    return part.nesting or Nesting(Expansion(part.size or 0))


def _of_sample(chunks: Iterator[Records], sample: str) -> Iterator[Records]:
    for records in chunks:
        if (samples := samples_in(records)) is not None and len(own := np.flatnonzero(samples == sample)):
            yield records.take(own)


def _records(part: FileRange, data: ByteStream, faults: Faults, chunk_bytes: int) -> Iterator[Records]:
    block_bytes = min(BLOCK_BYTES, chunk_bytes)
    if part.format:
        return formats.parse_text(part.format, iter(partial(data.read, block_bytes), b""), faults, chunk_bytes)
    if part.is_workbook:
        head, rows = text_encoding.look_ahead(sheet_text(data.file, faults))
        if not (head or faults.count):
            raise other_formats.unknown_format(faults)
        return formats.parse_text(formats.Format.ROWS, rows, faults, chunk_bytes)
    other_formats.refuse_other_formats(data.peek(other_formats.MAGIC_BYTES), faults)
    inside = unwrapped(data, nesting_of(part), faults, block_bytes)
    if not inside.is_container:
        return formats.read_records(inside.blocks, faults, chunk_bytes)
    if part.size is not None:
        raise IsContainer(inside.nesting, None)
    copy = Copy(inside.blocks)
    inside.nesting.expansion.stored_bytes = data.position
    raise IsContainer(inside.nesting, copy)
