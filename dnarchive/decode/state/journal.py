"""The state folder: a journal of what each batch and each group gave, which a later run replays.

The file is a header line, then records: a length (8 bytes), a CRC-32 (4 bytes) and a NumPy .npz archive. A last record
cut short by a kill or a power cut is dropped. Other damage is passed over with a warning, and stays in the file.
Batches are known by their content, so no read is taken twice.
"""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from dnarchive.codes.checked_arrays import checked_array, checked_offsets
from dnarchive.decode.stages.find_archives.tags import spot_tags
from dnarchive.decode.state.pending import BatchResult, Fates
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.decode.values.oligos import Decoded, Oligos, Origin
from dnarchive.errors import DnarchiveError
from dnarchive.format.descriptor import Descriptor
from dnarchive.progress import Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.opening.content import DiskContent, occurrences
from dnarchive.reads.opening.nesting import ZIP_MAGIC
from dnarchive.system.escaping import printable
from dnarchive.system.locking import try_lock
from dnarchive.system.output import NO_ROOM
from dnarchive.system.syncing import BackgroundSync, make_folders, sync_file, sync_folder

FILE_NAME = "journal"
HEADER = b"dnarchive state 1\n"
_FRAME = struct.Struct(">QI")
_MOST = 2**32 - 1  # of anything that one record counts


class StepOligos(NamedTuple):
    """Oligos that a step decoded."""

    descriptor: Descriptor
    oligos: Oligos


class Journal:
    """Read `earlier_records` to the end, and then add to it."""

    def __init__(self, file: BinaryIO, path: Path, sync: BackgroundSync) -> None:
        self._file, self._path, self._sync = file, path, sync

    def earlier_records(self, progress: Progress) -> Iterator[BatchResult | StepOligos]:
        file = self._file
        size, _ = file.seek(0, io.SEEK_END), file.seek(0)
        head = file.read(len(HEADER))
        if not HEADER.startswith(head):
            raise DnarchiveError(
                f"{self._path} is not a state that this dnarchive can read. Give --state another folder."
            )
        progress.stage("Loading the state", size, "B")
        end = file.tell() if head == HEADER else 0
        while end and (found := self._next_record(end, size)):
            (start, record), fault = found, ""
            try:
                contents = list(_contents(_arrays(record)))
            except Exception as error:  # zipfile and NumPy raise errors of many classes
                contents, fault = [], f" ({type(error).__name__}: {str(error)[:200]})"
            if fault or start > end:
                progress.warn(printable(f"{self._path} is damaged after byte {end:,}{fault}. The rest is used."))
            yield from contents
            progress.advance(file.tell() - end)
            end = file.tell()
        with _writing(self._path):
            file.truncate(end)
            file.write(b"" if end else HEADER)
            file.flush()
            sync_file(file.fileno())
            sync_folder(self._path.parent)

    def _next_record(self, end: int, size: int) -> tuple[int, bytes] | None:
        """The first with a right CRC from `end` on, and its place. The file is left after it."""
        for body in chain(
            [end + _FRAME.size], occurrences(DiskContent(str(self._path), size), ZIP_MAGIC, end + _FRAME.size)
        ):
            self._file.seek(start := body - _FRAME.size)
            length, checksum = _FRAME.unpack(self._file.read(_FRAME.size).ljust(_FRAME.size, b"\0"))
            if 0 < length <= size - body and zlib.crc32(record := self._file.read(length)) == checksum:
                return start, record
        return None

    def add_batch(self, batch: BatchResult) -> None:
        """Reads that were sorted out count as pending, and are sorted again by the run that replays them."""
        pending = ReadBatch.joined([batch.pending, batch.sorted_out]) if batch.sorted_out else batch.pending
        sorted_out = len(pending) - len(batch.pending)
        arrays = {
            "digest": np.frombuffer(batch.digest, np.uint8),
            "reads": batch.reads + sorted_out,
            "symbols": pending.symbols,
            "offsets": pending.offsets,
            "flags": np.append(batch.fates.flags, Fates.all_pending(sorted_out).flags),
            "used_symbols": batch.used_sample.symbols,
            "used_offsets": batch.used_sample.offsets,
        }
        if batch.prints is not None:
            arrays["prints"] = batch.prints
        for descriptor, decoded in batch.decoded.items():
            more = {
                "recognised": decoded.recognised.astype(np.uint32),
                "counted": batch.assigned[descriptor],
                "places": decoded.errors.by_place,
                "qualities": decoded.errors.by_quality,
                "aligned": decoded.errors.aligned,
            }
            arrays |= _named(descriptor, decoded.oligos._asdict() | more)
        self._append(arrays)

    def add_oligos(self, descriptor: Descriptor, oligos: Oligos) -> None:
        """Their reads are in the journal still, and are counted when a later run recognises them."""
        self._append(_named(descriptor, oligos._replace(reads=np.zeros_like(oligos.reads))._asdict()))

    def _append(self, arrays: Mapping[str, Any]) -> None:
        record = io.BytesIO()
        np.savez(record, **arrays)
        with _writing(self._path):
            self._file.write(_FRAME.pack(record.tell(), zlib.crc32(record.getbuffer())))
            self._file.write(record.getbuffer())
            self._file.flush()
            self._sync.request()


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    path = folder / FILE_NAME
    with ExitStack() as stack:
        with _writing(path):
            make_folders(folder)
            file = path.open("a+b")
        stack.callback(_writing(path)(file.close))
        if not try_lock(file):
            raise DnarchiveError(f"Another restore is using {folder}. Wait for it, or give --state another folder.")
        sync = BackgroundSync(file.fileno())
        stack.callback(_writing(path)(sync.close))
        yield Journal(file, path, sync)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Free some space, or give" if error.errno in NO_ROOM else "Give"
        cause = "a file is where its folder belongs" if isinstance(error, FileExistsError) else error.strerror or error
        raise DnarchiveError(f"Cannot write {path}: {cause}. {remedy} --state another folder.") from error


