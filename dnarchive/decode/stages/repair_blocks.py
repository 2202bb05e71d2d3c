"""The outer code: Reed-Solomon fills in missing oligos and corrects wrong ones, and the files' SHA-256 judges it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import starmap

import numpy as np

from dnarchive.codes import reed_solomon
from dnarchive.decode.values.oligos import TRUSTED, OligoTable
from dnarchive.errors import DnarchiveError
from dnarchive.files.extract import verifies
from dnarchive.format.constraints import Constraints
from dnarchive.format.descriptor import Descriptor
from dnarchive.runners.protocol import Distribute

DOUBTED = 2 * TRUSTED  # the outer code may erase an oligo of less confidence


@dataclass(frozen=True)
class BlockUse:
    """How one Reed-Solomon block fared. An erasure uses one parity oligo, and a wrong oligo two."""

    oligos: int
    parity: int
    missing: int
    wrong: int
    repaired: bool

    @property
    def spare(self) -> int:
        return self.parity - self.missing - 2 * self.wrong


@dataclass(frozen=True)
class Repaired:
    data: np.ndarray  # uint8: the container
    known: np.ndarray  # bool for each of its rows
    verified: bool
    wrong: dict[int, np.ndarray]  # for each repaired block, the indices of the oligos that it corrected


def block_uses(descriptor: Descriptor, oligos: OligoTable, wrong: Mapping[int, np.ndarray]) -> tuple[BlockUse, ...]:
    missing = oligos.confidence == 0
    missing = np.pad(missing, (0, -len(missing) % descriptor.blocks)).reshape(-1, descriptor.blocks).sum(axis=0)
    sizes = [len(range(block, descriptor.oligos, descriptor.blocks)) for block in range(descriptor.blocks)]
    return tuple(
        BlockUse(size, descriptor.block_parity(block), int(missing[block]), len(wrong.get(block, ())), block in wrong)
        for block, size in enumerate(sizes)
    )


def repair_container(
    descriptor: Descriptor, oligos: OligoTable, only: Sequence[str], distribute: Distribute
) -> Repaired:
    """Repair the blocks that can be, and verify the files whose names match `only`, or all if it is empty."""
    data = np.zeros((descriptor.data_oligos, descriptor.columns), ">u2")
    known = oligos.confidence[: descriptor.data_oligos] >= TRUSTED
    np.copyto(data, oligos.rows[: descriptor.data_oligos], where=known[:, None])
    repairs, step = {}, descriptor.blocks
    due = [block for block, use in enumerate(block_uses(descriptor, oligos, {})) if use.spare >= 0]
    tasks = ((oligos.rows[one::step], oligos.confidence[one::step], descriptor.block_parity(one)) for one in due)
    for block, (repair, mended) in zip(due, (distribute if step > 1 else starmap)(_repair_block, tasks), strict=True):
        if repair:
            repairs[block], known[block::step], data[block::step] = repair, True, mended
    container = data.reshape(-1).view(np.uint8)
    try:
        verified = verifies(container, descriptor.profile.row_bytes, known, only)
    except DnarchiveError:
        verified = True  # the manifest is read and refused: more oligos would change nothing
    for block in [block for block, repair in repairs.items() if not verified and not repair.checked]:
        # With no parity left to confirm it, the repair may have spread a wrong oligo.
        rows = slice(block, descriptor.data_oligos, descriptor.blocks)
        data[rows], known[rows] = oligos.rows[rows], oligos.confidence[rows] >= TRUSTED
        del repairs[block]
    return Repaired(container, known, verified, {block: block + step * one.wrong for block, one in repairs.items()})


def rebuilt_payloads(descriptor: Descriptor, repaired: Repaired, index: np.ndarray) -> np.ndarray:
    """Of a container that is whole. They are the pool's, unless its writer's constraints ruled out their seeds."""
    rows = np.zeros((descriptor.oligos, descriptor.columns), np.uint16)
    rows[: descriptor.data_oligos] = repaired.data.view(">u2").reshape(-1, descriptor.columns)
    for block in range(descriptor.blocks):
        reed_solomon.encode(rows[block :: descriptor.blocks], descriptor.block_parity(block))
    return descriptor.code.encode(index, rows[index], Constraints().screen(descriptor.length))[0]


def _repair_block(
    rows: np.ndarray, confidence: np.ndarray, parity: int
) -> tuple[reed_solomon.Repair | None, np.ndarray]:
    """Also gives the block's data rows."""
    rows, doubtful = rows.copy(), np.flatnonzero((confidence > 0) & (confidence < DOUBTED))
    doubtful = doubtful[np.argsort(confidence[doubtful], kind="stable")]
    return reed_solomon.repair(rows, confidence > 0, parity, doubtful), rows[: len(rows) - parity]
