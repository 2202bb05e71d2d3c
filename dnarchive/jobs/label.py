"""The label job: a pool gets its printed label, and all that a stranger needs to read it without dnarchive."""

import datetime
import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from dnarchive.collection.catalogue import INDEX_NAME, LONGEST_TITLE, Addition, Catalogue, checked_title, load_catalogue
from dnarchive.diagnose.outcome import ArchiveOutcome, descriptor_of
from dnarchive.diagnose.verdict import listed
from dnarchive.errors import DnarchiveError
from dnarchive.files.extract import FileOutcome
from dnarchive.jobs.inspect import InspectResult, inspect, strangers
from dnarchive.jobs.proofread import TWINS, PoolFacts
from dnarchive.kit.pcr import amplification
from dnarchive.kit.sheet import Label, Member, page
from dnarchive.lab.channel import PRESETS, Channel
from dnarchive.lab.primers import Primers, name_in_table
from dnarchive.planner.choose import PoolDesign
from dnarchive.planner.forecast import Forecast, forecasts, rounded_up
from dnarchive.planner.lifetime import AGED_RUN, HANDLING_YIELD, KIT_NANOGRAMS, sample_nanograms
from dnarchive.planner.read_lengths import lengths_to_order
from dnarchive.progress import SILENT, Progress
from dnarchive.system.escaping import harmless
from dnarchive.system.notebook import Tabular
from dnarchive.system.output import STDOUT, atomic_output, check_not_input, check_output, write_error
from dnarchive.system.syncing import make_folders

PAGE, SUMS = "label.html", "SHA256SUMS"
LONGEST_MEMBER = 60  # characters of a name, in the list of a collection's archives
FROM_THE_PACKAGE = ("format.md", "container.md", "rescue.py")


@dataclass(frozen=True)
class LabelResult(Tabular):
    output: str
    written: tuple[str, ...]  # the names in that folder
    labels: tuple[Label, ...]  # one for each archive in the pool, or for a whole collection


class _Subject(NamedTuple):
    """What one sheet is about."""

    facts: PoolFacts
    archive: ArchiveOutcome
    files: Sequence[FileOutcome]
    collection: tuple[Catalogue, Addition] | None = None  # if the archive is that addition's index


def label(
    pool: str | Path,
    output: str | Path,
    *,
    title: str | None = None,
    date: str | None = None,
    channel: Channel | None = None,
    catalogue: str | Path | None = None,
    force: bool = False,
    progress: Progress = SILENT,
) -> LabelResult:
    """Write into the folder `output` what is kept with the tube of `pool`, a FASTA file or an order sheet.

    `date` is written as 2030-01-31, and is today's by default. `channel` is what `archive` was told.
    A collection's pool has its title, date and reads in its index, and its `catalogue` may know later additions too.
    """
    title, day = checked_title(title), date and _checked_date(date)
    given = None if catalogue is None else load_catalogue(catalogue)
    folder = Path(output)
    if str(output) == STDOUT or (os.path.lexists(folder) and not folder.is_dir()):
        raise DnarchiveError(f"{output} is not a folder. Give -o the folder to write the label's files into.")
    _check_places(folder, [PAGE, *FROM_THE_PACKAGE], [pool], force)
    try:
        found = inspect(pool, progress=progress)
    except DnarchiveError as error:
        raise DnarchiveError(f"A label needs the pool's FASTA file or its order sheet. {error}") from None
    _check_pool(found, "Standard input" if str(pool) == STDOUT else str(pool), progress)

    if given and (others := strangers(found.restore, given)):
        raise DnarchiveError(f"{catalogue} does not list archive {listed(others)}. Give this pool's own catalogue.")

    collection, contents, labels = given or found.restore.catalogue, {}, []
    subjects = _subjects(found, collection)
    for subject in subjects:
        name = SUMS if len(subjects) == 1 else f"{SUMS}-{subject.archive.id}"
        contents[name] = _sums(subject.files)
        labels.append(_label(subject, title, day, name, contents[name], channel))
    if collection:
        contents[INDEX_NAME] = collection.closed().as_bytes()
    contents = {
        PAGE: page([(one, subject.files) for one, subject in zip(labels, subjects, strict=True)]),
        **{name: files("dnarchive.kit").joinpath(name).read_bytes() for name in FROM_THE_PACKAGE},
        **contents,
    }
    _check_places(folder, [*contents], [pool, catalogue], force)
    try:
        make_folders(folder)
    except OSError as error:
        raise write_error(folder, error) from error
    for name, content in contents.items():
        with atomic_output(folder / name, force) as file:
            file.write(content)
    return LabelResult(str(output), tuple(contents), tuple(labels))


def _subjects(found: InspectResult, catalogue: Catalogue | None) -> list[_Subject]:
    """A collection is one, under its newest index."""
    alone = {
        descriptor_of(archive): _Subject(facts, archive, archive.files)
        for facts, archive in zip(found.pools, found.restore.archives, strict=True)
    }
    additions = [one for one in catalogue.additions if one.index.descriptor in alone] if catalogue else []
    if not (catalogue and additions):
        return list(alone.values())
    index = [alone.pop(descriptor) for descriptor in catalogue.indexes if descriptor in alone][-1]
    members = [alone.pop(descriptor) for descriptor in catalogue.archives if descriptor in alone]
    newest = {file.name: file for member in members for file in member.files}
    return [index._replace(files=tuple(newest.values()), collection=(catalogue, additions[-1])), *alone.values()]


