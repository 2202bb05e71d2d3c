"""An addition to a collection: the new and changed files become archives, each with its own primers, and an index."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

from dnarchive.collection.catalogue import INDEX_NAME, MAX_BYTES, Addition, Catalogue, ListedArchive, ListedFile
from dnarchive.diagnose.verdict import listed
from dnarchive.errors import DnarchiveError
from dnarchive.files.dealing import deal, with_parents
from dnarchive.files.encryption import Lock
from dnarchive.files.gather import Input, gathered, pack_each, pack_index, sha256_of
from dnarchive.format.constraints import Constraints
from dnarchive.format.container import Container
from dnarchive.format.descriptor import Descriptor
from dnarchive.format.manifest import Entry, parent_names
from dnarchive.format.pool import Pool, make_pool
from dnarchive.lab.channel import Channel
from dnarchive.lab.primers import INDEX_PAIR, Primers, number_in_table, primer_table, reserved_primers, table_pair
from dnarchive.planner.choose import Sizes
from dnarchive.planner.doubts import ANY_POOL
from dnarchive.planner.forecast import forecasts
from dnarchive.planner.shares import SharedDesign
from dnarchive.progress import SILENT, Progress
from dnarchive.system.escaping import printable

INDEX_SLACK = 0.01, 24  # a share and bytes by which an index may come out larger than its draft
SLOW_PASSPHRASES = 10  # archives


@dataclass(frozen=True)
class Wanted:
    """What a user asks of an addition."""

    constraints: Constraints  # but for the primers
    own_primers: Primers | None = None
    split: int | None = None
    solid: bool = False
    lock: Lock | None = None
    title: str = ""
    may_publish: bool = False  # a new version of an encrypted file may be stored unencrypted


@dataclass(frozen=True)
class Draft:
    """An addition whose files are packed and whose primers are chosen. Its archives have no design yet."""

    earlier: Catalogue
    addition: Addition  # with stand-ins for all that the designs decide
    containers: tuple[Container, ...]  # none, if nothing is new
    constraints: Constraints  # the index's
    unchanged: int  # files that the collection holds already

    @cached_property
    def sizes(self) -> tuple[Sizes, ...]:
        """Of each archive, and last of the index."""
        index, (share, more) = self._index(self.addition), INDEX_SLACK
        slack = round(share * index.stored_bytes) + more
        own = Sizes(len(index.data) + slack, index.stored_bytes + slack, index.input_bytes)
        return *map(sizes_of, self.containers), own

    @property
    def design_constraints(self) -> Constraints:
        """All pairs of the table are alike to the planner, so the first archive's stands for the others."""
        first = self.addition.archives[0].primers
        return replace(self.constraints, left=first.left, right=first.right)

    def make_pools(
        self, design: SharedDesign, channel: Channel | None, progress: Progress
    ) -> tuple[list[Pool], Catalogue]:
        """The index comes first, so that a file which is cut short tells what it lacks."""
        taken = {descriptor.id for descriptor in self.earlier.with_indexes}
        depths = {model: {one.channel: one.depth for one in forecasts(model, channel)} for model in set(design.models)}
        pools, archives, inner = [], [], progress if len(self.containers) == 1 else SILENT
        progress.stage("Adding parity and checking the seeds", len(self.containers), "archives")
        for container, drafted, part, model in zip(
            self.containers, self.addition.archives, design.parts, design.models, strict=False
        ):
            own = replace(self.constraints, left=drafted.primers.left, right=drafted.primers.right)
            pools.append(make_pool(container.data, container.digest, part.layout, part.descriptors, own, inner, taken))
            archives.append(replace(drafted, descriptor=pools[-1].descriptor, oligos=part.oligos, depths=depths[model]))
            taken.add(pools[-1].descriptor.id)
            progress.advance(inner is SILENT)
        part = design.parts[-1]

        def addition_with(descriptor: Descriptor) -> Addition:
            index = replace(
                self.addition.index, descriptor=descriptor, oligos=part.oligos, depths=depths[design.models[-1]]
            )
            return replace(self.addition, index=index, archives=tuple(archives))

        def container_with(descriptor: Descriptor) -> bytearray:
            return self._index(addition_with(descriptor)).data

        digest = self._index(addition_with(part.layout)).digest
        index = make_pool(container_with, digest, part.layout, part.descriptors, self.constraints, SILENT, taken)
        return [index, *pools], Catalogue((*self.earlier.additions, addition_with(index.descriptor)))

    def _index(self, addition: Addition) -> Container:
        catalogue = Catalogue((*self.earlier.additions, addition))
        if len(catalogue.as_bytes()) > MAX_BYTES:
            raise DnarchiveError("With these files the catalogue would be too large. Begin another, for another tube.")
        return pack_index(INDEX_NAME, catalogue.closed().as_bytes())


