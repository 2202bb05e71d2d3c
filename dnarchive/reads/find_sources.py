"""The user's paths become sources: files that hold no reads are left out, and files of mates are put together."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from dnarchive.errors import DnarchiveError
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.counting.known_reads import copies_among
from dnarchive.reads.faults import Loss, OtherFormat, RawSignal, most_telling, report_skipped
from dnarchive.reads.opening.byte_stream import STDIN
from dnarchive.reads.opening.folders import DESCRIPTOR_PATHS, ListedFile, list_files
from dnarchive.reads.pairing.mate_files import UNPAIRED, index_files, mate_files, named_as_mates, unpaired_files
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.source import Copies, FileRange, Source
from dnarchive.reads.survey import Survey, sample
from dnarchive.system.escaping import printable


def find_sources(paths: Sequence[str | Path], progress: Progress = SILENT) -> list[Source]:
    """The reads files among `paths`, in their folders and containers."""
    survey = Survey(progress)
    for file in list_files(paths, survey.skipped):
        survey.add(_part_of(file), file.explicit)
    if not (sources := sources_in(survey, progress)):
        where = printable(", ".join(map(str, paths))) or "an empty list of paths"
        where = "the current folder" if where == "." else where
        if isinstance(telling := most_telling(survey.skipped), OtherFormat | RawSignal):
            raise telling
        remedy = telling or "Give FASTQ, FASTA or BAM files, or the folder that holds them."
        raise DnarchiveError(f"No reads were found in {where}. {remedy}")
    return sources


def sources_in(survey: Survey, progress: Progress) -> list[Source]:
    parts, heads = survey.parts, survey.heads

    def records_of(path: str) -> Records:
        return sample(parts[path]) or Records.of_strings([])

    survey.settle_twins()
    survey.leave_out(index_files(list(heads.values())), "it holds index reads.")
    report_skipped(survey.skipped, progress)
    pairs = mate_files(list(heads.values()), records_of)
    for paths in unpaired_files(list(heads.values()), pairs):
        progress.warn(Loss(f"{' and '.join(parts[path].name for path in paths)}: {UNPAIRED}"))
    mates = {pair.first: pair.second for pair in pairs} | _twin_streams(parts.values())
    by_order, seconds = {pair.first for pair in pairs if pair.by_order}, set(mates.values())
    groups = [(path, mates[path]) if path in mates else (path,) for path in parts if path not in seconds]
    copies = copies_among([heads[group[0]] for group in groups if group[0] in heads], records_of)
    if copies is not Copies.UNSEEN:  # the first of two copies is the one that is used
        groups.sort(key=lambda group: -sum(heads[path].worth for path in group if path in heads))
    has_duplex = any(head.shows_duplex for head in heads.values())
    stacked = {path for path, head in heads.items() if head.may_have_later_mates and not head.interleaved}
    return [
        Source(
            name=" + ".join(parts[path].name for path in group),
            parts=tuple(parts[path] for path in group),
            paired_by_order=group[0] in by_order,
            may_have_later_mates=len(group) == 1 and group[0] in stacked,
            is_interleaved=group[0] in heads and heads[group[0]].interleaved,
            copies=copies,
            run_has_duplex=has_duplex,
            names_samples=group[0] in heads and heads[group[0]].names_samples,
            may_be_design=len(group) == 1 and group[0] in heads and heads[group[0]].may_be_design,
        )
        for group in groups
    ]


def _twin_streams(parts: Iterable[FileRange]) -> dict[str, str]:
    """Two streams that may be mates. Other pipes are read in turn, since one writer may fill them in turn."""
    streams = [part.path for part in parts if part.size is None]
    if len(streams) == 2 and (named_as_mates(*streams) or all(path.startswith(DESCRIPTOR_PATHS) for path in streams)):
        return {streams[0]: streams[1]}
    return {}


def _part_of(file: ListedFile) -> FileRange:
    if file.path == STDIN:
        return FileRange("standard input", STDIN, None)
    return FileRange(printable(file.path), os.path.join(os.getcwd(), file.path), file.size)
