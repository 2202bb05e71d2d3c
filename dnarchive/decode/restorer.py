"""Reads in, each archive's container out."""

from typing import NamedTuple

from dnarchive.decode.floods import FloodSurvey, survey_floods
from dnarchive.decode.run_stats import PoolSigns, RunStats
from dnarchive.decode.stages.repair_blocks import Repaired
from dnarchive.decode.stages.trim_reads.trimming import Kit
from dnarchive.decode.state.pending import ReadCounts
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.oligos import Origin
from dnarchive.format.descriptor import Descriptor


class DecodedArchive(NamedTuple):
    container: Repaired
    stats: RunStats
    origins: dict[Origin, int]  # the oligos that each decoder gave
    kit: Kit | None  # what was trimmed from the reads, if they hold fragments


class DecodedRun(NamedTuple):
    archives: list[DecodedArchive]  # in the order of their descriptors
    unreadable: set[Descriptor]  # of a newer format, or past a limit
    signs: PoolSigns | None  # if there is no archive
    reads: ReadCounts
    floods: FloodSurvey
    stopped_early: bool
    is_thorough: bool  # decoding went on to measure the margin


def results(run: RunState, is_thorough: bool) -> DecodedRun:
    floods, archives = survey_floods(run), []
    for archive in sorted(run.archives.values(), key=lambda archive: archive.descriptor.number):
        if is_thorough:
            archive.check_later_oligos()
        container, kit = archive.repair(), run.sample.trimmed().kit if archive.shows_breaks else None
        archives.append(DecodedArchive(container, RunStats.of(archive, run, floods), archive.origins(), kit))
    signs = None if archives else PoolSigns.of(run, floods)
    return DecodedRun(archives, run.unreadable, signs, run.reads.counts(), floods, run.stopped_early, is_thorough)
