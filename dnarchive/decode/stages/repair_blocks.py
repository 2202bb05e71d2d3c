"""The outer code: Reed-Solomon fills in missing oligos and corrects wrong ones, and the files' SHA-256 judges it.

Twins are two archives with the same descriptor, as two versions of a folder are once in 65,536. Their oligos clash.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, starmap
from typing import NamedTuple

import numpy as np

from dnarchive.codes import reed_solomon
from dnarchive.decode.values.oligos import SURE, TRUSTED, Clashes, OligoTable
from dnarchive.errors import DnarchiveError
from dnarchive.files.extract import matched_patterns, verifies
from dnarchive.format.constraints import Constraints
from dnarchive.format.descriptor import Descriptor
from dnarchive.runners.protocol import Distribute

DOUBTED = 2 * TRUSTED  # the outer code may erase an oligo of less confidence
TWIN_CLASHES, TWIN_SHARE = 4, 0.01  # that show twins: at least so many, and this share of the oligos
NEAR_A_CLASH = 3  # data rows; further off, twins are taken to have the same row
USUAL_CANDIDATES, MOST_CANDIDATES = 16, 48  # seeds of a row that pass. Only tight constraints leave more.
SMALL_BATCH = 1 << 16  # payloads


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
    matched: frozenset[str] = frozenset()  # the patterns of `--only` that match a name in its manifest


class Twin(NamedTuple):
    container: Repaired
    is_found: np.ndarray  # bool for each oligo


def block_uses(descriptor: Descriptor, missing: np.ndarray, wrong: Mapping[int, np.ndarray]) -> tuple[BlockUse, ...]:
    """`missing` is a mask of the oligos."""
    lacks = np.pad(missing, (0, -len(missing) % descriptor.blocks)).reshape(-1, descriptor.blocks).T.copy()
    missing = np.array([np.count_nonzero(block) for block in lacks])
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
    due = [block for block, use in enumerate(block_uses(descriptor, oligos.confidence == 0, {})) if use.spare >= 0]
    tasks = ((oligos.rows[one::step], oligos.confidence[one::step], descriptor.block_parity(one)) for one in due)
    for block, (repair, mended) in zip(due, (distribute if step > 1 else starmap)(_repair_block, tasks), strict=True):
        if repair:
            repairs[block], known[block::step], data[block::step] = repair, True, mended
    container = data.reshape(-1).view(np.uint8)
    try:
        verified = verifies(container, descriptor.profile.row_bytes, known, only)
        matched = matched_patterns(container, descriptor.profile.row_bytes, known, only)
    except DnarchiveError:
        verified, matched = True, frozenset(only)  # the manifest is refused: more oligos would change nothing
    for block in [block for block, repair in repairs.items() if not verified and not repair.checked]:
        # With no parity left to confirm it, the repair may have spread a wrong oligo.
        rows = slice(block, descriptor.data_oligos, descriptor.blocks)
        data[rows], known[rows] = oligos.rows[rows], oligos.confidence[rows] >= TRUSTED
        del repairs[block]
    wrong = {block: block + step * one.wrong for block, one in repairs.items()}
    return Repaired(container, known, verified, wrong, matched)


def show_twins(descriptor: Descriptor, clashes: Clashes) -> bool:
    """A decoder's error changes a column or two. Twins' parity rows differ throughout."""
    are_wide = 2 * (clashes.rows[:, 0] != clashes.rows[:, 1]).sum(axis=1) > descriptor.columns
    least = max(min(TWIN_CLASHES, descriptor.parity_oligos), TWIN_SHARE * descriptor.oligos, 1)
    return bool(np.count_nonzero(are_wide) >= least)


def repair_twins(
    descriptor: Descriptor, oligos: OligoTable, clashes: Clashes, only: Sequence[str], distribute: Distribute
) -> tuple[Twin, Twin]:
    """One has most of the table, or is solved for. What differs from it is then the other's."""
    rows, others, is_found = oligos.rows.copy(), oligos.rows.copy(), oligos.confidence > 0
    rows[clashes.indices], others[clashes.indices] = clashes.rows[:, 0], clashes.rows[:, 1]
    has_clash = np.isin(np.arange(descriptor.oligos), clashes.indices)

    def repaired(own: np.ndarray, confidence: np.ndarray, only: Sequence[str] = ()) -> Repaired:
        return repair_container(descriptor, oligos._replace(rows=own, confidence=confidence), only, distribute)

    first = repaired(oligos.rows, oligos.confidence)
    if not first.verified and descriptor.blocks == 1:
        chosen, known = rows.copy(), has_clash | (_seem_shared(descriptor, has_clash) & (oligos.confidence >= SURE))
        if (is_set := reed_solomon.choose_rows(chosen, others, known, descriptor.parity_oligos)) is not None:
            first = repaired(chosen, is_set * DOUBTED)
    if not (first.verified and first.known.all()):
        return Twin(first, is_found), Twin(repaired(rows, 0 * oligos.confidence), has_clash)
    true = all_rows(descriptor, first)
    is_first = (rows == true).all(axis=1)
    of_first = is_found & (is_first | (others == true).all(axis=1))
    differs = has_clash | (is_found & ~is_first)
    of_second = differs | (is_found & _seem_shared(descriptor, differs))
    second = np.where(is_first[:, None], others, rows)
    return (
        Twin(repaired(true, np.full(len(true), DOUBTED), only), of_first),
        Twin(repaired(second, of_second * np.where(has_clash, DOUBTED, TRUSTED), only), of_second),
    )


