"""A collection's catalogue: the JSON file that docs/catalogue.md specifies, and the copy of it in each index."""

import base64
import json
import lzma
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from dnarchive.errors import DnarchiveError
from dnarchive.files.encryption import Encryption, Keys, Lock, WrongKeyError
from dnarchive.files.selection import select
from dnarchive.format import limits
from dnarchive.format.descriptor import Descriptor
from dnarchive.format.manifest import Entry, tree_order
from dnarchive.lab.coverage import CARRY_OVER
from dnarchive.lab.primers import Primers, number_in_table, reserved_primers
from dnarchive.planner.forecast import Forecast, rounded_up
from dnarchive.system.escaping import harmless, printable
from dnarchive.system.stored_json import check_format

FORMAT, VERSION = "dnarchive catalogue", 1
INDEX_NAME = "dnarchive-catalogue.json"
MAX_BYTES = 256 << 20  # about a million and a half files
LONGEST_TITLE = 80  # characters, so that a label stays one page
_REMEDY = "Give the file that `archive --catalogue` wrote, or restore it from the tube's index."
_SECRET = ("title", "recipients")  # of an encrypted addition, beside the files and folders of its archives


class ListedFile(NamedTuple):
    name: str
    size: int
    sha256: str


@dataclass(frozen=True)
class ListedArchive:
    descriptor: Descriptor
    primers: Primers
    oligos: int  # descriptors included
    depths: Mapping[str, float | None]  # to read it at, by channel; None if no depth will do
    files: tuple[ListedFile, ...] = ()
    folders: tuple[str, ...] = ()  # the empty ones

    @property
    def id(self) -> str:
        return self.descriptor.label


@dataclass(frozen=True)
class Addition:
    """What one `archive` command added."""

    date: str
    title: str
    options: Mapping[str, Any]
    index: ListedArchive
    archives: tuple[ListedArchive, ...]
    encryption: Encryption = ""
    recipients: tuple[str, ...] = ()
    sealed: bytes = field(default=b"", repr=False)  # all that is secret of it, as an age file
    is_open: bool = True  # or else that is all there is of its title, recipients, files and folders

    def with_seal(self, lock: Lock) -> "Addition":
        """Once its files are listed. Nothing else of its archives goes into the seal."""
        own = replace(self, encryption=lock.kind, recipients=lock.recipients)
        secret = {name: getattr(own, name) for name in _SECRET} | {"archives": list(map(_names_as_json, self.archives))}
        packed = lzma.compress(_as_bytes(secret, indent=None), check=lzma.CHECK_NONE)
        return replace(own, sealed=lock.encrypt(packed))

    def closed(self) -> "Addition":
        if not self.encryption:
            return self
        archives = tuple(replace(archive, files=(), folders=()) for archive in self.archives)
        return replace(self, title="", recipients=(), archives=archives, is_open=False)

    def opened(self, keys: Keys) -> "Addition":
        """As it is, if no key fits."""
        if self.is_open or not keys:
            return self
        try:
            packed = keys.decrypt(self.sealed)
            text = lzma.LZMADecompressor(memlimit=limits.MAX_XZ_MEMORY).decompress(packed, MAX_BYTES)
            secret = _Fields(json.loads(text), "a sealed part", (*_SECRET, "archives"))
            lists = [_names_of(_Fields(one, "a sealed part", _NAMES)) for one in secret.take("archives", list)]
            archives = tuple(replace(archive, **names) for archive, names in zip(self.archives, lists, strict=True))
        except WrongKeyError:
            return self
        except (lzma.LZMAError, ValueError, RecursionError):
            raise DnarchiveError("A sealed part of the catalogue is malformed. dnarchive did not write it.") from None
        return replace(self, **_secrets_of(secret), archives=archives, is_open=True)


class Version(NamedTuple):
    """Of a file."""

    file: ListedFile
    archive: ListedArchive
    addition: Addition
    number: int  # from 1, for the oldest


