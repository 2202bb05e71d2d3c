"""The state folder: a journal of what each batch and each group gave, which a later run replays.

The file is a header line, then records: a length (8 bytes), a CRC-32 (4 bytes) and a NumPy .npz archive. A record cut
short by a kill or a power cut is dropped. Batches are known by their content, so no read is taken twice.
"""

import io
import struct
import sys
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from dnarchive.decode.stages.find_archives.tags import spot_tags
from dnarchive.decode.state.pending import BatchResult, Fates
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.decode.values.oligos import Decoded, Oligos, Origin
from dnarchive.errors import DnarchiveError
from dnarchive.format.descriptor import Descriptor
from dnarchive.progress import Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.system.syncing import BackgroundSync, make_folders, sync_file, sync_folder

FILE_NAME = "journal"
HEADER = b"dnarchive state 1\n"
_FRAME = struct.Struct(">QI")


class LotOligos(NamedTuple):
    """Oligos that a step decoded."""

    descriptor: Descriptor
    oligos: Oligos


class Journal:
    """Read `earlier_records` to the end, and then add to it."""

    def __init__(self, file: BinaryIO, path: Path, sync: BackgroundSync) -> None:
        self._file, self._path, self._sync = file, path, sync

    def earlier_records(self, progress: Progress) -> Iterator[BatchResult | LotOligos]:
        file = self._file
        size, _ = file.seek(0, io.SEEK_END), file.seek(0)
        head = file.read(len(HEADER))
        if not HEADER.startswith(head):
            raise DnarchiveError(
                f"{self._path} is not a state that this dnarchive can read. Give --state another folder."
            )
        progress.stage("Loading the state", size, "B")
        end = file.tell() if head == HEADER else 0
        for record in _records(file, size):
            yield from _contents(record)
            progress.advance(file.tell() - end)
            end = file.tell()
        file.truncate(end)
        file.write(b"" if end else HEADER)
        file.flush()
        sync_file(file.fileno())
        sync_folder(self._path.parent)

    def add_batch(self, batch: BatchResult) -> None:
        arrays = {
            "digest": np.frombuffer(batch.digest, np.uint8),
            "reads": batch.reads,
            "symbols": batch.pending.symbols,
            "offsets": batch.pending.offsets,
            "flags": batch.fates.flags,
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
        self._file.write(_FRAME.pack(record.tell(), zlib.crc32(record.getbuffer())))
        self._file.write(record.getbuffer())
        self._file.flush()
        self._sync.request()


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    make_folders(folder)
    path = folder / FILE_NAME
    with path.open("a+b") as file:
        if not _try_lock(file):
            raise DnarchiveError(f"Another restore is using {folder}. Wait for it, or give --state another folder.")
        with closing(BackgroundSync(file.fileno())) as sync:
            yield Journal(file, path, sync)


def _try_lock(file: BinaryIO) -> bool:
    """False if another holds the lock. It lasts until the file is closed, or the process ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)  # the lock is on the bytes from here on
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other means that this file system has no locks
        return not isinstance(error, PermissionError if sys.platform == "win32" else BlockingIOError)
    return True


def _records(file: BinaryIO, size: int) -> Iterator[dict[str, np.ndarray]]:
    while len(frame := file.read(_FRAME.size)) == _FRAME.size:
        length, checksum = _FRAME.unpack(frame)
        if not 0 < length <= size - file.tell() or zlib.crc32(record := file.read(length)) != checksum:
            return
        yield dict(np.load(io.BytesIO(record), allow_pickle=False))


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


def _contents(record: dict[str, np.ndarray]) -> Iterator[BatchResult | LotOligos]:
    decoded, assigned = {}, {}
    for descriptor, arrays in _by_archive(record).items():
        arrays.setdefault("origins", Origin.UNRECORDED.times(len(arrays["indices"])))  # a record may lack them
        oligos = Oligos(*(arrays[name] for name in Oligos._fields))
        if "digest" not in record:
            yield LotOligos(descriptor, oligos)
            continue
        errors = ErrorCounts(arrays["places"], arrays["qualities"], int(arrays["aligned"]))
        decoded[descriptor] = Decoded(np.empty(0, np.bool_), oligos, arrays["recognised"].astype(np.int64), errors)
        assigned[descriptor] = int(arrays["counted"])
    if "digest" in record:
        pending, fates = ReadBatch(record["symbols"], record["offsets"]), Fates(record["flags"])
        digest = record["digest"].tobytes()
        batch = BatchResult(int(record["reads"]), decoded, assigned, pending, fates, spot_tags(pending), digest)
        if "used_symbols" in record:  # a record may lack them
            batch = replace(batch, used_sample=ReadBatch(record["used_symbols"], record["used_offsets"]))
        yield replace(batch, prints=record.get("prints"))