def _arrays(record: bytes) -> dict[str, np.ndarray]:
    archive = np.load(io.BytesIO(record), allow_pickle=False)
    if any(member.compress_type for member in archive.zip.infolist()):
        raise ValueError("its arrays are compressed, and might unpack to any size")
    return dict(archive)


def _named(descriptor: Descriptor, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{descriptor.number:x}.{name}": array for name, array in arrays.items()}


def _by_archive(record: dict[str, np.ndarray]) -> dict[Descriptor, dict[str, np.ndarray]]:
    """Undoes `_named`."""
    archives: dict[Descriptor, dict[str, np.ndarray]] = {}
    for key, array in record.items():
        number, _, name = key.partition(".")
        if name:
            archives.setdefault(Descriptor.of_number(int(number, 16)), {})[name] = array
    return archives


def _contents(record: dict[str, np.ndarray]) -> Iterator[BatchResult | StepOligos]:
    """The arrays reach kernels, so each is checked."""
    decoded, assigned = {}, {}
    for descriptor, arrays in _by_archive(record).items():
        count, last, no_errors = len(arrays["indices"]), descriptor.oligos - 1, ErrorCounts()
        arrays.setdefault("origins", Origin.UNRECORDED.times(count))  # a record may lack them
        oligos = Oligos(
            _take(arrays, "indices", np.int64, (count,), last),
            _take(arrays, "rows", np.uint16, (count, descriptor.columns), 0xFFFF),
            _take(arrays, "payloads", np.uint8, (count, descriptor.length), 3),
            checked_array("confidence", arrays["confidence"], np.float32, (count,), -_MOST, _MOST),
            _take(arrays, "reads", np.int64, (count,)),
            _take(arrays, "origins", np.uint8, (count,), max(Origin)),
        )
        if "digest" not in record:
            yield StepOligos(descriptor, oligos)
            continue
        places = _take(arrays, "places", np.float64, no_errors.by_place.shape)
        qualities = _take(arrays, "qualities", np.float64, no_errors.by_quality.shape)
        errors = ErrorCounts(places, qualities, int(_take(arrays, "aligned", np.int64, ())))
        recognised = _take(arrays, "recognised", np.int64, (None,), last)
        decoded[descriptor] = Decoded(np.empty(0, np.bool_), oligos, recognised, errors)
        assigned[descriptor] = int(_take(arrays, "counted", np.int64, ()))
    if "digest" in record:
        pending, reads = _reads(record, ""), int(_take(record, "reads", np.int64, ()))
        fates = Fates(_take(record, "flags", np.uint8, (len(pending),), 7))
        if not fates.assigned <= sum(assigned.values()) <= reads - len(pending) + fates.assigned:
            raise ValueError("its counts of reads do not add up")
        digest = _take(record, "digest", np.uint8, (32,), 255).tobytes()
        prints = _take(record, "prints", np.uint64, (None, 2), 2**64 - 1) if "prints" in record else None
        batch = BatchResult(reads, decoded, assigned, pending, fates, spot_tags(pending), digest, prints=prints)
        yield replace(batch, used_sample=_reads(record, "used_")) if "used_symbols" in record else batch


def _take(arrays: Mapping[str, Any], name: str, dtype: type, shape: tuple[Any, ...], most: int = _MOST) -> np.ndarray:
    return checked_array(name, arrays[name], dtype, shape, 0, most)


def _reads(record: Mapping[str, Any], prefix: str) -> ReadBatch:
    symbols, name = _take(record, f"{prefix}symbols", np.uint8, (None,), 255), f"{prefix}offsets"
    return ReadBatch(symbols, checked_offsets(name, record[name], np.int64, len(symbols)))
