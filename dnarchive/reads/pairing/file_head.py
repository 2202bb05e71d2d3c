"""What is kept of a file's first reads, small enough to keep for thousands of files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dnarchive.bases import QUALITY_BINS, QUALITY_SHIFT
from dnarchive.reads.pairing.detect_mates import MAX_INDEX_BASES, is_interleaved
from dnarchive.reads.pairing.read_names import MIN_MARKED_SHARE, UNMARKED, NameStyle, named_reads
from dnarchive.reads.pairing.stacked_mates import may_have_later_mates
from dnarchive.reads.parsing.duplex import shows_duplex
from dnarchive.reads.parsing.records import Records

MAX_CANDIDATES = 4  # tried for a file, when many share their names
# What a base of each quality bin is worth to the decoder. One without a quality is taken for Phred 17.
_ERROR_RATES = np.append(0.02, 10 ** (-0.2 * np.arange(QUALITY_BINS - 1)))
_WORTH = (1 - 4 * _ERROR_RATES).clip(0)


@dataclass(frozen=True)
class FileHead:
    path: str
    style: NameStyle
    keys: np.ndarray
    mark: int  # the one that nearly all reads have
    short: bool
    interleaved: bool
    may_have_later_mates: bool
    shows_duplex: bool
    worth: float  # of a read, in sure bases

    @staticmethod
    def of(path: str, records: Records) -> "FileHead":
        named = named_reads(records)
        marks, interleaved = np.bincount(named.marks), is_interleaved(named)
        bins = np.bincount(records.reads.symbols[: 1 << 14] >> QUALITY_SHIFT, minlength=QUALITY_BINS)
        return FileHead(
            path=path,
            style=named.style,
            keys=np.unique(named.keys) if named.style.named else np.empty(0, np.uint64),
            mark=int(marks.argmax()) if marks.max() >= MIN_MARKED_SHARE * len(named) else UNMARKED,
            short=bool(named.lengths.max() <= MAX_INDEX_BASES),
            interleaved=interleaved,
            may_have_later_mates=may_have_later_mates(named),
            shows_duplex=shows_duplex(records),
            worth=float(bins @ _WORTH / max(1, bins.sum()) * named.lengths.mean() * (1 + interleaved)),
        )


def sharing_names(heads: Sequence[FileHead]) -> list[tuple[int, int]]:
    """The numbers of the files whose heads have a name in common."""
    if len(heads) < 2:
        return []
    keys = np.concatenate([head.keys for head in heads])
    owners = np.repeat(np.arange(len(heads)), [len(head.keys) for head in heads])
    order = np.argsort(keys, kind="stable")
    keys, owners = keys[order], owners[order]
    found: set[tuple[int, int]] = set()
    for distance in range(1, MAX_CANDIDATES + 1):
        same = keys[distance:] == keys[:-distance]
        found.update(zip(owners[:-distance][same].tolist(), owners[distance:][same].tolist(), strict=True))
    return sorted(found)
