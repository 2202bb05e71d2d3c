"""The records of one or two files become batches of reads, paired if they are mates."""

from collections.abc import Iterator
from itertools import chain

from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.faults import Faults
from dnarchive.reads.pairing.detect_mates import FileHead, is_interleaved, mate_files
from dnarchive.reads.pairing.match_mates import paired_batches
from dnarchive.reads.pairing.read_names import FIRST, SECOND, NamedReads, NameStyle
from dnarchive.reads.parsing.records import Records


def pair_one_file(chunks: Iterator[Records], faults: Faults, may_pair: bool = True) -> Iterator[ReadBatch]:
    if (first := next(chunks, None)) is None:
        return iter(())
    if may_pair and is_interleaved(first):
        return paired_batches(_named(chain([first], chunks)), faults)
    return (records.reads for records in chain([first], chunks))


def pair_two_files(firsts: Iterator[Records], seconds: Iterator[Records], faults: Faults) -> Iterator[ReadBatch]:
    return paired_batches(_in_step(_named(firsts, FIRST), _named(seconds, SECOND)), faults)


def pair_two_streams(streams: dict[str, Iterator[Records]], faults: Faults) -> Iterator[ReadBatch]:
    """Streams cannot be sampled beforehand, so their first chunks tell whether they are mates."""
    samples = {path: records for path, chunks in streams.items() if (records := next(chunks, None))}
    whole = {path: chain([sample], streams[path]) for path, sample in samples.items()}
    if mates := mate_files([FileHead.of(path, sample) for path, sample in samples.items()], samples.__getitem__):
        first, second = mates.popitem()
        return pair_two_files(whole[first], whole[second], faults)
    return chain.from_iterable(pair_one_file(chunks, faults) for chunks in whole.values())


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
