"""BAM through pysam, which is started again at the next block after damage."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dnarchive.errors import DnarchiveError
from dnarchive.reads.faults import MAX_READ_BASES, Faults
from dnarchive.reads.opening.byte_stream import ByteStream
from dnarchive.reads.parsing.records import Records

BAM_MAGIC = b"BAM\x01"
BLOCK_MAGIC = b"\x1f\x8b\x08\x04"
END_BLOCK = BLOCK_MAGIC + bytes.fromhex("0000000000ff0600424302001b0003000000000000000000")
REPEAT_FLAGS = 0x900  # secondary and supplementary alignments repeat a read
_PHRED33 = bytes(min(126, score + 33) for score in range(256))


def bam_records(data: ByteStream, faults: Faults, chunk_bytes: int) -> Iterator[Records]:
    """Chunks of about as many reads as `chunk_bytes` of FASTQ would hold."""
    titles: list[str] = []
    sequences: list[str] = []
    qualities = bytearray()
    size = 0
    for entry in _entries(data, faults):
        if entry.query_length > MAX_READ_BASES:
            raise faults.too_long(f"read {entry.query_name}")
        if entry.flag & REPEAT_FLAGS or not (bases := entry.get_forward_sequence()):
            continue
        scores = entry.get_forward_qualities()
        # A chunk has qualities for all its reads or for none.
        if sequences and (size >= chunk_bytes or bool(qualities) != (scores is not None)):
            yield Records.of_strings(sequences, titles, qualities.translate(_PHRED33).decode())
            titles, sequences, qualities, size = [], [], bytearray(), 0
        titles.append(entry.query_name + ("/1" if entry.is_read1 else "/2" if entry.is_read2 else ""))
        sequences.append(bases)
        qualities += bytes(scores or b"")
        size += 2 * len(bases) + len(titles[-1])
    if sequences:
        yield Records.of_strings(sequences, titles, qualities.translate(_PHRED33).decode())


def _entries(data: ByteStream, faults: Faults) -> Iterator[Any]:
    try:
        import pysam
    except ImportError:
        raise DnarchiveError(
            f"{faults.name} is a BAM file, which needs the `bam` extra. Install it: pip install pysam"
        ) from None
    pysam.set_verbosity(0)  # htslib would write to stderr
    if data.seekable:
        yield from _file_entries(pysam, data, faults)
        return
    with _piped(data) as pipe:
        try:
            with _opened(pysam, pipe) as bam:
                yield from bam.fetch(until_eof=True)
        except (OSError, ValueError) as error:
            faults.warn(
                f"the BAM data is damaged ({error}). The reads before that are used.", f"by byte {data.position:,}"
            )


def _file_entries(pysam: Any, data: ByteStream, faults: Faults) -> Iterator[Any]:
    size = os.fstat(data.file.fileno()).st_size
    resume = 0
    while True:
        block = resume  # where in the file the next read starts
        try:
            with _opened(pysam, data.file.name) as bam:
                if resume:
                    bam.seek(resume << 16)
                block = bam.tell() >> 16
                for entry in bam.fetch(until_eof=True):
                    if (reached := bam.tell() >> 16) > block:
                        data.count_to(block := reached)
                    yield entry
            break
        except (OSError, ValueError) as error:
            if block > resume or not resume:
                faults.warn(f"the BAM data is damaged ({error}). What can be read is used.", f"byte {block:,}")
        data.seek(block + 1)
        if not block or not data.skip_to(BLOCK_MAGIC):  # nothing can be read without the header
            break
        resume = data.position
    data.seek(max(0, size - len(END_BLOCK)))
    if data.read(len(END_BLOCK)) != END_BLOCK and not faults.count:
        faults.warn("the BAM file has no end marker, so it is truncated. What can be read is used.", f"byte {size:,}")


@contextmanager
def _opened(pysam: Any, file: Any) -> Iterator[Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the end marker
        bam = pysam.AlignmentFile(file, "rb", check_sq=False, ignore_truncation=True)
    try:
        yield bam
    finally:
        with suppress(OSError):  # closing repeats an error met in reading
            bam.close()


@contextmanager
def _piped(data: ByteStream) -> Iterator[Any]:
    """htslib needs a descriptor, and the stream's own has already lost its first bytes."""
    read_end, write_end = os.pipe()

    def feed() -> None:
        with suppress(OSError, ValueError), open(write_end, "wb") as pipe:
            while block := data.read(1 << 16):
                pipe.write(block)

    threading.Thread(target=feed, daemon=True).start()
    with open(read_end, "rb") as pipe:
        yield pipe
