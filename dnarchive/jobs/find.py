"""The find job: the versions of some files in a catalogue, and what it takes to fetch each."""

import glob
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dnarchive.collection.catalogue import INDEX_NAME, Catalogue, Version, load_catalogue
from dnarchive.errors import DnarchiveError
from dnarchive.files.encryption import Encryption, Keys
from dnarchive.jobs.settings import NamePattern, Passphrase, Paths, path_list
from dnarchive.lab.primers import Primers, name_in_table
from dnarchive.planner.forecast import Forecast
from dnarchive.progress import SILENT, Progress
from dnarchive.system.notebook import Tabular


@dataclass(frozen=True)
class Match:
    name: str
    version: int  # from 1, for the oldest
    is_newest: bool
    size: int
    sha256: str
    archive: str  # its id
    date: str  # of the addition
    title: str
    is_encrypted: bool
    pair: str  # the name of the primers, as `--select` takes it; empty for the user's own
    primers: Primers
    oligos: int  # that they pick
    reads: int | None  # to order after that PCR, for any of the channels that it was planned for; None if none will do
    forecasts: tuple[Forecast, ...]  # the same for each of those
    encryption: Encryption = ""  # or "recipients" or "passphrase"


@dataclass(frozen=True)
class FindResult(Tabular):
    matches: tuple[Match, ...]  # the newest first
    sealed_archives: int  # whose names could not be searched, for want of their key


def find(
    pattern: Sequence[NamePattern],
    catalogue: str | Path = INDEX_NAME,
    *,
    identities: Paths = (),
    passphrase: Passphrase | None = None,
    progress: Progress = SILENT,
) -> FindResult:
    """List every version of the files whose name or folder matches `pattern`, from the top or from any folder on.

    That may be several. The keys are needed only for a catalogue that was restored from an index without them.
    """
    keys = Keys(path_list(identities), passphrase)
    listed = load_catalogue(catalogue).opened(keys)
    if keys and listed.is_shut:
        raise DnarchiveError(
            "That key opens none of the catalogue's sealed names. Give another, or search without one."
        )
    if sealed := len(listed.sealed_archives):
        remedy = "That key does not fit them." if keys else "Give their key as --identity or --passphrase."
        progress.warn(f"The names in {sealed:,} of the archives are sealed. {remedy}")
    patterns = [pattern] if isinstance(pattern, str) else pattern
    forms = [form for one in patterns for form in (one, f"*/{one}", f"*/{glob.escape(one)}")]
    names = listed.names_matching(forms) if forms else set()
    ages = {addition.index.descriptor: -age for age, addition in enumerate(listed.additions)}
    versions = [version for name in sorted(names) for version in listed.versions.get(name, ())]
    versions.sort(key=lambda version: ages[version.addition.index.descriptor])
    return FindResult(tuple(_match(version, listed) for version in versions), sealed)


def _match(version: Version, catalogue: Catalogue) -> Match:
    file, archive, addition, number = version
    return Match(
        name=file.name,
        version=number,
        is_newest=number == len(catalogue.versions[file.name]),
        size=file.size,
        sha256=file.sha256,
        archive=archive.id,
        date=addition.date,
        title=addition.title,
        is_encrypted=bool(addition.encryption),
        pair=name_in_table(archive.primers),
        primers=archive.primers,
        oligos=archive.oligos,
        reads=catalogue.most_reads(archive),
        forecasts=catalogue.forecasts(archive),
        encryption=addition.encryption,
    )