@dataclass(frozen=True)
class Catalogue:
    additions: tuple[Addition, ...] = ()  # the oldest first

    @cached_property
    def archives(self) -> dict[Descriptor, ListedArchive]:
        """Those that hold files, the oldest first."""
        return {archive.descriptor: archive for addition in self.additions for archive in addition.archives}

    @cached_property
    def indexes(self) -> dict[Descriptor, ListedArchive]:
        return {addition.index.descriptor: addition.index for addition in self.additions}

    @cached_property
    def with_indexes(self) -> dict[Descriptor, ListedArchive]:
        return self.archives | self.indexes

    @cached_property
    def versions(self) -> dict[str, list[Version]]:
        """By name, the oldest first."""
        found: dict[str, list[Version]] = {}
        for addition in self.additions:
            for archive in addition.archives:
                for file in archive.files:
                    own = found.setdefault(file.name, [])
                    own.append(Version(file, archive, addition, len(own) + 1))
        return found

    @cached_property
    def oligos(self) -> int:
        return sum(archive.oligos for archive in self.with_indexes.values())

    @property
    def neighbours(self) -> tuple[str, ...]:
        """The primers whose ends no further payload may hold: the built-in ones, and any of the user's own."""
        own = (one.primers for one in self.archives.values() if number_in_table(one.primers) is None)
        return reserved_primers() + tuple(primer for pair in own for primer in (pair.forward, pair.reverse))

    @property
    def sealed_archives(self) -> list[ListedArchive]:
        """Those whose names are not known."""
        return [archive for addition in self.additions if not addition.is_open for archive in addition.archives]

    @property
    def is_shut(self) -> bool:
        """Whether it has encrypted additions, and none of them is open."""
        return bool(self.sealed_archives) and not any(one.is_open for one in self.additions if one.encryption)

    def addition_of(self, descriptor: Descriptor) -> Addition | None:
        owners = (one for one in self.additions if descriptor in (own.descriptor for own in (one.index, *one.archives)))
        return next(owners, None)

    def covers(self, other: "Catalogue") -> bool:
        """Whether it is the same as the other, or a later state of it."""
        return other.indexes.keys() <= self.indexes.keys()

    def opened(self, keys: Keys) -> "Catalogue":
        return Catalogue(tuple(addition.opened(keys) for addition in self.additions))

    def closed(self) -> "Catalogue":
        """As an index holds it."""
        return Catalogue(tuple(addition.closed() for addition in self.additions))

    def names_matching(self, patterns: Sequence[str]) -> set[str]:
        """The files and empty folders that `--only` would select."""
        names = {*self.versions, *(name for archive in self.archives.values() for name in archive.folders)}
        everything = {name[:end] for name in names for end in (*(one.start() for one in re.finditer("/", name)), None)}
        entries = [Entry(name, 0) for name in sorted(map(os.fsencode, everything), key=tree_order)]
        return names.intersection(map(os.fsdecode, select(entries, patterns)))

    def picked_oligos(self, archive: ListedArchive) -> float:
        """What PCR with its pair gives, in oligos: its own or those of all indexes, and what it carries over."""
        picked = (
            sum(one.oligos for one in self.indexes.values()) if archive.descriptor in self.indexes else archive.oligos
        )
        return picked + CARRY_OVER * (self.oligos - picked)

    def forecasts(self, archive: ListedArchive) -> tuple[Forecast, ...]:
        """The reads to order after that PCR."""
        oligos = self.picked_oligos(archive)
        return tuple(
            Forecast(channel, depth, rounded_up(depth * oligos) if depth else None)
            for channel, depth in archive.depths.items()
        )

    def most_reads(self, archive: ListedArchive) -> int | None:
        """Of those forecasts. None if no number will do."""
        return max((one.reads for one in self.forecasts(archive) if one.reads), default=None)

    def as_bytes(self) -> bytes:
        return _as_bytes(
            {"format": FORMAT, "version": VERSION, "additions": list(map(_addition_as_json, self.additions))}
        )


