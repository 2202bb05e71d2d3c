"""A run's sources, sorted by sample: by barcode folders, by Illumina's file names, or read by read."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from dnarchive.progress import SILENT
from dnarchive.reads.parse_file import parse_file
from dnarchive.reads.parsing.formats import CHUNK_BYTES
from dnarchive.reads.parsing.read_groups import BARCODE, NO_SAMPLE, samples_in
from dnarchive.reads.source import Source

MOST_SAMPLES = 400  # above a kit of 384 barcodes; more names are of something else

_ILLUMINA_FILE = re.compile(r"(.+)_S\d+(_L\d{3})?_R[1-4](_\d{3})?\.")
_MINKNOW_FOLDER = re.compile(r"(fastq|bam)_(pass|fail)")  # the folders in it are named after barcodes or their aliases


def samples_of(sources: Sequence[Source]) -> dict[str, list[Source]]:
    """Sorted by name, and empty unless there are several. Reads whose barcode was not recognised are of none."""
    samples = defaultdict(list)
    for source in sources:
        name = _sample_in_path(source.parts[0].name)
        if name is None and source.names_samples:
            for name in _samples_in_reads(source):
                samples[name].append(replace(source, parts=tuple(replace(one, sample=name) for one in source.parts)))
        elif name and not NO_SAMPLE.search(name):
            samples[name].append(source)
    return dict(sorted(samples.items())) if 1 < len(samples) <= MOST_SAMPLES else {}


def _sample_in_path(path: str) -> str | None:
    *folders, file = re.split(r"[/\\]", path)
    if len(folders) > 1 and _MINKNOW_FOLDER.fullmatch(folders[-2]):
        return folders[-1]
    for folder in reversed(folders):
        if BARCODE.fullmatch(folder) or NO_SAMPLE.fullmatch(folder):
            return folder
    if illumina := _ILLUMINA_FILE.match(file):
        return illumina[1]
    return barcode[0] if (barcode := BARCODE.search(file)) else None


def _samples_in_reads(source: Source) -> set[str]:
    """Joined files have each sample's reads in a row, so the head does not show them all."""
    chunks = (samples_in(records) for records in parse_file(source.parts[0], SILENT, CHUNK_BYTES))
    return {name for samples in chunks if samples is not None for name in set(samples)} - {""}
