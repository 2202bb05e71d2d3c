"""The state folder: a journal of what each batch and each group gave, which a later run replays.

The file is a header line, then records: a length (8 bytes), a CRC-32 (4 bytes) and a NumPy .npz archive. A record cut
short by a kill is dropped. Batches are known by their content, so no read is taken twice.
"""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dnarchive.decode.alone import Decoded
from dnarchive.decode.found import Oligos
from dnarchive.decode.sieve import Sieved
from dnarchive.decode.tags import spot_tags
from dnarchive.decode.tally import Tally
from dnarchive.decode.tube import Tube
from dnarchive.errors import DnarchiveError
from dnarchive.format.descriptor import Descriptor
from dnarchive.progress import Progress
from dnarchive.reads.batch import ReadBatch

FILE_NAME = "journal"
HEADER = b"dnarchive state 1\n"
_FRAME = struct.Struct(">QI")
_OLIGO_ARRAYS = Oligos._fields


class Journal:
    def __init__(self, file: BinaryIO, seen: frozenset[bytes]) -> None:
        self.seen = seen  # the digests of the batches of earlier runs
        self._file = file

    def keep_batch(self, sieved: Sieved) -> None:
        arrays = {
            "digest": np.frombuffer(sieved.digest, np.uint8), "reads": sieved.reads, "symbols": sieved.left.symbols,
            "offsets": sieved.left.offsets, "flags": sieved.flags,
        }  # fmt: skip
        for descriptor, (decoded, counted) in sieved.decoded.items():
            tally = decoded.tally
            arrays |= _named(descriptor, decoded.oligos._asdict())
            arrays |= _named(descriptor, {"recognised": decoded.recognised.astype(np.uint32), "counted": counted})
            arrays |= _named(
                descriptor, {"places": tally.by_place, "qualities": tally.by_quality, "aligned": tally.aligned}
            )
        self._append(arrays)

    def keep_oligos(self, descriptor: Descriptor, oligos: Oligos) -> None:
        """Their reads are in the journal still, and are counted when a later run recognises them."""
        self._append(_named(descriptor, oligos._replace(reads=np.zeros_like(oligos.reads))._asdict()))

    def _append(self, arrays: Mapping[str, Any]) -> None:
        record = io.BytesIO()
        np.savez(record, **arrays)
        self._file.write(_FRAME.pack(record.tell(), zlib.crc32(record.getbuffer())))
        self._file.write(record.getbuffer())
        self._file.flush()


@contextmanager
def open_journal(folder: Path, tube: Tube, progress: Progress) -> Iterator[Journal]:
    """Replay what `folder` holds into `tube`, and go on writing after it."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / FILE_NAME
    with path.open("a+b") as file:
        _lock(file, folder)
        size, _ = file.seek(0, io.SEEK_END), file.seek(0)
        head = file.read(len(HEADER))
        if not HEADER.startswith(head):
            raise DnarchiveError(f"{path} is not a state that this dnarchive can read. Give --state another folder.")
        progress.stage("Loading the state", size, "B")
        seen, end = set(), file.tell() if head == HEADER else 0
        for record in _records(file, size):
            seen.add(_replay(record, tube))
            progress.advance(file.tell() - end)
            end = file.tell()
        file.truncate(end)
        file.write(b"" if end else HEADER)
        yield Journal(file, frozenset(seen))


def _lock(file: BinaryIO, folder: Path) -> None:
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise DnarchiveError(
            f"Another restore is using {folder}. Wait for it, or give --state another folder."
        ) from None
    except (ImportError, OSError):  # this system or file system has no locks
        pass


def _records(file: BinaryIO, size: int) -> Iterator[dict[str, np.ndarray]]:
    while len(frame := file.read(_FRAME.size)) == _FRAME.size:
        length, checksum = _FRAME.unpack(frame)
        if not 0 < length <= size - file.tell() or zlib.crc32(record := file.read(length)) != checksum:
            return
        yield dict(np.load(io.BytesIO(record), allow_pickle=False))


def _named(descriptor: Descriptor, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{descriptor.number:x}.{name}": array for name, array in arrays.items()}


def _replay(record: dict[str, np.ndarray], tube: Tube) -> bytes:
    """Gives the digest of the record's batch, if it has one."""
    results = {}
    for number in dict.fromkeys(name.partition(".")[0] for name in record if "." in name):
        mine = {name.partition(".")[2]: array for name, array in record.items() if name.startswith(f"{number}.")}
        descriptor, oligos = Descriptor.of_number(int(number, 16)), Oligos(*(mine[name] for name in _OLIGO_ARRAYS))
        if "digest" in record:
            tally = Tally(mine["places"], mine["qualities"], int(mine["aligned"]))
            decoded = Decoded(np.empty(0, np.bool_), oligos, mine["recognised"].astype(np.int64), tally)
            results[descriptor] = decoded, int(mine["counted"])
        elif recovery := tube.recovery_of(descriptor):
            recovery.found.add(oligos)
    if "digest" not in record:
        return b""
    left = ReadBatch(record["symbols"], record["offsets"])
    tube.take(Sieved(int(record["reads"]), results, left, record["flags"], spot_tags(left)))
    return record["digest"].tobytes()