def checked_title(title: str | None) -> str:
    title = " ".join((title or "").split())
    if (length := len(harmless(title))) > LONGEST_TITLE:
        raise DnarchiveError(f"The title has {length:,} characters, and a label has room for {LONGEST_TITLE}.")
    return title


def _as_bytes(content: Any, indent: int | None = 1) -> bytes:
    """A name's bytes that are not UTF-8 come out as JSON's escapes."""
    return (json.dumps(content, indent=indent, ensure_ascii=False) + "\n").encode(errors="backslashreplace")


def _addition_as_json(addition: Addition) -> dict[str, Any]:
    def archive(one: ListedArchive, has_names: bool) -> dict[str, Any]:
        facts = {"id": one.id, "descriptor": f"{one.descriptor.number:018x}", "primers": asdict(one.primers)}
        return facts | {"oligos": one.oligos, "depths": dict(one.depths)} | (_names_as_json(one) if has_names else {})

    content: dict[str, Any] = {"date": addition.date, **({"title": addition.title} if addition.is_open else {})}
    content |= {"options": dict(addition.options), "index": archive(addition.index, False)}
    content["archives"] = [archive(one, addition.is_open) for one in addition.archives]
    if addition.encryption:
        content |= {
            "encryption": addition.encryption,
            **({"recipients": addition.recipients} if addition.is_open else {}),
        }
        content["sealed"] = base64.b64encode(addition.sealed).decode()
    return content


def _names_as_json(archive: ListedArchive) -> dict[str, Any]:
    def text(name: str) -> str:
        return os.fsencode(name).decode(errors="surrogateescape")

    files = [file._replace(name=text(file.name))._asdict() for file in archive.files]
    return {"files": files} | ({"folders": list(map(text, archive.folders))} if archive.folders else {})


def load_catalogue(path: str | Path) -> Catalogue:
    try:
        with open(path, "rb") as file:
            stored = b"".join(_first_bytes(file))
    except OSError as error:
        raise DnarchiveError(f"Cannot read the catalogue {printable(path)}: {error.strerror}. {_REMEDY}") from None
    try:
        return parse_catalogue(stored)
    except DnarchiveError as error:
        raise DnarchiveError(f"{printable(path)}: {error}") from None


def _first_bytes(file: Any) -> Iterator[bytes]:
    """Past the limit, or at once if it starts as no JSON object does, as a file of reads would."""
    yield (head := file.read(4096))
    if head.decode(json.detect_encoding(head), "replace").lstrip()[:1] in ("{", ""):
        yield file.read(MAX_BYTES)


def parse_catalogue(stored: bytes) -> Catalogue:
    if len(stored) > MAX_BYTES:
        raise DnarchiveError(f"it is past the limit of {MAX_BYTES >> 20} MiB for a catalogue. {_REMEDY}")
    try:
        content = json.loads(stored.decode(json.detect_encoding(stored)))
    except UnicodeDecodeError:
        raise DnarchiveError(f"it is not in UTF-8, so its names cannot be trusted. {_REMEDY}") from None
    except (ValueError, RecursionError) as error:
        fault = f"is not valid JSON ({error})" if stored.strip() else "is empty"
        raise DnarchiveError(f"it {fault}. {_REMEDY}") from None
    check_format(content, FORMAT, VERSION, "catalogue", _REMEDY)
    listed = _Fields(content, "its top", ("format", "version", "additions")).take("additions", list)
    catalogue = Catalogue(tuple(_addition_of(one, f"addition {n}") for n, one in enumerate(listed, 1)))
    if len(catalogue.with_indexes) < sum(1 + len(one.archives) for one in catalogue.additions):
        raise DnarchiveError(f"it lists an archive twice. {_REMEDY}")
    return catalogue