def _seem_shared(descriptor: Descriptor, differs: np.ndarray) -> np.ndarray:
    """Twins differ in stretches of their data, and in all their parity."""
    is_near = np.convolve(differs, np.ones(2 * NEAR_A_CLASH + 1))[NEAR_A_CLASH:-NEAR_A_CLASH] > 0
    return ~is_near & (np.arange(len(differs)) < descriptor.data_oligos)


def possible_payloads(
    descriptor: Descriptor, repaired: Repaired, index: np.ndarray, constraints: Constraints
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Those that a writer may have given these rows of a whole container, with their indices.

    They come in batches of about the pool's size, so that they need no more memory than its own payloads do.
    """
    rows, screen = all_rows(descriptor, repaired)[index], constraints.screen(descriptor.length)
    step = max(descriptor.oligos, SMALL_BATCH) // USUAL_CANDIDATES
    for start in range(0, len(index), step):
        own = index[start : start + step]
        rounds = islice(descriptor.code.encodings(own, rows[start : start + step], screen), MOST_CANDIDATES)
        if found := [(own[passed], payloads[passed]) for payloads, passed in rounds]:
            yield np.concatenate([part for part, _ in found]), np.concatenate([part for _, part in found])


def all_rows(descriptor: Descriptor, repaired: Repaired) -> np.ndarray:
    rows = np.zeros((descriptor.oligos, descriptor.columns), np.uint16)
    rows[: descriptor.data_oligos] = repaired.data.view(">u2").reshape(-1, descriptor.columns)
    for block in range(descriptor.blocks):
        reed_solomon.encode(rows[block :: descriptor.blocks], descriptor.block_parity(block))
    return rows


def _repair_block(
    rows: np.ndarray, confidence: np.ndarray, parity: int
) -> tuple[reed_solomon.Repair | None, np.ndarray]:
    """Also gives the block's data rows."""
    rows, doubtful = rows.copy(), np.flatnonzero((confidence > 0) & (confidence < DOUBTED))
    doubtful = doubtful[np.argsort(confidence[doubtful], kind="stable")]
    return reed_solomon.repair(rows, confidence > 0, parity, doubtful, fills_parity=False), rows[: len(rows) - parity]