def sizes_of(container: Container) -> Sizes:
    return Sizes(len(container.data), container.stored_bytes, container.input_bytes)


def draft_addition(
    paths: Sequence[str | Path],
    earlier: Catalogue,
    wanted: Wanted,
    options: Mapping[str, Any],
    channel: Channel | None,
    progress: Progress,
) -> Draft:
    """`options` are only recorded."""
    constraints, pairs = collection_constraints(earlier, wanted), free_pairs(earlier, wanted, progress)
    with gathered(paths, progress, is_secret=wanted.lock is not None) as inputs:
        new, unchanged = _new_among(inputs, earlier, progress)
        _check_secrecy(new, unchanged, earlier, wanted, progress)
        groups = _dealt(new, wanted.split, len(pairs)) if new else []
        if wanted.lock and wanted.lock.passphrase and len(groups) >= SLOW_PASSPHRASES:
            progress.warn(
                f"A passphrase takes a second or two for each of these {len(groups)} archives, now and in a restore. "
                "--recipient takes no time."
            )
        containers = pack_each(groups, progress, wanted.solid, wanted.lock, first_number=len(earlier.archives) + 1)
    archives = tuple(
        replace(_stand_in(pair, container.digest, channel), **_names_in(container.entries))
        for container, pair in zip(containers, pairs, strict=False)
    )
    index = _stand_in(table_pair(INDEX_PAIR), b"", channel)
    addition = Addition(date.today().isoformat(), wanted.title, options, index, archives)
    addition = addition.with_seal(wanted.lock) if wanted.lock and archives else addition
    return Draft(earlier, addition, tuple(containers), constraints, len(unchanged))


def collection_constraints(earlier: Catalogue, wanted: Wanted) -> Constraints:
    """The index's. The other archives' differ only in their own primers."""
    own = (wanted.own_primers.forward, wanted.own_primers.reverse) if wanted.own_primers else ()
    index = table_pair(INDEX_PAIR)
    try:
        return replace(wanted.constraints, left=index.left, right=index.right, neighbours=earlier.neighbours + own)
    except DnarchiveError:
        raise DnarchiveError(
            f"The primers of every collection's index, {index.forward} and {index.reverse}, hold a motif of --avoid. "
            "Avoid a longer one, or archive without --catalogue and --split."
        ) from None


def free_pairs(earlier: Catalogue, wanted: Wanted, progress: Progress) -> list[Primers]:
    """The table's are dealt out in their order, so that reads tell which of two archives is the later."""
    used = [archive.primers for archive in earlier.archives.values()]
    if own := wanted.own_primers:
        _check_own(own, used, wanted.split is not None, progress)
        return [own]
    first, pairs = max((number_in_table(pair) or INDEX_PAIR for pair in used), default=INDEX_PAIR) + 1, []
    for pair in map(table_pair, range(first, len(primer_table()))):
        with suppress(DnarchiveError):  # it holds a motif that is to be avoided
            replace(wanted.constraints, left=pair.left, right=pair.right)
            pairs.append(pair)
    return pairs


def _check_own(own: Primers, used: Sequence[Primers], is_split: bool, progress: Progress) -> None:
    if is_split or not (own.forward and own.reverse) or number_in_table(own) is not None:
        raise DnarchiveError("In a collection, each archive gets the next free pair of primers. Leave out --primers.")
    if any({own.forward, own.reverse} == {pair.forward, pair.reverse} for pair in used):
        raise DnarchiveError("An archive of this collection has these --primers. Give others, or leave them out.")
    if not {own.forward, own.reverse} <= set(reserved_primers()):
        progress.warn(
            "Your own --primers are not checked against the collection's other primers or its earlier payloads, so "
            "they may cross-prime. Without --primers, the archive gets a pair that is."
        )


