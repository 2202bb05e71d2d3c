"""The label job: a pool gets its printed label, and all that a stranger needs to read it without dnarchive."""

import datetime
import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from dnarchive.collection.catalogue import LONGEST_TITLE, checked_title
from dnarchive.diagnose.outcome import ArchiveOutcome
from dnarchive.errors import DnarchiveError
from dnarchive.files.extract import FileOutcome
from dnarchive.format.descriptor import Descriptor
from dnarchive.jobs.inspect import InspectResult, inspect
from dnarchive.jobs.proofread import TWINS, PoolFacts
from dnarchive.kit.pcr import amplification
from dnarchive.kit.sheet import Label, page
from dnarchive.lab.channel import PRESETS, Channel
from dnarchive.lab.primers import Primers
from dnarchive.planner.choose import PoolDesign
from dnarchive.planner.forecast import Forecast, forecasts
from dnarchive.planner.lifetime import AGED_RUN, HANDLING_YIELD, KIT_NANOGRAMS, sample_nanograms
from dnarchive.planner.read_lengths import lengths_to_order
from dnarchive.progress import SILENT, Progress
from dnarchive.system.escaping import harmless
from dnarchive.system.output import STDOUT, atomic_output, check_not_input, check_output, write_error
from dnarchive.system.syncing import make_folders

PAGE, SUMS = "label.html", "SHA256SUMS"
FROM_THE_PACKAGE = ("format.md", "container.md", "rescue.py")


@dataclass(frozen=True)
class LabelResult:
    output: str
    written: tuple[str, ...]  # the names in that folder
    labels: tuple[Label, ...]  # one for each archive in the pool


def label(
    pool: str | Path,
    output: str | Path,
    *,
    title: str | None = None,
    date: str | None = None,
    channel: Channel | None = None,
    force: bool = False,
    progress: Progress = SILENT,
) -> LabelResult:
    """Write into the folder `output` what is kept with the tube of `pool`, a FASTA file or an order sheet.

    `date` is written as 2030-01-31, and is today's by default. `channel` is what `archive` was told.
    """
    title, day = checked_title(title), _checked_date(date)
    folder = Path(output)
    if str(output) == STDOUT or (os.path.lexists(folder) and not folder.is_dir()):
        raise DnarchiveError(f"{output} is not a folder. Give -o the folder to write the label's files into.")
    _check_places(folder, [PAGE, *FROM_THE_PACKAGE], pool, force)
    try:
        found = inspect(pool, progress=progress)
    except DnarchiveError as error:
        raise DnarchiveError(f"A label needs the pool's FASTA file or its order sheet. {error}") from None
    _check_pool(found, "Standard input" if str(pool) == STDOUT else str(pool), progress)

    archives, contents, labels = found.restore.archives, {}, []
    for facts, archive in zip(found.pools, archives, strict=True):
        name = SUMS if len(archives) == 1 else f"{SUMS}-{archive.id}"
        contents[name] = _sums(archive.files)
        own_title = title or _title_from(archive)
        labels.append(_label(facts, archive, own_title, day, name, contents[name], channel))
    contents = {
        PAGE: page([(one, archive.files) for one, archive in zip(labels, archives, strict=True)]),
        **{name: files("dnarchive.kit").joinpath(name).read_bytes() for name in FROM_THE_PACKAGE},
        **contents,
    }
    _check_places(folder, [*contents], pool, force)
    try:
        make_folders(folder)
    except OSError as error:
        raise write_error(folder, error) from error
    for name, content in contents.items():
        with atomic_output(folder / name, force) as file:
            file.write(content)
    return LabelResult(str(output), tuple(contents), tuple(labels))


def _checked_date(date: str | None) -> str:
    try:
        return (datetime.date.fromisoformat(date.strip()) if date else datetime.date.today()).isoformat()
    except ValueError:
        raise DnarchiveError(f"--date {date} is not a date. Write it as 2030-01-31.") from None


def _check_places(folder: Path, names: Sequence[str], pool: str | Path, force: bool) -> None:
    for name in names if folder.is_dir() else ():
        check_not_input(folder / name, [pool])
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


def _title_from(archive: ArchiveOutcome) -> str:
    tops = list(dict.fromkeys(file.name.partition("/")[0] for file in archive.files))
    title = harmless(", ".join(tops)) or f"Archive {archive.id}"
    return title if len(title) <= LONGEST_TITLE else f"{title[: LONGEST_TITLE - 1]}…"


def _label(
    facts: PoolFacts,
    archive: ArchiveOutcome,
    title: str,
    date: str,
    sums_name: str,
    sums: bytes,
    channel: Channel | None,
) -> Label:
    layout, primers = Descriptor.of_number(int(archive.descriptor, 16)), Primers(*facts.primers)
    design = PoolDesign(layout, facts.descriptor_oligos, 0.0, (len(primers.left), len(primers.right)))
    sample = sample_nanograms(facts.oligos, facts.oligo_length, channel or AGED_RUN)
    expected, assumes = _reads_to_order(design, channel)
    return Label(
        title=title,
        date=date,
        id=facts.id,
        format=layout.version,
        oligos=facts.oligos,
        length=facts.length,
        oligo_length=facts.oligo_length,
        primers=facts.primers,
        loss_survived=facts.loss_survived,
        files=len(archive.files),
        bytes=sum(file.size for file in archive.files),
        sums=sums_name,
        sha256=hashlib.sha256(sums).hexdigest(),
        amplification=amplification(primers, max(KIT_NANOGRAMS, round(sample / HANDLING_YIELD, 1))),
        forecasts=expected,
        assumes=assumes,
        read_lengths=lengths_to_order(facts.length, primers, channel),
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
