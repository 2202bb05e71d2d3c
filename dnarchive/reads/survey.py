"""A look at the head of each file, and of each member of a tar or zip file: which hold reads, and which are skipped."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace

from dnarchive.progress import SILENT, Progress
from dnarchive.reads.counting.twin_files import converted_files, lone_read, repeats_of_traces
from dnarchive.reads.faults import Faults, Loss, NoReads, OtherFormat, PastLimit, Relay, UnusableFile, most_telling
from dnarchive.reads.opening.content import Content, DiskContent, Slice, Unpacked
from dnarchive.reads.opening.folders import unreadable
from dnarchive.reads.opening.members import is_workbook, tar_members, zip_directory, zip_members
from dnarchive.reads.opening.nesting import ZIP_MAGIC, Nesting, unwrapped
from dnarchive.reads.pairing.detect_mates import FileHead
from dnarchive.reads.parse_file import IsContainer, nesting_of, open_part, parse_file
from dnarchive.reads.parsing.other_formats import named_format, unknown_format
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.source import FileRange
from dnarchive.system.escaping import printable

SAMPLE_BYTES = 1 << 20  # of each file's text, to tell what it is and whose mate


def sample(part: FileRange, progress: Progress = SILENT) -> Records | None:
    with closing(parse_file(part, progress, SAMPLE_BYTES)) as chunks:
        return next(chunks, None)


class Survey:
    def __init__(self, progress: Progress) -> None:
        self.parts: dict[str, FileRange] = {}  # that hold reads, by path
        self.heads: dict[str, FileHead] = {}  # of all but streams
        self.skipped: list[UnusableFile] = []
        self._progress = progress
        self._lone_reads: dict[str, bytes] = {}  # by path
        self._sizes: dict[str, int] = {}  # of every file, by name

    def add(self, part: FileRange, explicit: bool) -> None:
        """A file that the user named must hold reads, or be empty."""
        if part.size is None:
            self.parts[part.path] = part
            return
        try:
            self._look_at(part)
        except UnusableFile as error:
            if explicit:
                raise
            self.skipped.append(error)

    def add_container(self, part: FileRange, container: IsContainer) -> None:
        """One that is refused adds nothing."""
        with Faults(part.name, self._progress) as faults:
            content = container.copy or _under_compression(part, container.nesting, faults)
            is_zip = content.read_at(0, len(ZIP_MAGIC)) == ZIP_MAGIC
            directory = zip_directory(content) if is_zip else None
            if is_workbook(directory):
                self._look_at(replace(part, size=content.measure(), content=content, is_workbook=True))
                return
            inside, nesting = Survey(self._progress), container.nesting.deeper(faults)
            for name, member in zip_members(content, directory, faults) if is_zip else tar_members(content, faults):
                nesting.count_member(faults)
                if isinstance(member, UnusableFile):
                    inside.skipped.append(member)
                elif member:
                    inside._add_member(part, name, member, nesting)
            if not inside.parts:
                raise inside._why_no_reads(faults)
        if not any(head.style.named for head in inside.heads.values()):  # an order sheet, which may come with notes
            inside.skipped = [file for file in inside.skipped if not isinstance(file, NoReads)]
        self.parts |= inside.parts
        self.heads |= inside.heads
        self.skipped += inside.skipped
        self._lone_reads |= inside._lone_reads
        self._sizes |= inside._sizes

    def leave_out(self, paths: Iterable[str], why: str) -> None:
        for path in sorted(paths):
            self.skipped.append(NoReads(self.parts.pop(path).name, why))
            del self.heads[path]

    def settle_twins(self) -> None:
        """What repeats a trace is left out, and a file that has been converted is no loss."""
        self.leave_out(repeats_of_traces(self._lone_reads), "it repeats the trace of the same name.")
        others = {file.name: self._sizes.get(file.name, 0) for file in self.skipped if isinstance(file, OtherFormat)}
        converted = converted_files(others, {part.name: part.size or 0 for part in self.parts.values()})
        why = "a readable file of the same name is used in its place."
        self.skipped = [NoReads(file.name, why) if file.name in converted else file for file in self.skipped]

    def _look_at(self, part: FileRange) -> None:
        heard, self._sizes[part.name] = Relay(SILENT), part.size or 0
        try:
            records = sample(part, heard)
        except IsContainer as container:
            try:
                self.add_container(part, container)
            except OSError as error:
                raise unreadable(part.name, error) from None
            return
        if records:
            self.parts[part.path], self.heads[part.path] = part, FileHead.of(part.path, records)
            if bases := lone_read(records):
                self._lone_reads[part.path] = bases
            return
        # Nobody will read this file again, so say now why it has no reads.
        why = heard.warnings[0] if heard.warnings else "it holds no reads."
        kind = UnusableFile if isinstance(why, Loss) else NoReads
        self.skipped.append(kind(part.name, why.removeprefix(part.name).lstrip(":, ")))

    def _add_member(self, container: FileRange, name: str, content: Slice, nesting: Nesting) -> None:
        while f"{container.path}/{name}" in self.parts:  # added to a tar file again
            name = f"({len(self.parts)})/{name}"
        shown, path = f"{container.name}/{printable(name)}", f"{container.path}/{name}"
        try:
            self._look_at(FileRange(shown, path, content.measure(), content=content, nesting=nesting))
        except PastLimit:
            raise
        except UnusableFile as error:
            self.skipped.append(error)

    def _why_no_reads(self, faults: Faults) -> UnusableFile:
        """The name comes first, since Spring's files are tar files."""
        return named_format(faults) or most_telling(self.skipped) or unknown_format(faults)


def _under_compression(part: FileRange, nesting: Nesting, faults: Faults) -> Content:
    """Of a container, whose compression took it to `nesting`. Only the first pass over it tells of damage."""
    around = replace(nesting, layers=nesting_of(part).layers)
    stored = replace(part, content=part.content or DiskContent(part.path, part.size or 0))
    assert stored.content
    if around == nesting:
        return stored.content

    def blocks(listener: Faults) -> Iterator[bytes]:
        with open_part(stored, SILENT) as data:
            yield from unwrapped(data, around, listener).blocks

    return Unpacked(blocks(faults), lambda: blocks(Faults(part.name, SILENT)))
