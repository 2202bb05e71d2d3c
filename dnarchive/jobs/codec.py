"""The archive and restore jobs without files: bytes become a list of oligos, and reads become those bytes again."""

import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from dnarchive.arguments import WrongKindError, converts
from dnarchive.collection.holdings import Holdings
from dnarchive.decode.policy import Plain
from dnarchive.decode.restorer import DecodedArchive, Restorer
from dnarchive.decode.state.run_state import Expected
from dnarchive.diagnose.outcome import RestoreResult
from dnarchive.diagnose.verdict import InputFaults
from dnarchive.errors import DnarchiveError
from dnarchive.files.extract import Extractor, open_archive
from dnarchive.files.gather import pack_bytes
from dnarchive.jobs.archive import begin_writing, constraints_of, planned_pool
from dnarchive.jobs.restore import finished, likely_primers
from dnarchive.jobs.settings import PoolSettings
from dnarchive.lab.channel import Channel
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.counting.known_reads import NewReads
from dnarchive.reads.in_memory import KINDS, batches_of
from dnarchive.runners import choose_runner

Data = Annotated[bytes | bytearray | memoryview, "the content of one file"]
Reads = Annotated[Iterable[Any], "each a str, a pair of bases and qualities, or a SeqRecord"]

STORED_NAME = "data"  # of the file that `restore` gives


@converts("bytes, a bytearray or a memoryview")
def _as_data(given: Any) -> Data:
    if isinstance(given, str | os.PathLike):
        raise DnarchiveError("It is text or a path. Give bytes, such as text.encode(). `archive` takes files.")
    if not isinstance(given, bytes | bytearray | memoryview):
        raise WrongKindError(given)
    return given


@converts(f"an iterable of reads, each {KINDS}")
def _as_reads(given: Any) -> Reads:
    if isinstance(given, str | bytes | bytearray | os.PathLike) or hasattr(given, "reverse_complement"):
        raise DnarchiveError("It is one sequence or a path. Give a list of reads, or give files to `restore`.")
    if isinstance(given, Mapping):
        raise DnarchiveError("It is a mapping, which would give its keys. Give its values().")
    try:
        return iter(given)
    except TypeError:
        raise WrongKindError(given) from None


def to_oligos(
    data: Data, settings: PoolSettings | None = None, channel: Channel | None = None, *, progress: Progress = SILENT
) -> list[str]:
    """The oligos, with their primers, that `archive` would write for one file named `data` that holds these bytes."""
    settings = settings or PoolSettings()
    constraints = constraints_of(settings, progress)
    container = pack_bytes(STORED_NAME, bytes(data), progress, settings.solid)
    pool, _ = planned_pool(container, settings, constraints, channel, progress)
    begin_writing([pool], progress)
    return list(pool.oligos(progress))


def from_reads(reads: Reads, *, jobs: int | None = None, progress: Progress = SILENT) -> bytes:
    """The verified bytes of a pool's only file. If the reads do not give those, a DnarchiveError says why.

    A read is a string, a pair (bases, qualities) or a SeqRecord. Qualities are Phred+33 letters or Phred scores.
    `reads` is gone through once, so it may be a generator.
    """
    policy, runner = Plain(), choose_runner(jobs, None, progress)
    with Restorer(runner, primers=likely_primers(None, None), progress=progress) as restorer:
        progress.stage("Reading", None, "reads")
        restorer.feed(_counted(reads, progress), policy)
        decoded = finished(restorer, restorer.finish(policy), policy)
    holdings = Holdings(decoded, None, Expected())
    label = _only_archive(holdings.judged(Extractor(None), InputFaults((), ())))
    return _content(next(archive for archive in decoded.archives if archive.label == label))


def _counted(reads: Reads, progress: Progress) -> Iterable[NewReads]:
    for batch in batches_of(reads):
        yield NewReads(batch)
        progress.advance(len(batch))


def _only_archive(result: RestoreResult) -> str:
    """The id of the archive that holds the one file, which has verified. A collection's index does not count."""
    archives = [archive for archive in result.archives if archive.role != "index"]
    remedy = "`from_reads` gives the bytes of one plain file. Write the reads as FASTQ, and give that to `restore`."
    if len(archives) > 1:
        raise DnarchiveError(f"These reads hold {len(archives):,} archives. {remedy}")
    if not result.complete:
        raise DnarchiveError(result.message)
    if not archives:
        raise DnarchiveError(f"These reads hold only the index of a collection. {remedy}")
    [archive] = archives
    if archive.role == "encrypted":
        raise DnarchiveError(f"These reads hold an encrypted archive. {remedy}")
    if len(archive.files) != 1:
        raise DnarchiveError(f"These reads hold {len(archive.files):,} files. {remedy}")
    return archive.id


def _content(archive: DecodedArchive) -> bytes:
    listing = open_archive(archive.container.data, archive.stats.descriptor.profile.row_bytes, archive.container.known)
    assert listing is not None
    [file] = (file for file in listing.files if not file.entry.is_folder)
    return b"".join(file.pieces())