def _checked_date(date: str) -> str:
    try:
        return datetime.date.fromisoformat(date.strip()).isoformat()
    except ValueError:
        raise DnarchiveError(f"--date {date} is not a date. Write it as 2030-01-31.") from None


def _check_places(folder: Path, names: Sequence[str], inputs: Sequence[str | Path | None], force: bool) -> None:
    for name in names if folder.is_dir() else ():
        check_not_input(folder / name, inputs)
        check_output(folder / name, force)


def _check_pool(found: InspectResult, name: str, progress: Progress) -> None:
    if found.kind != "pool":
        holds = {"refill": "is a refill", "reads": "holds reads", "other": "holds no dnarchive archive"}[found.kind]
        raise DnarchiveError(f"{name} {holds}. Give the FASTA file that `archive` wrote, or the sheet made from it.")
    if any(archive.has_twin for archive in found.restore.archives):
        raise DnarchiveError(f"{name} cannot be labelled. {TWINS}")
    if not found.complete:
        raise DnarchiveError(f"{name} would not restore, so a label would be false. {found.message}")
    if not found.whole:
        progress.warn(f"{found.message} The label describes the whole pool.")


def _sums(listed: Sequence[FileOutcome]) -> bytes:
    """As `sha256sum` writes and checks them, in the order of the names' bytes."""
    lines = []
    for name, sha256 in sorted((os.fsencode(file.name), file.sha256) for file in listed):
        escaped = name.replace(b"\\", b"\\\\").replace(b"\n", b"\\n").replace(b"\r", b"\\r")
        lines.append(b"\\" * (escaped != name) + sha256.encode() + b"  " + escaped + b"\n")
    return b"".join(lines)


def _title_from(subject: _Subject) -> str:
    """That of an encrypted addition shows only if there is no other kind."""
    additions = subject.collection[0].additions if subject.collection else ()
    plain = [one for one in additions if not one.encryption]
    names = [file.name for one in plain for archive in one.archives for file in archive.files]
    tops = ", ".join(dict.fromkeys(name.partition("/")[0] for name in names or [file.name for file in subject.files]))
    is_secret = (additions and not plain) or subject.archive.role == "encrypted"
    titles = "; ".join(dict.fromkeys(one.title for one in plain or additions if one.title))
    title = harmless(titles or ("Encrypted files" if is_secret else tops)) or f"Archive {subject.archive.id}"
    return _cut(title, LONGEST_TITLE)


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _members(catalogue: Catalogue) -> Iterator[Member]:
    for addition in catalogue.additions:
        for one in addition.archives:
            first, *others = [*(file.name for file in one.files), *one.folders] or [""]
            content = _cut(harmless(first), LONGEST_MEMBER) + f" and {len(others):,} more" * bool(others)
            reads = catalogue.most_reads(one)
            pair = name_in_table(one.primers), (one.primers.forward, one.primers.reverse)
            yield Member(
                one.id, addition.date, *pair, one.oligos, reads, "(encrypted)" if addition.encryption else content
            )


def _label(
    subject: _Subject, title: str, date: str | None, sums_name: str, sums: bytes, channel: Channel | None
) -> Label:
    facts, archive, listed_files, collection = subject
    layout, primers = descriptor_of(archive), Primers(*facts.primers)
    design = PoolDesign(layout, facts.descriptor_oligos, 0.0, (len(primers.left), len(primers.right)))
    in_tube = collection[0].oligos if collection else facts.oligos
    picked = collection[0].picked_oligos(collection[1].index) if collection else facts.oligos
    sample = sample_nanograms(in_tube, facts.oligo_length, channel or AGED_RUN)
    expected, assumes = _reads_to_order(design, channel)
    label = Label(
        title=title or _title_from(subject),
        date=date or (collection[1].date if collection else datetime.date.today().isoformat()),
        id=facts.id,
        format=layout.version,
        oligos=facts.oligos,
        length=facts.length,
        oligo_length=facts.oligo_length,
        primers=facts.primers,
        loss_survived=facts.loss_survived,
        files=len(listed_files),
        bytes=sum(file.size for file in listed_files),
        sums=sums_name,
        sha256=hashlib.sha256(sums).hexdigest(),
        amplification=amplification(primers, max(KIT_NANOGRAMS, round(sample / HANDLING_YIELD, 1)), picked / in_tube),
        forecasts=expected,
        assumes=assumes,
        read_lengths=lengths_to_order(facts.length, primers, channel),
        is_encrypted=archive.role == "encrypted",
    )
    if not collection:
        return label
    catalogue = collection[0]
    expected = tuple(replace(one, reads=rounded_up(one.depth * picked)) if one.depth else one for one in expected)
    is_encrypted = any(one.encryption for one in catalogue.additions)
    return replace(
        label,
        forecasts=expected,
        is_encrypted=is_encrypted,
        members=tuple(_members(catalogue)),
        picked_oligos=round(picked),
    )


def _reads_to_order(design: PoolDesign, channel: Channel | None) -> tuple[tuple[Forecast, ...], str]:
    """A pool that is too dense for the worst synthesis was surely planned for a better one."""
    expected = forecasts(design, channel)
    if channel:
        storage = channel.storage
        return expected, f"a pool kept {storage.years:g} years {storage}" if storage and storage.years else "a new pool"
    if all(one.reads for one in expected):
        return expected, "a new pool of any commercial synthesis"
    return tuple(forecasts(design, PRESETS[one.channel])[0] for one in expected), "a new pool of the cleanest synthesis"
