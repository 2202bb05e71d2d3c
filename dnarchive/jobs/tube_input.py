"""What `inspect` and `refill` share: a run's reads apart from any design, and the two compared."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dnarchive.collection.catalogue import Catalogue, load_catalogue
from dnarchive.errors import DnarchiveError
from dnarchive.jobs.restore import Examined, examine
from dnarchive.jobs.settings import Paths, path_list
from dnarchive.progress import Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.faults import Relay
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.opening.spool import Renaming, spooled
from dnarchive.reads.read_batches import read_run
from dnarchive.reads.source import InputFile, Source, input_files
from dnarchive.runners.threads import ThreadRunner
from dnarchive.tube.designs import Design, read_design, split_designs
from dnarchive.tube.fitting import Measured
from dnarchive.tube.matching import OligoIndex
from dnarchive.tube.tally import Tally


class TubeInput:
    def __init__(
        self,
        paths: Sequence[str | Path],
        pools: Sequence[str | Path],
        jobs: int | None,
        progress: Renaming,
        catalogue: Catalogue | None,
    ):
        self.catalogue = catalogue
        self.progress, self._jobs, self._threads = progress, jobs, ThreadRunner(jobs)
        self._reading = Relay(progress)  # keeps the warnings, which may explain a failure
        self._given = [source for pool in pools for source in _design_sources(pool, progress)]
        self.sources = find_sources(paths, self._reading)
        self.design = self._read(self._given)  # that of `--pool`, or else the one that lies among the reads
        pool_files = {_identity(source) for source in self._given}
        others = [source for source in self.sources if _identity(source) not in pool_files]
        self.reads, designs = split_designs(others, self.design)  # no reads, if only designs were given
        if self.reads and len(self.reads) < len(self.sources):
            paths_of_reads = set(map(_identity, self.reads))
            names = ", ".join(source.name for source in self.sources if _identity(source) not in paths_of_reads)
            if self.design is None and (found := self._read(designs)) and not found.is_refill:
                self.design = found
            use = " It is used as --pool." if self.design and not self._given else ""
            progress.warn(f"{names}: this is a design, not reads, so it says nothing of the tube.{use}")

    def _read(self, designs: Sequence[Source]) -> Design | None:
        if not designs:
            return None
        self.progress.stage("Reading the design", sum(source.size or 0 for source in designs), "B")
        return read_design(designs, self.progress)

    @property
    def files(self) -> tuple[InputFile, ...]:
        """The copy of a stream will be gone when a report is written, so it is hashed now."""
        files = []
        for file in input_files([*self.sources, *self._given]):
            if file.path and (name := self.progress.renamed(file.name)) != file.name:
                with open(file.path, "rb") as copy:
                    file = replace(file, name=name, path=None, sha256=hashlib.file_digest(copy, "sha256").hexdigest())
            files.append(file)
        return tuple(files)

    def examine(self, sample: Sequence[Source] = ()) -> Examined:
        """Of all the reads, or of one sample's, whose warnings the whole run has given."""
        if sample:
            return examine(sample, self._jobs, Relay(_Stages(self.progress)), self.catalogue)
        if self.reads:
            return examine(self.reads, self._jobs, self._reading, self.catalogue)
        return examine(self.sources, self._jobs, self._reading, is_of_tube=False)

    def measure(self, design: Design, sample: Sequence[Source] = ()) -> Measured:
        self.progress.stage("Matching reads to oligos", None, "reads")
        index = self._index if design is self.design else OligoIndex.of(design)
        return Measured(Tally(design, index, self.batches(sample), self._threads), self._threads)

    def count_reads(self, design: Design) -> np.ndarray:
        return self.measure(design).tally.counts

    def batches(self, sample: Sequence[Source] = ()) -> Iterator[ReadBatch]:
        """A further pass. The first has given the warnings."""
        for batch in read_run(sample or self.reads or self.sources):
            yield batch
            self.progress.advance(len(batch))

    @cached_property
    def _index(self) -> OligoIndex:
        assert self.design
        return OligoIndex.of(self.design)


@contextmanager
def tube_input(
    paths: Paths, pool: Paths | None, jobs: int | None, progress: Progress, catalogue: str | Path | None = None
) -> Iterator[TubeInput]:
    """Streams are copied first, since they are read more than once."""
    reads, pools = path_list(paths), path_list(pool or [])
    listed = None if catalogue is None else load_catalogue(catalogue)
    with spooled([*reads, *pools], progress) as (files, renaming):
        yield TubeInput(files[: len(reads)], files[len(reads) :], jobs, renaming, listed)


def _design_sources(pool: str | Path, progress: Progress) -> list[Source]:
    try:
        return find_sources([pool], progress)
    except DnarchiveError as error:
        raise DnarchiveError(f"--pool needs a FASTA file or an order sheet of oligos. {error}") from None


def _identity(source: Source) -> str:
    return os.path.realpath(source.parts[0].path)


class _Stages(Relay):
    def warn(self, message: str) -> None:
        pass
