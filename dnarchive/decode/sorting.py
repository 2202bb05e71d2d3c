"""Move the reads that the first pass left unsorted to their bins: by primers, by the code or by overlaps.

Each way pauses after each batch, so that the caller can take the bins that have filled through the first pass.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dnarchive.decode.first_pass import Sorting
from dnarchive.decode.stages.group_reads.clustering import Effort
from dnarchive.decode.stages.sort_reads import UNSORTED, OverlapIndex
from dnarchive.decode.stages.trim_reads.trimming import trim
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.pending import PendingBatch
from dnarchive.decode.state.run_state import RunPart, RunState, home_of
from dnarchive.decode.steps import Regrouping, log
from dnarchive.decode.whole import WholeReads
from dnarchive.progress import Progress
from dnarchive.runners.protocol import Runner

SURE_FLANKS = 8  # descriptor reads, from which an archive's flanks are learnt well enough to sort by
LAST_FLANKS = 3  # the same, once no more will come
_BY_OLIGO = Regrouping(Effort(4.0, 150, 0.02), Effort(3.0, 150, 0.04), np.inf)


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


def sort_by_code(run: RunState, runner: Runner, progress: Progress) -> Iterator[None]:
    """For many archives with the same primers, or none. Whole reads are grouped once, and each group's vote tells."""
    options, unsorted = run.options, run.part(UNSORTED)
    rivals = [
        one for one in unsorted.commonest_first() if not (one.complete or one.pair or one.layouts[0].back_to_back)
    ]
    for length in dict.fromkeys(archive.descriptor.length for archive in rivals):
        alike = [archive for archive in rivals if archive.descriptor.length == length]
        if len(alike) <= options.few_rivals or np.mean([one.whole_share for one in alike]) < options.noisy_whole:
            continue
        reads = WholeReads(alike[0], unsorted, runner, progress, keeps_failures=True)
        ids, owners = reads.owners([archive.descriptor for archive in alike], _BY_OLIGO)
        log.debug("Their votes have sorted %s of %s reads.", f"{len(ids):,}", f"{unsorted.reads.pending:,}")
        bins = np.full(len(alike), UNSORTED, np.int32)
        for place, count in enumerate(np.bincount(owners, minlength=len(alike)).tolist()):
            if count >= (archive := alike[place]).shortfall():  # or else its bin could not restore it
                bins[place], run.is_sorted = run.bins.own_bin(archive.descriptor), True
                run.note_in_bin(archive, int(bins[place]), 4 * archive.bins.total() + 1)
        for batch in run.part(UNSORTED).reads.pending_batches() if len(ids) else ():
            places = np.searchsorted(ids, batch.ids).clip(max=len(ids) - 1)
            _move(batch, np.where(ids[places] == batch.ids, bins[owners[places]], UNSORTED), run)
            yield
        unsorted = run.part(UNSORTED)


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


def second_attempts(
    archives: Sequence[ArchiveState], run: RunState, wants_margin: Callable[[ArchiveState], bool]
) -> Iterator[tuple[ArchiveState, RunPart]]:
    """For those that their bins have not restored, or have shown too small a margin of.

    Each takes the unsorted reads too, so many would cost as many passes over those.
    """
    if not run.is_sorted:
        return
    options, unsorted = run.options, run.part(UNSORTED).reads
    failed = [one for one in archives if not one.complete and run.expected.waits_for(one.descriptor)]
    # Many unsorted reads may be foreign. The descriptors' show how many are not.
    tagged = sum((one.bins for one in run.archives.values() if one.pair), Counter())
    shown = (tagged[UNSORTED] + 1) / (tagged.total() - tagged[UNSORTED] + 1)
    for archive in archives:
        own, is_unsorted = run.part_of(archive).reads, UNSORTED in home_of(archive)
        more = own.total * min(unsorted.pending / max(run.reads.total - unsorted.total, 1), shown) * (not is_unsorted)
        is_favoured = archive in failed and len(failed) <= options.few_failures
        if archive.descriptor in run.bins.own:  # the reads that were hardest to decode were not sorted
            is_due = archive in failed or wants_margin(archive)
        elif archive in failed:
            may_do = is_favoured and own.pending + more >= archive.shortfall()
            is_due = may_do or more >= options.unsorted_gain * max(archive.shortfall(), 1)
        else:
            is_due = more >= options.unsorted_share * own.total and wants_margin(archive)
        if is_due:
            yield archive, run.wide_part_of(archive, is_favoured)
