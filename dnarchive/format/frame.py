"""The frame that opens a container: a CRC, the manifest, zeros, and then as many bytes of parity.

No header gives its size, since a header could be lost. Sizes come from a ladder, and the reader tries
each rung until the CRC matches: first as the bytes stand, then with erasures filled, then with errors corrected.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dnarchive.format import manifest_code
from dnarchive.format.limits import MAX_MANIFEST_BYTES
from dnarchive.format.received import Received

CRC_BYTES = 4
FIRST_RUNG = 16  # holds a folder or an empty file with a short name
RUNG_STEP = 16  # each rung is a sixteenth above the last, which wastes 3% on average

# Codewords tested before a rung is decoded in full. They lie far apart, so that one wrong row spoils few of them.
PROBES = 16
# Past so many codewords, a few wrong rows leave some probe clean, and reedsolo need not judge the rung.
MAX_WORDS_ALL_SPOILT = 160
# reedsolo takes about 20 ms a codeword. This is enough for dozens of wrong rows, and bounds a crafted frame's cost.
MAX_CORRECTIONS = 1000


@dataclass(frozen=True)
class Rung:
    """`words` interleaved codewords: byte i of the frame belongs to codeword i mod `words`."""

    words: int
    data_bytes_per_word: int

    @property
    def data_bytes(self) -> int:
        return self.words * self.data_bytes_per_word

    @property
    def frame_bytes(self) -> int:
        return 2 * self.data_bytes


def _ladder() -> Iterator[Rung]:
    size = FIRST_RUNG
    while True:
        words = -(-size // manifest_code.MAX_DATA_BYTES)
        rung = Rung(words, -(-size // words))
        yield rung
        if rung.data_bytes >= CRC_BYTES + MAX_MANIFEST_BYTES:
            return
        size += size // RUNG_STEP


LADDER = tuple(_ladder())


def write_frame(manifest: bytes) -> bytes:
    rung = next(rung for rung in LADDER if rung.data_bytes >= CRC_BYTES + len(manifest))
    padded = manifest.ljust(rung.data_bytes - CRC_BYTES, b"\0")
    data = np.frombuffer(zlib.crc32(padded).to_bytes(CRC_BYTES, "big") + padded, np.uint8)
    return manifest_code.encode(data.reshape(-1, rung.words).T).T.tobytes()


def read_frame(received: Received) -> tuple[bytes, int] | None:
    """The manifest with its trailing zeros, and the size of its frame. None if too much is lost."""
    rungs = [rung for rung in LADDER if rung.frame_bytes <= len(received.data)]
    if intact := _intact_rung(received, rungs):
        return bytes(received.view(CRC_BYTES, intact.data_bytes)), intact.frame_bytes
    for rung in _likely_rungs(received, rungs):
        data = _repair(received, rung)
        if data is not None and _crc_matches(data):
            return data[CRC_BYTES:], rung.frame_bytes
    return None


def _crc_matches(data: bytes) -> bool:
    return zlib.crc32(data[CRC_BYTES:]) == int.from_bytes(data[:CRC_BYTES], "big")


def _intact_rung(received: Received, rungs: list[Rung]) -> Rung | None:
    expected = int.from_bytes(received.view(0, CRC_BYTES), "big")
    crc, start = 0, CRC_BYTES
    for rung in rungs:
        crc = zlib.crc32(received.view(start, rung.data_bytes), crc)
        if crc == expected:
            return rung
        start = rung.data_bytes
    return None


def _likely_rungs(received: Received, rungs: list[Rung]) -> Iterator[Rung]:
    """First the rungs on which a probe is free of errors, then the small ones on which errors may hide that."""
    doubtful = []
    for rung in rungs:
        probes = np.unique(np.arange(PROBES) * rung.words // PROBES)
        words, erased = _gather(received, rung, probes)
        if erased.sum(axis=1).max() > rung.data_bytes_per_word:
            continue
        if manifest_code.free_of_errors(words, erased).any():
            yield rung
        elif rung.words <= MAX_WORDS_ALL_SPOILT:
            doubtful.append(rung)
    yield from doubtful


def _gather(received: Received, rung: Rung, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chosen codewords as rows, and which of their bytes are erased."""
    positions = np.add.outer(chosen, np.arange(0, rung.frame_bytes, rung.words), dtype=np.int32)
    return received.data[positions], ~received.known_at(positions)


def _repair(received: Received, rung: Rung) -> bytes | None:
    """The data half of the frame, if every codeword on this rung can be decoded."""
    data = np.empty((rung.data_bytes_per_word, rung.words), np.uint8)
    corrections = 0
    for chosen in _batches(rung.words):
        words, erased = _gather(received, rung, chosen)
        if erased.sum(axis=1).max() > rung.data_bytes_per_word:
            return None
        for row in np.flatnonzero(~manifest_code.free_of_errors(words, erased)):
            corrections += 1
            corrected = manifest_code.correct(words[row], erased[row]) if corrections <= MAX_CORRECTIONS else None
            if corrected is None:
                return None
            words[row] = corrected
        data[:, chosen] = manifest_code.fill_erasures(words, erased)[:, : rung.data_bytes_per_word].T
    return data.tobytes()


def _batches(words: int) -> list[np.ndarray]:
    """A small batch first, so that a wrong rung is left early, and then batches of a few megabytes."""
    return np.split(np.arange(words), range(PROBES, words, 1 << 13))
