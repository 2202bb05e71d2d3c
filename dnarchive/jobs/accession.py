"""What `archive` and `plan` need for a collection: the catalogue, held for one writer, and an addition's account."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from dnarchive.collection.addition import Draft
from dnarchive.collection.catalogue import Catalogue, ListedArchive, load_catalogue
from dnarchive.errors import DnarchiveError
from dnarchive.lab.primers import Primers, name_in_table, number_in_table, primer_table
from dnarchive.planner.choose import PoolDesign
from dnarchive.planner.forecast import Forecast
from dnarchive.planner.shares import SharedDesign, SharedRequest
from dnarchive.progress import Progress
from dnarchive.system.locking import sole_writer
from dnarchive.system.output import STDOUT, check_output


@dataclass(frozen=True)
class AddedArchive:
    id: str
    pair: str  # the name of its primers, as `--select` takes it; empty for the user's own
    primers: Primers
    oligos: int
    files: int
    bytes: int
    forecasts: tuple[Forecast, ...]  # after PCR with its primers


@dataclass(frozen=True)
class SplitCost:
    """In oligos."""

    index: int
    split: int | None  # beyond what one archive of the same files would take; None if it is one, or a limit is set


@dataclass(frozen=True)
class AdditionResult:
    catalogue: str | None  # None if only the index holds it
    number: int  # of the additions in it, with this one
    unchanged_files: int  # that were not stored again
    new_versions: int = 0  # files that were stored before, with other content
    archives: tuple[AddedArchive, ...] = ()  # none, if nothing is new
    index: AddedArchive | None = None
    cost: SplitCost | None = None
    pairs_left: int | None = None


@contextmanager
def adding_to(
    catalogue: str | Path | None, output: str | Path, inputs: Sequence[str | Path], progress: Progress
) -> Iterator[Catalogue]:
    """The catalogue as it stands, which no other process changes until the block ends."""
    if catalogue is None:
        yield Catalogue()
        return
    place = Path(os.path.realpath(catalogue))
    if str(catalogue) == STDOUT or (place.exists() and not (place.is_file() or place.is_dir())):
        raise DnarchiveError("The catalogue is read and written again, so it must be a file. Give --catalogue a name.")
    check_output(catalogue, force=True)
    if place == Path(os.path.realpath(output)):
        raise DnarchiveError(f"{catalogue} is named for both the pool and the catalogue. Give each its own file.")
    for source in inputs:
        if str(source) != STDOUT and Path(os.path.realpath(source)) in (place, *place.parents):
            raise DnarchiveError(f"{catalogue} is among the inputs, in {source}. Keep the catalogue outside them.")
    with sole_writer(catalogue, lambda: progress.stage("Waiting for another `archive` to finish with the catalogue")):
        yield load_catalogue(catalogue) if os.path.lexists(catalogue) else Catalogue()


def check_new_pool(output: str | Path, earlier: Catalogue, force: bool, progress: Progress) -> None:
    """An earlier addition's pool cannot be written again, and starts with its index."""
    header = b""
    with suppress(OSError):
        if str(output) != STDOUT and os.path.isfile(output):
            with open(output, "rb") as file:
                header = file.readline(100)
    for number, addition in enumerate(earlier.additions, 1):
        if f"_{addition.index.id}_".encode() in header:
            facts = f"{output} holds the pool of addition {number}, which cannot be written again."
            if not force:
                raise DnarchiveError(f"{facts} Give this addition's pool another name.")
            progress.warn(f"{facts} If it is replaced, the catalogue still lists that addition.")
    check_output(output, force)


def addition_result(
    draft: Draft, grown: Catalogue, path: str | Path | None, request: SharedRequest, design: SharedDesign
) -> AdditionResult:
    def added(one: ListedArchive) -> AddedArchive:
        facts = one.oligos, len(one.files), sum(file.size for file in one.files), grown.forecasts(one)
        return AddedArchive(one.id, name_in_table(one.primers), one.primers, *facts)

    addition = grown.additions[-1]
    return AdditionResult(
        catalogue=None if path is None else str(path),
        number=len(grown.additions),
        unchanged_files=draft.unchanged,
        new_versions=sum(file.name in draft.earlier.versions for one in addition.archives for file in one.files),
        archives=tuple(map(added, addition.archives)),
        index=added(addition.index),
        cost=split_cost(request, design),
        pairs_left=len(primer_table()) - 1 - max(number_in_table(one.primers) or 0 for one in grown.archives.values()),
    )


def split_cost(request: SharedRequest, design: PoolDesign) -> SplitCost:
    assert isinstance(design, SharedDesign)
    index = design.parts[-1].oligos
    if request.is_limited or design.archives == 2:
        return SplitCost(index, None)
    try:
        return SplitCost(index, max(0, design.oligos - index - request.for_one(request.sizes).design().oligos))
    except DnarchiveError:
        return SplitCost(index, None)
