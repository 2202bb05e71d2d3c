"""What a run's archives are to a collection: needed, absent or carried over, and which version of a file is newest."""

import hashlib
import os
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from dnarchive.collection.catalogue import (
    INDEX_NAME,
    MAX_BYTES,
    Catalogue,
    ListedArchive,
    load_catalogue,
    parse_catalogue,
)
from dnarchive.decode.restorer import DecodedArchive, DecodedRun
from dnarchive.decode.state.run_state import Expected
from dnarchive.diagnose.outcome import ArchiveOutcome, RestoreResult, Verdict, archive_outcome
from dnarchive.diagnose.verdict import InputFaults, judge, listed
from dnarchive.errors import DnarchiveError
from dnarchive.files.encryption import Keys, needs_passphrase
from dnarchive.files.extract import Extraction, Extractor, FileOutcome, open_archive, patterns_matching
from dnarchive.files.listing import Listing, MadeFile
from dnarchive.format.descriptor import Descriptor
from dnarchive.format.manifest import Entry
from dnarchive.lab.primers import INDEX_PAIR, name_in_table, number_in_table
from dnarchive.progress import Progress
from dnarchive.system.escaping import printable

NAMED_FILES = 3  # in a sentence
_SECRET_BLOCK = "A verified file could not be written. The terminal or --json names it."


def expectation(catalogue: Catalogue | None, only: Sequence[str], progress: Progress) -> Expected:
    """Refuses patterns that select nothing, before any read is read."""
    if catalogue is None:
        return Expected()
    pairs = {descriptor: one.primers for descriptor, one in catalogue.with_indexes.items()}
    if not only:
        return Expected(pairs, frozenset(catalogue.archives))
    matches = {pattern: catalogue.names_matching([pattern]) for pattern in only}
    names, sealed = {name for own in matches.values() for name in own}, len(catalogue.sealed_archives)
    hidden = f" The names in {sealed:,} of its archives are sealed, and need their key." * bool(sealed)
    if unmatched := [pattern for pattern, own in matches.items() if not own]:
        words = f"No name in the catalogue matches --only {printable(' '.join(unmatched))}."
        if not names and catalogue.names_matching([f"*/{unmatched[0]}"]):
            raise DnarchiveError(f"{words} It takes whole paths, such as '*/{printable(unmatched[0])}'.")
        if not names:
            raise DnarchiveError(f"{words}{hidden or ' `dnarchive find` lists the names.'}")
        progress.warn(words + hidden)
    elif hidden:
        progress.warn(f"The catalogue may know newer versions.{hidden}")
    versions = [catalogue.versions[name] for name in names if name in catalogue.versions]
    needed = {own[-1].archive.descriptor for own in versions}
    needed |= {descriptor for descriptor, archive in catalogue.archives.items() if names.intersection(archive.folders)}
    return Expected(
        pairs, frozenset(needed), frozenset({one.archive.descriptor for own in versions for one in own} | needed)
    )


@dataclass
class _Opened:
    archive: DecodedArchive
    listing: Listing | None = None  # None if the manifest is lost
    refusal: str = ""
    catalogue: Catalogue | None = None  # of an index

    @staticmethod
    def of(archive: DecodedArchive, keys: Keys | None) -> "_Opened":
        """A refusal spares the other archives."""
        container, opened = archive.container, _Opened(archive)
        try:
            opened.listing = listing = open_archive(container.data, opened.row_bytes, container.known, keys)
            if listing and listing.role == "index" and listing.files[0].entry.size <= MAX_BYTES:
                [file] = listing.files
                opened.catalogue = None if file.damage() else _index_of(b"".join(file.pieces()))
        except DnarchiveError as refusal:
            opened.refusal = f"Archive {archive.label}: {refusal}"
        return opened

    @property
    def descriptor(self) -> Descriptor:
        return self.archive.stats.descriptor

    @property
    def row_bytes(self) -> int:
        return self.descriptor.profile.row_bytes

    @property
    def pair_number(self) -> int | None:
        return number_in_table(self.archive.pair) if self.archive.pair else None

    @cached_property
    def is_whole(self) -> bool:
        """An index verifies under `--only` without being read."""
        is_index = self.listing is not None and self.listing.role == "index"
        return self.archive.container.verified and not (is_index and self.listing and self.listing.files[0].damage())


def _index_of(content: bytes) -> Catalogue | None:
    """One of a later version is restored as any file is."""
    try:
        catalogue = parse_catalogue(content)
    except DnarchiveError:
        return None
    return catalogue if catalogue.additions else None


