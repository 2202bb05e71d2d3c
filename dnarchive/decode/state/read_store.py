"""Storage for the reads that are not decoded yet: in memory while they are few, and on disk after that."""

import tempfile
from dataclasses import dataclass
from typing import IO

import numpy as np

from dnarchive.errors import DnarchiveError
from dnarchive.reads.batch import ReadBatch

MEMORY_BYTES = 256 << 20


@dataclass
class _Chunk:
    batch: ReadBatch | None  # None once it is on disk
    place: int  # in the file
    reads: int
    flags: np.ndarray | None  # on disk too, before the batch


class ReadStore:
    """Batches of reads, numbered in the order of their coming, with a byte of flags for each read."""

    def __init__(self) -> None:
        self._chunks: list[_Chunk] = []
        self._held = 0
        self._file: IO[bytes] | None = None

    def __len__(self) -> int:
        return len(self._chunks)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def add(self, batch: ReadBatch, flags: np.ndarray) -> None:
        self._held += batch.symbols.nbytes + batch.offsets.nbytes
        if self._held <= MEMORY_BYTES:
            self._chunks.append(_Chunk(batch, 0, len(batch), flags))
            return
        try:
            self._file = self._file or tempfile.TemporaryFile(prefix="dnarchive-")  # noqa: SIM115
            self._chunks.append(_Chunk(None, self._file.seek(0, 2), len(batch), None))
            self._file.writelines([flags.data, batch.offsets.data, batch.symbols.data])
            self._file.flush()
        except OSError as error:
            raise DnarchiveError(
                f"Undecoded reads could not be kept in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from None

    def batch(self, number: int) -> ReadBatch:
        chunk = self._chunks[number]
        if chunk.batch is not None:
            return chunk.batch
        offsets = self._read(chunk.place + chunk.reads, chunk.reads + 1, np.int64)
        return ReadBatch(self._read(chunk.place + chunk.reads + offsets.nbytes, offsets[-1], np.uint8), offsets)

    def set_symbols(self, number: int, batch: ReadBatch) -> None:
        """`batch` differs from the stored one in nothing else."""
        chunk = self._chunks[number]
        if chunk.batch is not None:
            chunk.batch = batch
        elif self._file:
            self._file.seek(chunk.place + chunk.reads + batch.offsets.nbytes)
            self._file.write(batch.symbols.data)

    def flags(self, number: int) -> np.ndarray:
        chunk = self._chunks[number]
        return self._read(chunk.place, chunk.reads, np.uint8) if chunk.flags is None else chunk.flags

    def set_flags(self, number: int, flags: np.ndarray) -> None:
        chunk = self._chunks[number]
        if chunk.flags is not None:
            chunk.flags = flags
        elif self._file:
            self._file.seek(chunk.place)
            self._file.write(flags.data)

    def _read(self, place: int, count: int, dtype: type) -> np.ndarray:
        assert self._file is not None
        array: np.ndarray = np.empty(count, dtype)
        self._file.seek(place)
        self._file.readinto(array.data)  # type: ignore[attr-defined]
        return array
