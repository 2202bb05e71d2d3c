"""Move the reads that the first pass left unsorted to their bins: by primers that were learnt since, or by overlaps.

Both ways pause after each batch, so that the caller can take the bins that have filled through the first pass.
"""

from collections.abc import Iterator

import numpy as np

from dnarchive.decode.first_pass import Sorting
from dnarchive.decode.stages.sort_reads import UNSORTED, OverlapIndex
from dnarchive.decode.stages.trim_reads.trimming import trim
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.pending import PendingBatch
from dnarchive.decode.state.run_state import RunState, home_of
from dnarchive.decode.steps import log
from dnarchive.progress import Progress
from dnarchive.runners.protocol import Runner

SURE_FLANKS = 8  # descriptor reads, from which an archive's flanks are learnt well enough to sort by
LAST_FLANKS = 3  # the same, once no more will come


def learn_pairs(run: RunState, is_last: bool = False) -> bool:
    """Give bins to the archives with primers of their own that are not the table's. Gives whether any got one."""
    unsorted = [archive for archive in run.archives.values() if home_of(archive) == [UNSORTED]]
    least = LAST_FLANKS if is_last else SURE_FLANKS
    run.bins.learn(archive.layouts[0] for archive in unsorted if archive.bins[UNSORTED] >= least)
    found = [(one, bin) for one in unsorted if run.bins.learnt and (bin := run.bins.bin_of(one.layouts[0])) is not None]
    for archive, bin in found:
        run.note_in_bin(archive, bin, archive.bins[UNSORTED] + 1)
    run.is_sorted |= bool(found)
    return bool(found)


def sort_by_primers(run: RunState) -> Iterator[None]:
    for batch in run.part(UNSORTED).reads.pending_batches():
        bins = Sorting(run.bins.learnt, is_on=True).bins_of(batch.reads)
        assert bins is not None
        _move(batch, bins, run)
        yield


def sort_by_overlaps(run: RunState, runner: Runner, progress: Progress) -> Iterator[None]:
    """If many are left, as of broken strands. The sorted reads lead, and each read that follows leads others."""
    options, unsorted = run.options, run.part(UNSORTED).reads
    left = unsorted.pending
    if left < max(1, options.overlapping_share * (run.reads.total - unsorted.total)) or run.complete:
        return
    progress.stage("Sorting reads by their overlaps")
    kit, index = run.sample.trimmed().kit, OverlapIndex(run.reads.bases_kept)
    for bin in (bin for bin in run.reads.bins if bin != UNSORTED):
        for fragments in runner.map(lambda batch: trim(batch.reads, kit), run.part(bin).reads.pending_batches()):
            index.add(fragments.bases, np.full(len(fragments), bin, np.int32))
    for _ in range(options.overlap_rounds):
        before = unsorted.pending
        for batch, fragments in runner.map(lambda one: (one, trim(one.reads, kit)), unsorted.pending_batches()):
            own, bins = index.bins_of(fragments.bases), np.full(len(batch.reads), UNSORTED, np.int32)
            index.add(fragments.bases, own)
            is_alone = np.bincount(fragments.read)[fragments.read] == 1  # several may be of several archives
            bins[fragments.read[is_alone]] = own[is_alone]
            _move(batch, bins, run)
            yield
        if before - unsorted.pending <= options.overlap_gain * before:
            break
    log.debug("Overlaps have sorted %s of %s reads that show no primers.", f"{left - unsorted.pending:,}", f"{left:,}")


def _move(batch: PendingBatch, bins: np.ndarray, run: RunState) -> None:
    if (bins != UNSORTED).any():
        run.bins.add(batch.reads, np.where(run.reads.move_out(batch, bins != UNSORTED), bins, UNSORTED))


def may_gain_from_unsorted(archive: ArchiveState, run: RunState) -> bool:
    """Whether, if it has its share of them, they could make up much of what it lacks."""
    if UNSORTED in home_of(archive):
        return False
    unsorted = run.part(UNSORTED).reads
    share = run.part_of(archive).reads.total / max(run.reads.total - unsorted.total, 1)
    return share * unsorted.pending >= max(1, run.options.unsorted_gain * archive.shortfall())