class _Copy(NamedTuple):
    """One archive's file of some name."""

    holder: _Opened
    entry: Entry


def listed_in_indexes(run: DecodedRun, expected: Expected) -> Expected | None:
    """With the archives of bare bins that an index in the run tells the descriptors of. None if there are none."""
    indexes = (_Opened.of(one, None) for one in run.archives if run.bare_bins and one.container.verified)
    catalogues = (one.catalogue for one in indexes if one.catalogue)
    found = {
        key: one.primers for own in catalogues for key, one in own.archives.items() if one.primers in run.bare_bins
    }
    return replace(expected, pairs=found | dict(expected.pairs)) if found else None


class Holdings:
    """Of one run. `given` is the user's catalogue, from which `expected` was made."""

    def __init__(
        self,
        run: DecodedRun,
        given: Catalogue | None,
        expected: Expected,
        keys: Keys | None = None,
        only: Sequence[str] = (),
        is_of_tube: bool = True,
    ) -> None:
        """Unless it `is_of_tube`, it is a design, which carries nothing over and need not hold earlier additions."""
        self._given, self._expected, self._keys, self._is_of_tube = given, expected, keys, is_of_tube
        everything = [_Opened.of(archive, keys) for archive in run.archives]
        self._catalogues = self._newest_catalogues(everything)
        deep = {one.pair_number == INDEX_PAIR for one in everything if not one.archive.is_faint}
        self._is_whole_tube = deep == {True, False}
        unlisted = (one.archive.pair for one in everything if one.descriptor not in expected.pairs)
        # Pairs that the user's catalogue gives to one archive, and the reads to another.
        self._disputed = {one.primers for one in given.archives.values()}.intersection(unlisted) if given else set()
        self._opened = [one for one in everything if one.is_whole or self._must_verify(one)]
        kept = {one.archive.label for one in self._opened}
        self._left_out = [one for one in everything if one.archive.label not in kept]
        self.run = run._replace(archives=[one.archive for one in self._opened], unmatched=self._unmatched(run, only))

    def judged(self, extractor: Extractor, faults: InputFaults) -> RestoreResult:
        """The files are written, if the extractor has a folder."""
        newer, outcomes = self._newer_versions(), {}
        for one in sorted(self._opened, key=lambda one: -(one.pair_number or 0)):  # newest first
            outcomes[one.archive.label] = self._extracted(one, extractor, newer[one.archive.label])
        archives = [outcomes[one.archive.label] for one in self._opened]
        return self._with_findings(judge(self.run, archives, faults), faults)

    def _newest_catalogues(self, opened: Sequence[_Opened]) -> list[Catalogue]:
        """One for each collection. The user's own has its names, and so stands for an index that is the same."""
        found = [*filter(None, [self._given]), *(one.catalogue for one in opened if one.catalogue)]
        newest: list[Catalogue] = []
        for catalogue in sorted(found, key=lambda one: -len(one.additions)):
            if not any(other.covers(catalogue) for other in newest):
                newest.append(catalogue if catalogue is self._given or not self._keys else catalogue.opened(self._keys))
        return newest

    def _must_verify(self, one: _Opened) -> bool:
        """Or else, if it does not, it is absent or is passed over."""
        if not self._is_of_tube:
            return True
        stats, expected = one.archive.stats, self._expected
        has_own_bin = one.archive.pair and one.archive.pair not in self._disputed
        is_unseen = not (stats.found or len(stats.descriptor_coverage) or has_own_bin)
        is_old_index = any(one.descriptor in catalogue.indexes for catalogue in self._catalogues)
        is_optional = expected.wanted is not None and one.descriptor not in expected.needed
        return not (
            one.archive.is_faint or (is_unseen and one.descriptor in expected.pairs) or is_old_index or is_optional
        )

    def _unmatched(self, run: DecodedRun, only: Sequence[str]) -> list[str]:
        """The decoder could not look into encrypted archives."""
        listings = [one.listing for one in self._opened if one.listing]
        if self._given or not any(listing.encrypted for listing in listings):
            return run.unmatched
        matched = {pattern for listing in listings for pattern in patterns_matching(listing, only)}
        return [pattern for pattern in dict.fromkeys(only) if pattern not in matched]

    def _newer_versions(self) -> dict[str, dict[bytes, str]]:
        """For each archive's label: its files that have a newer version, and the label of that one's archive."""
        copies: dict[bytes, list[_Copy]] = defaultdict(list)
        for one in self._opened:
            is_of_files = one.listing and one.listing.role != "index" and not one.listing.is_locked
            for file in one.listing.files if one.listing and is_of_files else ():
                if not file.entry.is_folder:
                    copies[file.entry.name].append(_Copy(one, file.entry))
        newer: dict[str, dict[bytes, str]] = defaultdict(dict)
        for name, own in copies.items():
            label, sha256 = self._newest(own)
            for holder, entry in own if label else ():
                if entry.sha256 != sha256 and holder.archive.label != label:
                    newer[holder.archive.label][name] = label
        return newer

    def _newest(self, copies: list[_Copy]) -> tuple[str, bytes]:
        """Its archive's label and its SHA-256, which a catalogue may know though the reads lack it. Empty in a tie.

        The catalogue's order decides; failing that the primers, which are dealt out in turn; and else the files' times.
        """
        descriptors = {copy.holder.descriptor for copy in copies}
        owners = [catalogue for catalogue in self._catalogues if descriptors & catalogue.archives.keys()]
        numbers = [copy.holder.pair_number for copy in copies]
        if len(owners) == 1 and descriptors <= owners[0].archives.keys():
            places = [*owners[0].archives] if len(copies) > 1 else [*descriptors]
            ages = [places.index(copy.holder.descriptor) for copy in copies]
            for last in owners[0].versions.get(copies[0].entry.text, [])[-1:]:
                if last.archive.descriptor not in descriptors and _is_later(last.archive, descriptors, owners[0]):
                    return last.archive.id, bytes.fromhex(last.file.sha256)
        elif len(owners) <= 1 and None not in numbers and len(set(numbers)) == len(numbers):
            ages = [number or 0 for number in numbers]
        else:
            ages = [copy.entry.mtime for copy in copies]
        newest = [copy for copy, age in zip(copies, ages, strict=True) if age == max(ages)]
        is_clear = len({copy.entry.sha256 for copy in newest}) == 1
        return (newest[0].holder.archive.label, newest[0].entry.sha256) if is_clear else ("", b"")

    def _extracted(self, one: _Opened, extractor: Extractor, newer: dict[bytes, str]) -> ArchiveOutcome:
        archive, listing = one.archive, one.listing
        if one.refusal:
            return archive_outcome(archive, Extraction(False, (), False), False, one.refusal)
        if listing and one.catalogue:
            entry, own = listing.files[0].entry, self._to_write(one.catalogue)
            if own is None:
                skipped = FileOutcome(entry.text, entry.size, entry.sha256.hex(), "skipped")
                return replace(
                    archive_outcome(archive, Extraction(True, (skipped,), True), self.run.is_thorough), role="index"
                )
            content = _opener_of(own, extractor).as_bytes()
            entry = replace(entry, size=len(content), sha256=hashlib.sha256(content).digest())
            listing = listing._replace(files=[MadeFile(entry, content)])
        container = archive.container
        extraction = extractor.extract(container.data, one.row_bytes, container.known, archive.label, listing, newer)
        outcome = archive_outcome(archive, extraction, self.run.is_thorough)
        if not listing:
            return outcome
        encrypted = None
        if age := listing.encrypted:
            verified = FileOutcome(age.text, age.size, age.sha256.hex(), "verified")
            encrypted = extraction.files[0] if listing.is_locked else verified
        return replace(outcome, role=listing.role, encrypted_file=encrypted)

    def _to_write(self, index: Catalogue) -> Catalogue | None:
        """With its seals opened. None if the user has it, or if a later index holds all that it does."""
        same = (one for one in self._catalogues if one is not self._given and one.covers(index) and index.covers(one))
        return next(same, None)

    def _with_findings(self, result: RestoreResult, faults: InputFaults) -> RestoreResult:
        present = {one.descriptor for one in self._opened}
        known = {key: archive for catalogue in self._catalogues for key, archive in catalogue.archives.items()}
        needed = [archive for key, archive in known.items() if key in self._expected.needed and key not in present]
        unasked = [archive for key, archive in known.items() if key not in present] * (
            self._given is None and self._is_of_tube
        )
        absent = {archive.descriptor for archive in needed}
        passed = [one for one in self._left_out if one.descriptor not in absent]
        faint = [one.archive.label for one in passed if one.archive.is_faint]
        is_picky = self._expected.wanted is not None
        lacks = [*self._absences(needed), *(() if is_picky else self._bare_bins())]
        if faint and self._is_whole_tube and not is_picky:
            lacks.append(
                f"Hardly a read is of archive {listed(faint)}, beside those of the others, so its files are not "
                "restored. If PCR picked the others, give --catalogue and --only. If not, pick it by PCR too."
            )
        notes = [*self._notes_on_others(unasked, passed, bool(lacks)), *_notes_on_locks(self._opened, result.archives)]
        verdict, facts = self._verdict(result, bool(needed), bool(lacks))
        unused = [faults.unused_reads()] * (bool(lacks) and result.verdict == "restored")

        def message(facts: str, *more: str) -> str:
            return " ".join(filter(None, [*lacks, *unused, facts, *more, *notes]))

        additions = (addition for catalogue in self._catalogues for addition in catalogue.additions)
        is_secret = any(one.encrypted_file for one in result.archives) or any(one.encryption for one in additions)
        public = _SECRET_BLOCK if result.verdict == "blocked" else facts.partition(" No stored name matches")[0]
        return replace(
            result,
            complete=verdict == "restored",
            verdict=verdict,
            message=message(facts, _note_on_versions(result)),
            public_message=message(public) * is_secret,
            absent=tuple(archive.id for archive in needed or unasked),
            passed_over=tuple(one.archive.label for one in passed),
            catalogue=self._catalogues[0] if self._catalogues else None,
        )

    def _verdict(self, result: RestoreResult, is_any_absent: bool, lacks_any: bool) -> tuple[Verdict, str]:
        """With what is left to say of the result's own message."""
        if lacks_any and result.verdict in ("restored", "blocked", "no_archive"):
            verified = result.message.replace("All ", "The other ", 1) if result.archives else ""
            facts = verified if result.verdict == "restored" else result.message
            return "absent" if is_any_absent else "too_few_reads", facts
        is_locked = any(one.listing and one.listing.wrong_key for one in self._opened)
        is_locked |= bool(self._keys) and any(one.is_shut for one in self._catalogues if one is not self._given)
        return "locked" if is_locked and result.verdict == "restored" else result.verdict, result.message

    def _absences(self, needed: Sequence[ListedArchive]) -> Iterator[str]:
        if not (needed and self._given):
            return
        if any(archive.primers in self._disputed for archive in needed):
            yield "The catalogue seems to be another collection's. Give this tube's own, or leave --catalogue out."
            return
        asked = len(self._expected.needed)
        whose = (
            "that hold the newest versions of those files" if self._expected.wanted is not None else "in the catalogue"
        )
        count = f"{len(needed):,} of the {asked:,} archives {whose}" if asked > 1 else "the archive that is needed"
        yield f"These reads lack {count}, but for traces at most: {listed([one.id for one in needed], len(needed))}."
        if len(needed) == 1:
            yield f"Its primers are {needed[0].primers.forward},{needed[0].primers.reverse}."
        if self._expected.wanted is not None:
            older = (one for one in self._opened if one.descriptor in self._expected.wanted - self._expected.needed)
            yield from ["If you want the older version that they hold, leave out --catalogue."] * any(older)
        elif not self._is_whole_tube:
            yield "If PCR picked some archives, say which files you want with --only."
        else:
            absent = {archive.descriptor for archive in needed}
            for number, addition in enumerate(self._given.additions, 1):
                if {archive.descriptor for archive in addition.archives} <= absent:
                    yield f"They hold no file of addition {number}, of {addition.date}: check that it is in this tube."

    def _bare_bins(self) -> Iterator[str]:
        """Not of an archive that was found among the unsorted reads, nor of one that the user's catalogue lists."""
        settled = {one.descriptor for one in self._opened if one.is_whole} | self._expected.pairs.keys()
        lists = (catalogue.with_indexes for catalogue in self._catalogues)
        known = {archive.primers for own in lists for key, archive in own.items() if key in settled}
        bare = {pair: reads for pair, reads in self.run.bare_bins.items() if pair not in known}
        if bare and self.run.archives:
            yield (
                f"{sum(bare.values()):,} reads have the primers {listed([name_in_table(pair) for pair in bare])}, but "
                "none gives a descriptor, so those files are not restored. "
                f"Give {'a newer catalogue' if self._given else '--catalogue'}, or more reads."
            )

    def _notes_on_others(
        self, unasked: Sequence[ListedArchive], passed: Sequence[_Opened], has_failed: bool
    ) -> Iterator[str]:
        holds_files = any(one.pair_number != INDEX_PAIR and not one.catalogue for one in self._opened)
        if unasked and holds_files:
            yield (
                f"The index lists {_archives(len(unasked))} that these reads do not give: "
                f"{listed([archive.id for archive in unasked])}. To check a whole tube, give --catalogue."
            )
        elif unasked:
            yield f"It is the collection's catalogue, and lists {_archives(len(unasked))}: `dnarchive find` reads it."
        elif self._given is None and not has_failed and (faint := sum(one.archive.is_faint for one in passed)):
            yield f"Traces of {_archives(faint, 'other ')}, as PCR carries over, are left out."
        for catalogue in self._catalogues:
            if self._given and catalogue is not self._given and catalogue.covers(self._given):
                yield "The tube's index is newer than this catalogue, which lacks the latest files. Use its copy."
            elif catalogue is not self._given and (sealed := len(catalogue.sealed_archives)):
                why = "the key that was given does not fit" if self._keys else "they need their key"
                yield f"In the catalogue, the names of {_archives(sealed)} stay sealed: {why}."
        if len(self._catalogues) > 1 and self._given is None:
            yield f"These reads are of {len(self._catalogues)} collections, which have the same primers."
        strangers = [one.archive.label for one in self._opened if one.descriptor not in self._expected.pairs]
        if self._given and strangers:
            yield f"The catalogue does not list archive {listed(strangers)}."


