"""From a container to the payloads of a pool, and the pool as FASTA."""

import hashlib
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice
from typing import BinaryIO

import numpy as np

from dnarchive.bases import LETTER_OF_CODE, to_letters
from dnarchive.codes import reed_solomon
from dnarchive.errors import DnarchiveError
from dnarchive.format.constraints import Constraints
from dnarchive.format.descriptor import Descriptor
from dnarchive.format.hazards import FLAW
from dnarchive.format.oligo import NO_SEED
from dnarchive.progress import SILENT, Progress

CHUNK = 32768  # oligos encoded at once
MAX_IDS = 64  # the planner gives enough seed bits that most ids work, so this many failures mean none will
CHANCE_FLAWS = 3  # so many flawed oligos are worth another id; more come of the primers or of tight constraints
FEWEST_DESCRIPTORS = 3  # different ones; under tight constraints they are repeated to make up the number

Bytes = bytes | bytearray | memoryview


@dataclass(frozen=True)
class Pool:
    descriptor: Descriptor
    rows: np.ndarray  # uint16 (oligos, columns)
    descriptor_payloads: np.ndarray
    constraints: Constraints
    flawed: int = 0  # rows whose every seed gives a G-quadruplex motif, a long hairpin or a window of extreme GC

    def __len__(self) -> int:
        return len(self.rows) + len(self.descriptor_payloads)

    def payloads(self) -> Iterator[np.ndarray]:
        """The best of each row, in the order of their index, with the descriptors spread evenly among them."""
        places = np.arange(len(self.descriptor_payloads)) * len(self.rows) // len(self.descriptor_payloads)
        for start, payloads, _ in _chunks(self.descriptor, self.rows, self.constraints):
            here = (start <= places) & (places < start + CHUNK)
            yield np.insert(payloads, places[here] - start, self.descriptor_payloads[here], axis=0)

    def oligos(self, progress: Progress = SILENT) -> Iterator[str]:
        """The sequences that `write_fasta` writes."""
        left, right, length = self.constraints.left, self.constraints.right, self.descriptor.length
        for payloads in self.payloads():
            letters = to_letters(payloads)
            yield from (left + letters[start : start + length] + right for start in range(0, len(letters), length))
            progress.advance(len(payloads))

    def write_fasta(self, file: BinaryIO, progress: Progress = SILENT) -> None:
        """The caller begins the stage, in oligos."""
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
    container: Bytes | Callable[[Descriptor], Bytes],
    digest: bytes,
    layout: Descriptor,
    descriptors: int,
    constraints: Constraints,
    progress: Progress = SILENT,
    taken_ids: Container[int] = (),
) -> Pool:
    """Add the parity, and take the first id under which every oligo can be written, and none has a flaw by chance.

    The ids start at a hash of the content's `digest` and the layout, so that two pools of the same files differ.
    A container that holds its own descriptor, as an index does, is given as a function of that.
    """
    rows = np.empty(0) if callable(container) else _with_parity(container, layout, progress)
    screen, hazards = constraints.screen(layout.length), constraints.hazards(layout.length)
    first_id = int.from_bytes(hashlib.sha256(digest + layout.number.to_bytes(9)).digest()[:2])
    pool = None
    ids = (number % (1 << 16) for number in count(first_id) if number % (1 << 16) not in taken_ids)
    for descriptor in (replace(layout, id=number) for number in islice(ids, MAX_IDS)):
        different = descriptor.payloads(descriptors, screen, hazards)
        if len(different) < FEWEST_DESCRIPTORS:
            continue
        rows = _with_parity(container(descriptor), layout, progress) if callable(container) else rows
        if (flawed := _count_flawed(descriptor, rows, constraints, progress)) is None:
            continue
        pool = Pool(descriptor, rows, different[np.arange(descriptors) % len(different)], constraints, flawed)
        if not 0 < flawed <= CHANCE_FLAWS:
            break
    if pool is None:
        raise DnarchiveError("No pool meets these constraints. Loosen --avoid, --max-run or --gc, or shorten --length.")
    return pool


def _with_parity(container: Bytes, layout: Descriptor, progress: Progress) -> np.ndarray:
    progress.stage("Adding parity", layout.blocks, "blocks")
    rows = np.zeros((layout.oligos, layout.columns), np.uint16)
    rows.reshape(-1).view(np.uint8)[: len(container)] = np.frombuffer(container, np.uint8)
    if np.little_endian:
        rows.byteswap(inplace=True)
    for block in range(layout.blocks):
        reed_solomon.encode(rows[block :: layout.blocks], layout.block_parity(block))
        progress.advance(1)
    return rows


def _chunks(
    descriptor: Descriptor, rows: np.ndarray, constraints: Constraints, enough: int = 0
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """The first index of each, and what `encode_best` gives."""
    screen, hazards = constraints.screen(descriptor.length), constraints.hazards(descriptor.length)
    for start in range(0, len(rows), CHUNK):
        chunk = rows[start : start + CHUNK]
        yield start, *descriptor.code.encode_best(start + np.arange(len(chunk)), chunk, screen, hazards, enough)


def _count_flawed(descriptor: Descriptor, rows: np.ndarray, constraints: Constraints, progress: Progress) -> int | None:
    """None if some row has no seed at all. A row's first flawless seed settles it, so this is quick."""
    progress.stage("Checking the seeds", len(rows), "oligos")
    flawed = 0
    for _, _, risks in _chunks(descriptor, rows, constraints, enough=FLAW - 1):
        if risks.max() == NO_SEED:
            return None
        flawed += int(np.count_nonzero(risks >= FLAW))
        progress.advance(len(risks))
    return flawed
