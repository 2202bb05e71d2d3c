"""The records of one or two files become batches of reads, paired if they are mates."""

from collections.abc import Iterator
from enum import Enum, auto
from itertools import chain

from dnarchive.reads.faults import Faults
from dnarchive.reads.pairing.detect_mates import (
    FileHead,
    has_index_reads,
    is_interleaved,
    may_have_later_mates,
    pair_stacked,
    without_index_reads,
)
from dnarchive.reads.pairing.match_mates import in_step, paired_batches
from dnarchive.reads.pairing.mate_files import UNPAIRED, mate_files, numbered, unpaired_files
from dnarchive.reads.pairing.read_names import FIRST, SECOND, NamedReads, name_chunks
from dnarchive.reads.parsing.records import Records


class Patience(Enum):
    """How long a file's reads wait for mates that may come at its end."""

    ALWAYS = auto()
    IF_LIKELY = auto()  # if they are named as reads that have mates
    KEEP_ONLY = auto()  # such reads are used at once, and again as pairs if mates come
    NEVER = auto()


def pair_one_file(chunks: Iterator[Records], faults: Faults, patience: Patience) -> Iterator[NamedReads]:
    named = name_chunks(chunks)
    if (head := next(named, None)) is None:
        return iter(())
    if not head.style.named:
        return chain([head], named)
    if is_interleaved(head):
        whole: Iterator[NamedReads] = chain([head], named)
        return paired_batches(map(without_index_reads, whole) if has_index_reads(head) else whole, faults)
    keep = patience is Patience.ALWAYS or (patience is not Patience.NEVER and may_have_later_mates(head))
    return pair_stacked(head, named, faults, keep, wait=keep and patience is not Patience.KEEP_ONLY)


def pair_two_files(
    firsts: Iterator[Records], seconds: Iterator[Records], faults: Faults, by_order: bool
) -> Iterator[NamedReads]:
    files = name_chunks(firsts, FIRST), name_chunks(seconds, SECOND)
    return paired_batches(in_step(*(map(_in_order, files) if by_order else files)), faults)


def pair_two_streams(streams: dict[str, Iterator[Records]], faults: Faults, patience: Patience) -> Iterator[NamedReads]:
    """Streams cannot be sampled beforehand, so their first chunks tell whether they are mates."""
    samples = {path: records for path, chunks in streams.items() if (records := next(chunks, None))}
    whole = {path: chain([sample], streams[path]) for path, sample in samples.items()}
    heads = [FileHead.of(path, sample) for path, sample in samples.items()]
    for pair in mate_files(heads, samples.__getitem__):
        return pair_two_files(whole[pair.first], whole[pair.second], faults, pair.by_order)
    if any(unpaired_files(heads, [])):
        faults.lose(UNPAIRED)
    return chain.from_iterable(pair_one_file(chunks, faults, patience) for chunks in whole.values())


def _in_order(chunks: Iterator[NamedReads]) -> Iterator[NamedReads]:
    start = 0
    for chunk in chunks:
        yield numbered(chunk, start)
        start += len(chunk)