def _opener_of(index: Catalogue, extractor: Extractor) -> Catalogue:
    """Of it and the same catalogue from an earlier restore into the folder, which had other keys or none."""
    if path := extractor.existing(INDEX_NAME):
        with suppress(DnarchiveError):
            earlier = load_catalogue(path)
            if earlier.closed() == index.closed() and earlier.as_bytes() == path.read_bytes():
                extractor.allow_replacing(path)
                pairs = zip(earlier.additions, index.additions, strict=True)
                return Catalogue(tuple(old if old.is_open else new for old, new in pairs))
    return index


def _archives(count: int, kind: str = "") -> str:
    return f"{count:,} {kind}archive{'s' * (count != 1)}"


def _is_later(archive: ListedArchive, others: set[Descriptor], catalogue: Catalogue) -> bool:
    """It may not be, if another's names are sealed."""
    return [key for key in catalogue.archives if key in others or key == archive.descriptor][-1] == archive.descriptor


def _note_on_versions(result: RestoreResult) -> str:
    older = [file for file in result.files if file.superseded_by and file.path]
    if not older:
        return ""
    names = listed([printable(os.fspath(file.path or "")) for file in older], NAMED_FILES)
    return f"Older versions are kept under other names: {names}."


def _notes_on_locks(opened: Sequence[_Opened], outcomes: Sequence[ArchiveOutcome]) -> Iterator[str]:
    locked = [
        (one.listing, outcome)
        for one, outcome in zip(opened, outcomes, strict=True)
        if one.listing and one.listing.is_locked and one.is_whole
    ]
    if not locked:
        return
    (listing, first), is_one = min(locked, key=lambda pair: not pair[0].wrong_key), len(locked) == 1
    which = f"Archive {first.id} is" if is_one else f"{len(locked):,} archives are"
    yield f"{which} encrypted" + (f", and not opened: {listing.wrong_key}." if listing.wrong_key else ".")
    written = [(own, outcome.files[0].path) for own, outcome in locked if outcome.files[0].path]
    if written:
        yield f"The verified age {'file is' if is_one else 'files are'} written, so the reads are not needed again."
        yield from ["Take them in the order of their names."] * (len(written) > 1)
    kinds = {needs_passphrase(bytes(next(own.files[0].pieces())[:100])): path for own, path in reversed(written)}
    for is_passphrase, path in kinds.items():
        option, key = ("--passphrase", "") if is_passphrase else ("--identity KEY_FILE", "-i KEY_FILE ")
        which = (
            "it" if is_one else "each" + f" that needs a {'passphrase' if is_passphrase else 'key'}" * (len(kinds) > 1)
        )
        file, folder = (printable(shlex.quote(os.fspath(one))) for one in (path, path.with_name("decrypted")))
        yield (
            f"Open {which} with `mkdir -p {folder} && age -d {key}{file} | tar -xJf - -C {folder}`, "
            f"or restore with {option}."
        )
