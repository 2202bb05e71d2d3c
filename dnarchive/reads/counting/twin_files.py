"""Files that hold the same reads in another form, as their names show: a trace's text, or a converted file."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

from dnarchive.bases import BASE_MASK
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.parsing.traces import stem_of

MAX_TRACE_BASES = 5000  # a capillary reads about 1,000

# The forms that a Sanger read is best taken from, the best first: the trace, and Phred's calls. Any other is a text.
_TRACE_ENDINGS = [re.compile(rf"\.{ending}(\.(gz|bz2|xz|zst))?$", re.I) for ending in ("ab[1i]", r"phd(\.\d+)?")]


def lone_read(records: Records) -> bytes:
    """The bases of a file that may hold one Sanger read, or none. Wrapped lines without a title seem to be several."""
    symbols = records.reads.symbols
    is_lone = len(symbols) <= MAX_TRACE_BASES and (len(records) == 1 or not records.title(0))
    return (symbols & BASE_MASK).tobytes() if is_lone else b""


def repeats_of_traces(reads: Mapping[str, bytes]) -> Iterator[str]:
    """The paths of those lone reads that repeat a trace of the same name.

    Plates use the same names again, so in another folder the trace must also hold all their bases.
    """
    traces: dict[str, list[str]] = defaultdict(list)
    for path in sorted(reads, key=_rank):
        namesakes, folder = traces[stem_of(path)], os.path.dirname(path)
        if any(os.path.dirname(trace) == folder or reads[path] in reads[trace] for trace in namesakes):
            yield path
        elif _rank(path) < len(_TRACE_ENDINGS):
            namesakes.append(path)


def _rank(path: str) -> int:
    return next((rank for rank, ending in enumerate(_TRACE_ENDINGS) if ending.search(path)), len(_TRACE_ENDINGS))


def converted_files(others: Mapping[str, int], readable: Mapping[str, int]) -> set[str]:
    """Those in `others` formats that have a readable file of their name beside them. Both give sizes by name.

    It must not be much smaller, as a sample would be. Only a trace is far larger than its reads.
    """
    sizes: dict[tuple[str, str], int] = defaultdict(int)
    for name, size in readable.items():
        sizes[os.path.dirname(name), stem_of(name)] += size
    return {
        name
        for name, size in others.items()
        if (twin := sizes[os.path.dirname(name), stem_of(os.path.splitext(name)[0])])
        and (2 * twin >= size or name.lower().endswith((".scf", ".ztr")))
    }
