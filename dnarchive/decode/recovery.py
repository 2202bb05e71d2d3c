"""One archive on its way back: its oligos, what is learnt of its run, and the outer code."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from dnarchive.codes import reed_solomon
from dnarchive.decode.alone import Decoded, Target
from dnarchive.decode.flanks import FEWEST_READS, Surroundings, far_ends, learn_layouts, surroundings
from dnarchive.decode.found import TRUSTED, Found
from dnarchive.decode.locate import Layout
from dnarchive.decode.scout import Find
from dnarchive.decode.tally import PRIOR_BASES, Tally
from dnarchive.format.descriptor import TAG_LENGTH, Descriptor
from dnarchive.reads.batch import ReadBatch

KEPT_SURROUNDINGS = 96  # the first half of them stays, and the second follows the run
FAR_END_BATCHES, FAR_END_PAYLOADS = 20, 12  # bound the search for the far flank to a few seconds
WELL_SAMPLED = 4000  # reads aligned, after which smaller samples do
DOUBTED = 2 * TRUSTED  # the outer code may erase an oligo of less confidence

# Takes the container's bytes, the size of a row and the rows that are known, and says whether the files verify.
Verifier = Callable[[np.ndarray, int, np.ndarray], bool]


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
class Assembly:
    data: np.ndarray  # uint8: the container
    known: np.ndarray  # bool for each of its rows
    verified: bool
    wrong: dict[int, int]  # for each repaired block, the oligos that it corrected


class Recovery:
    def __init__(self, descriptor: Descriptor, primers: Sequence[str]) -> None:
        self.descriptor = descriptor
        self.found = Found.empty(descriptor)
        self.tally = Tally()
        self._descriptor_tally = Tally()
        self.reads = 0
        self.bases_read: float | None = None  # of a payload, by the usual read that did not decode at once
        self.layouts: tuple[Layout, ...] = (Layout(),)
        self.assembly: Assembly | None = None
        self.given: Target | None = None  # on a worker: what the whole run has taught
        self._primers = primers
        self._surroundings: list[Surroundings] = []
        self._payloads: dict[bytes, np.ndarray] = {}  # of the descriptor
        self._descriptor_reads = self._learnt_from = 0
        self._assembled_from = -1.0

    @property
    def complete(self) -> bool:
        return self.assembly is not None and self.assembly.verified

    @property
    def sample(self) -> int:
        return 128 if self.tally.aligned < WELL_SAMPLED else 4

    def target(self) -> Target:
        return self.given or Target(
            self.descriptor, self.layouts, self.tally.noise(self.rates(PRIOR_BASES)), self.sample
        )

    def rates(self, prior_bases: float = 0.0) -> tuple[float, float, float]:
        """The run's error rates. While only the best reads decode, those of the descriptor tell more of the rest."""
        data, descriptor = self.tally.rates(prior_bases), self._descriptor_tally.rates(prior_bases)
        floor = self._descriptor_tally.least_total_rate()
        return descriptor if self.tally.aligned < self._descriptor_tally.aligned / 4 or sum(data) < floor else data

    def note(self, find: Find) -> None:
        """Take in reads of the descriptor."""
        self._descriptor_reads += len(find.sightings)
        self._payloads[find.payload.tobytes()] = find.payload
        some = Find(find.descriptor, find.payload, find.sightings[: KEPT_SURROUNDINGS // 8])
        if self._descriptor_tally.aligned < WELL_SAMPLED:
            self._descriptor_tally.add(Tally.of(*some.bodies(), offset=TAG_LENGTH))
        self._surroundings += [surroundings(one.read, one.reverse, find.payload) for one in some.sightings]
        del self._surroundings[KEPT_SURROUNDINGS // 2 : -KEPT_SURROUNDINGS // 2]

    def seek_far_flank(self, batches: Iterable[ReadBatch]) -> None:
        """Short reads that show a descriptor's tag never reach its far end, so look for reads of that end."""
        if sum(one.right is not None for one in self._surroundings) >= FEWEST_READS:
            return
        for batch in islice(batches, FAR_END_BATCHES):
            for payload in list(self._payloads.values())[:FAR_END_PAYLOADS]:
                more = far_ends(batch, payload)[: KEPT_SURROUNDINGS // 8]
                self._surroundings += more
                self._descriptor_reads += len(more)
            if sum(one.right is not None for one in self._surroundings) >= KEPT_SURROUNDINGS // 4:
                return

    def learn_layouts(self, always: bool = False) -> None:
        """Learn them anew when the descriptor's reads have doubled."""
        if not self.given and self._descriptor_reads > self._learnt_from * (1 if always else 2):
            self.layouts = learn_layouts(self._surroundings, self._primers)
            self._learnt_from = self._descriptor_reads

    def add(self, decoded: Decoded) -> None:
        self.found.add(decoded.oligos)
        self.found.count_reads(decoded.recognised)
        self.tally.add(decoded.tally)

    def blocks(self) -> tuple[BlockUse, ...]:
        descriptor, wrong = self.descriptor, self.assembly.wrong if self.assembly else {}
        missing = self.found.confidence == 0
        missing = np.pad(missing, (0, -len(missing) % descriptor.blocks)).reshape(-1, descriptor.blocks).sum(axis=0)
        sizes = [len(range(block, descriptor.oligos, descriptor.blocks)) for block in range(descriptor.blocks)]
        return tuple(
            BlockUse(size, descriptor.block_parity(block), int(missing[block]), wrong.get(block, 0), block in wrong)
            for block, size in enumerate(sizes)
        )

    def shortfall(self) -> int:
        """About how many more oligos it takes until every block can be repaired; below 0, how many are spare."""
        return max(block.missing - block.parity for block in self.blocks()) * self.descriptor.blocks

    def assemble(self, verifier: Verifier) -> Assembly:
        """Repair the blocks that can be, and verify the files. Does nothing if nothing has changed."""
        state = float(self.found.confidence.sum(dtype=np.float64))
        if self.assembly is not None and (self.assembly.verified or state == self._assembled_from):
            return self.assembly
        descriptor, self.assembly = self.descriptor, None
        data = np.zeros((descriptor.data_oligos, descriptor.columns), ">u2")
        known = self.found.confidence[: descriptor.data_oligos] >= TRUSTED
        np.copyto(data, self.found.rows[: descriptor.data_oligos], where=known[:, None])
        repairs = {}
        for block, use in enumerate(self.blocks()):
            if use.spare >= 0 and (repair := self._repair(block, data[block :: descriptor.blocks])):
                repairs[block], known[block :: descriptor.blocks] = repair, True
        container = data.reshape(-1).view(np.uint8)
        verified = verifier(container, descriptor.profile.row_bytes, known)
        for block in [block for block, repair in repairs.items() if not verified and not repair.checked]:
            # With no parity left to confirm it, the repair may have spread a wrong oligo.
            rows = slice(block, descriptor.data_oligos, descriptor.blocks)
            data[rows], known[rows] = self.found.rows[rows], self.found.confidence[rows] >= TRUSTED
            del repairs[block]
        wrong = {block: len(repair.wrong) for block, repair in repairs.items()}
        self.assembly, self._assembled_from = Assembly(container, known, verified, wrong), state
        return self.assembly

    def _repair(self, block: int, data: np.ndarray) -> reed_solomon.Repair | None:
        """On success, `data` gets the block's data rows."""
        rows, confidence = (
            column[block :: self.descriptor.blocks].copy() for column in (self.found.rows, self.found.confidence)
        )
        doubtful = np.flatnonzero((confidence > 0) & (confidence < DOUBTED))
        doubtful = doubtful[np.argsort(confidence[doubtful], kind="stable")]
        repair = reed_solomon.repair(rows, confidence > 0, self.descriptor.block_parity(block), doubtful)
        if repair:
            data[:] = rows[: len(data)]
        return repair