def _new_among(inputs: list[Input], earlier: Catalogue, progress: Progress) -> tuple[list[Input], list[Input]]:
    """What the collection lacks, with the folders that it lies in; and the files that the collection holds."""
    if sealed := earlier.sealed_archives:
        progress.warn(
            f"The names in {len(sealed):,} of the catalogue's archives are sealed, so their files count as new. "
            "To open them, restore the index with its key."
        )
    newest = {name: versions[-1].file for name, versions in earlier.versions.items()}
    alike = [one for one in inputs if (old := newest.get(one.entry.text)) and old.size == one.entry.size]
    alike = [one for one in alike if not one.entry.is_folder]
    if alike:
        progress.stage("Comparing with the catalogue", sum(one.entry.size for one in alike) or None, "B")
    unchanged = [one for one in alike if sha256_of(one, progress).hex() == newest[one.entry.text].sha256]
    entries, known = [one.entry for one in inputs], {one.entry.name for one in unchanged}
    folders = {name for archive in earlier.archives.values() for name in archive.folders}
    folders |= {name.rsplit("/", up)[0] for name in {*newest, *folders} for up in range(1, name.count("/") + 1)}
    new = [
        number
        for number in _leaves(entries)
        if (entries[number].text not in folders if entries[number].is_folder else entries[number].name not in known)
    ]
    return [inputs[number] for number in with_parents(entries, [new])[0]], unchanged


def _leaves(entries: Sequence[Entry]) -> Iterator[int]:
    """The files and the empty folders."""
    parents = parent_names(entries)
    return (number for number, entry in enumerate(entries) if entry.name not in parents)


def _check_secrecy(
    new: Sequence[Input], unchanged: Sequence[Input], earlier: Catalogue, wanted: Wanted, progress: Progress
) -> None:
    """DNA that has been ordered cannot be called back."""

    def among(inputs: Sequence[Input], is_encrypted: bool) -> str:
        found = [(one.entry.text, earlier.versions.get(one.entry.text)) for one in inputs if not one.entry.is_folder]
        names = [name for name, own in found if own and bool(own[-1].addition.encryption) == is_encrypted]
        return printable(listed(names, 1))

    if wanted.lock and (names := among(unchanged, is_encrypted=False)):
        progress.warn(f"{names}: the tube holds the same already, unencrypted. That is not stored again, nor hidden.")
    if wanted.lock or wanted.may_publish or not new:
        return
    remedy = "Give --recipient or --passphrase or, if anyone may read the pool, --unencrypted."
    if names := among(new, is_encrypted=True):
        raise DnarchiveError(f"{names}: the last version was encrypted, and this one would not be. {remedy}")
    if earlier.sealed_archives:
        raise DnarchiveError(f"These files may be among those whose names are sealed, and so be secret. {remedy}")
    if earlier.additions and earlier.additions[-1].encryption:
        progress.warn("The last addition was encrypted, and this one is not. Whoever makes the pool can read it.")


def _dealt(inputs: list[Input], split: int | None, pairs: int) -> list[list[Input]]:
    entries = [one.entry for one in inputs]
    if not pairs:
        raise DnarchiveError(
            "This collection has used all its primer pairs. Begin another catalogue, for another tube."
        )
    if split is None:
        return [inputs]
    groups = deal(entries, split)
    if len(groups) > pairs:
        enough = next(size for size in _round_sizes() if size > split and len(deal(entries, size)) <= pairs)
        raise DnarchiveError(
            f"This --split gives {len(groups):,} archives, and the collection has {pairs} primer pairs left, which "
            f"later additions need too. Give --split {enough // 1000}kB or more."
        )
    return [[inputs[number] for number in group] for group in with_parents(entries, groups)]


def _round_sizes() -> Iterator[int]:
    return (step * 10**power for power in range(3, 15) for step in (1, 2, 5))


def _names_in(entries: Sequence[Entry]) -> dict[str, Any]:
    leaves = [entries[number] for number in _leaves(entries)]
    files = (ListedFile(entry.text, entry.size, entry.sha256.hex()) for entry in leaves if not entry.is_folder)
    return {"files": tuple(files), "folders": tuple(entry.text for entry in leaves if entry.is_folder)}


def _stand_in(primers: Primers, seed: bytes, channel: Channel | None) -> ListedArchive:
    """Its numbers are random, so that the real ones compress no worse."""
    draws = hashlib.sha256(seed).digest()
    depths = {one.name: draws[11 + place] / 10 for place, one in enumerate((channel,) if channel else ANY_POOL)}
    return ListedArchive(Descriptor.of_number(int.from_bytes(draws[:9])), primers, int.from_bytes(draws[9:11]), depths)
