"""From a container to the payloads of a pool, and the pool as FASTA."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from dnarchive.bases import LETTER_OF_CODE
from dnarchive.codes import reed_solomon
from dnarchive.errors import DnarchiveError
from dnarchive.format.constraints import Constraints, Screen
from dnarchive.format.descriptor import Descriptor
from dnarchive.progress import SILENT, Progress

CHUNK = 32768  # oligos encoded at once
KEPT_BASES = 1 << 28  # a larger pool is encoded twice, to check it and to write it, rather than held in memory
MAX_IDS = 64  # the planner gives enough seed bits that most ids work, so this many failures mean none will
FEWEST_DESCRIPTORS = 3  # different ones; under tight constraints they are repeated to make up the number


@dataclass(frozen=True)
class Pool:
    descriptor: Descriptor
    rows: np.ndarray  # uint16 (oligos, columns)
    descriptor_payloads: np.ndarray
    constraints: Constraints
    kept: list[np.ndarray]  # the payloads of the first chunks

    def __len__(self) -> int:
        return len(self.rows) + len(self.descriptor_payloads)

    def payloads(self) -> Iterator[np.ndarray]:
        """In the order of their index, with the descriptors spread evenly among them."""
        screen = self.constraints.screen(self.descriptor.length)
        places = np.arange(len(self.descriptor_payloads)) * len(self.rows) // len(self.descriptor_payloads)
        for chunk, start in enumerate(range(0, len(self.rows), CHUNK)):
            payloads = (
                self.kept[chunk] if chunk < len(self.kept) else _chunk(self.descriptor, self.rows, start, screen)[0]
            )
            here = (start <= places) & (places < start + CHUNK)
            yield np.insert(payloads, places[here] - start, self.descriptor_payloads[here], axis=0)

    def write_fasta(self, file: BinaryIO, progress: Progress = SILENT) -> None:
        progress.stage("Writing oligos", len(self), "oligos")
        digits, written = len(str(len(self))), 0
        head = f">dnarchive_{self.descriptor.label}_"
        before, after = f"{head}{'0' * digits}\n{self.constraints.left}", f"{self.constraints.right}\n"
        record = np.frombuffer((before + "N" * self.descriptor.length + after).encode(), np.uint8)
        for payloads in self.payloads():
            text = np.tile(record, (len(payloads), 1))
            numbers = written + 1 + np.arange(len(payloads))
            text[:, len(head) : len(head) + digits] = numbers[:, None] // 10 ** np.arange(digits)[::-1] % 10 + ord("0")
            letters = payloads.tobytes().translate(LETTER_OF_CODE.tobytes() * 32)
            text[:, len(before) : -len(after)] = np.frombuffer(letters, np.uint8).reshape(payloads.shape)
            file.write(text.data)
            written += len(payloads)
            progress.advance(len(payloads))


def make_pool(
    container: bytes | bytearray | memoryview,
    digest: bytes,
    layout: Descriptor,
    descriptors: int,
    constraints: Constraints,
    progress: Progress = SILENT,
) -> Pool:
    """Add the parity, and take the first id under which every oligo can be written.

    The ids start at a hash of the content's `digest` and the layout, so that two pools of the same files differ.
    """
    progress.stage("Adding parity", layout.blocks, "blocks")
    rows = np.zeros((layout.oligos, layout.columns), np.uint16)
    rows.reshape(-1).view(np.uint8)[: len(container)] = np.frombuffer(container, np.uint8)
    if np.little_endian:
        rows.byteswap(inplace=True)
    for block in range(layout.blocks):
        reed_solomon.encode(rows[block :: layout.blocks], layout.block_parity(block))
        progress.advance(1)

    screen = constraints.screen(layout.length)
    first_id = int.from_bytes(hashlib.sha256(digest + layout.number.to_bytes(9)).digest()[:2])
    for attempt in range(MAX_IDS):
        descriptor = replace(layout, id=(first_id + attempt) % (1 << 16))
        different = descriptor.payloads(descriptors, screen)
        if len(different) >= FEWEST_DESCRIPTORS and (kept := _check(descriptor, rows, screen, progress)):
            return Pool(descriptor, rows, different[np.arange(descriptors) % len(different)], constraints, kept)
    raise DnarchiveError("No pool meets these constraints. Loosen --avoid, --max-run or --gc, or shorten --length.")


def _chunk(descriptor: Descriptor, rows: np.ndarray, start: int, screen: Screen) -> tuple[np.ndarray, np.ndarray]:
    chunk = rows[start : start + CHUNK]
    return descriptor.code.encode(start + np.arange(len(chunk)), chunk, screen)


def _check(descriptor: Descriptor, rows: np.ndarray, screen: Screen, progress: Progress) -> list[np.ndarray] | None:
    """The first chunks of payloads, if every oligo passes the screen."""
    progress.stage("Encoding oligos", len(rows), "oligos")
    kept = []
    for start in range(0, len(rows), CHUNK):
        payloads, passed = _chunk(descriptor, rows, start, screen)
        if not passed.all():
            return None
        if start * descriptor.length < KEPT_BASES:
            kept.append(payloads)
        progress.advance(len(passed))
    return kept