class _Fields:
    """A JSON object. One that has an unknown field is refused, since the next addition would drop that field."""

    def __init__(self, content: Any, where: str, names: Sequence[str]) -> None:
        self.content, self.where = content, where
        if not isinstance(content, dict):
            raise DnarchiveError(f"{where} is not an object. {_REMEDY}")
        if unknown := content.keys() - set(names):
            raise DnarchiveError(f"{where} has a field `{printable(min(unknown))}`, which no catalogue has. Remove it.")

    def take(self, name: str, kind: type, default: Any = None, pattern: str = "") -> Any:
        value = self.content.get(name, default)
        is_right = type(value) is kind and (not pattern or re.fullmatch(pattern, str(value)))
        return value if is_right else self.refuse(name)

    def strings(self, name: str) -> tuple[str, ...]:
        values = self.take(name, list, [])
        return tuple(values) if all(isinstance(value, str) for value in values) else self.refuse(name)

    def refuse(self, name: str) -> Any:
        raise DnarchiveError(f"`{name}` is missing or wrong in {self.where}. {_REMEDY}")


_NAMES = ("files", "folders")


def _addition_of(content: Any, where: str) -> Addition:
    fields = _Fields(content, where, ("date", "options", "index", "archives", "encryption", "sealed", *_SECRET))
    encryption = fields.take("encryption", str, "", "|recipients|passphrase")
    is_open = not encryption or "title" in content
    sealed = fields.take("sealed", str, None if encryption else "", r"[A-Za-z0-9+/]*={0,2}")
    archives = enumerate(fields.take("archives", list), 1)
    return Addition(
        date=fields.take("date", str, pattern=r"\d{4}-\d\d-\d\d"),
        options=fields.take("options", dict),
        index=_archive_of(content.get("index"), f"the index of {where}", False),
        archives=tuple(_archive_of(one, f"archive {number} of {where}", is_open) for number, one in archives),
        encryption=encryption,
        sealed=fields.refuse("sealed") if len(sealed) % 4 else base64.b64decode(sealed),
        is_open=is_open,
        **(_secrets_of(fields) if is_open else {"title": ""}),
    )


def _secrets_of(fields: _Fields) -> dict[str, Any]:
    return {"title": fields.take("title", str), "recipients": fields.strings("recipients")}


def _archive_of(content: Any, where: str, has_names: bool) -> ListedArchive:
    fields = _Fields(content, where, ("id", "descriptor", "primers", "oligos", "depths", *_NAMES * has_names))
    descriptor = Descriptor.of_number(int(fields.take("descriptor", str, pattern="[0-9a-f]{18}"), 16))
    if not descriptor.is_readable or fields.take("id", str) != descriptor.label:
        fields.refuse("descriptor")
    pair = _Fields(content.get("primers"), f"`primers` of {where}", ("forward", "reverse"))
    primers = Primers(*(pair.take(name, str, pattern="[ACGT]{1,60}") for name in ("forward", "reverse")))
    depths = fields.take("depths", dict)
    if not all(one is None or (type(one) in (int, float) and 0 < one < 1e6) for one in depths.values()):
        fields.refuse("depths")
    oligos = fields.take("oligos", int, pattern=r"[1-9]\d{0,8}")
    return ListedArchive(descriptor, primers, oligos, depths, **(_names_of(fields) if has_names else {}))


def _names_of(fields: _Fields) -> dict[str, Any]:
    def name_of(text: str) -> str:
        try:
            stored = text.encode(errors="surrogateescape")
        except UnicodeEncodeError:
            return fields.refuse("name")
        limits.check_name(stored)
        return Entry(stored, 0).text

    def file_of(own: _Fields) -> ListedFile:
        size, sha256 = own.take("size", int, pattern=r"\d{1,15}"), own.take("sha256", str, pattern="[0-9a-f]{64}")
        return ListedFile(name_of(own.take("name", str)), size, sha256)

    files = (_Fields(one, f"a file of {fields.where}", ListedFile._fields) for one in fields.take("files", list))
    return {"files": tuple(map(file_of, files)), "folders": tuple(map(name_of, fields.strings("folders")))}
