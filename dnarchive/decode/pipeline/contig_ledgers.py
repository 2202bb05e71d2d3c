"""Where the oligos of a pile's contigs go, and what says whether they are enough: the run, or a shard's record."""

from typing import Protocol

import numpy as np

from dnarchive.decode.pipeline.run_step import step_budget
from dnarchive.decode.pipeline.schedule import RepairSchedule, Turn
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.located import ReadModel
from dnarchive.decode.values.oligos import TRUSTED, Oligos
from dnarchive.progress import SILENT, Progress


class Ledger(Protocol):
    model: ReadModel
    progress: Progress
    budget: float  # of one attempt, in prefixes × bases
    shards: int  # of which the pile is one

    def add(self, oligos: Oligos) -> None: ...

    def note_lone_reads(self, share: float) -> None: ...

    def known_payloads(self) -> np.ndarray: ...

    def shortfall(self) -> int: ...

    def is_done(self) -> bool: ...

    def pays(self, gained: int, work: float) -> bool: ...


class TurnLedger:
    def __init__(self, run: RunState, turn: Turn) -> None:
        self.turn, self.archive, self.progress = turn, turn.archive, turn.progress
        self.model, self.budget, self.shards = self.archive.model(), step_budget(self.archive.descriptor), 1
        self.to_the_end = True  # whether the step goes on even when the files verify
        self._run, self._repairs = run, RepairSchedule(self.archive)

    def add(self, oligos: Oligos) -> None:
        self._run.add_from_contigs(self.archive, oligos)

    def note_lone_reads(self, share: float) -> None:
        self.archive.note_lone_reads(share)

    def known_payloads(self) -> np.ndarray:
        return self.archive.known_payloads()[0]

    def shortfall(self) -> int:
        return self.archive.shortfall()

    def is_done(self, eagerly: bool = False) -> bool:
        return not self.to_the_end and self._repairs.try_repair(eagerly)

    def pays(self, gained: int, work: float) -> bool:
        return self.turn.pays(gained, work)


class ShardLedger:
    """A shard cannot tell what the others give, so it does all its work."""

    def __init__(self, model: ReadModel, shards: int) -> None:
        self.model, self.progress, self.shards = model, SILENT, shards
        self.budget = step_budget(model.descriptor) / shards
        self.oligos: list[Oligos] = []
        self.lone_reads: float | None = None

    def add(self, oligos: Oligos) -> None:
        self.oligos.append(oligos)

    def note_lone_reads(self, share: float) -> None:
        self.lone_reads = share

    def known_payloads(self) -> np.ndarray:
        return np.concatenate([part.payloads[part.confidence >= TRUSTED] for part in self.oligos])

    def shortfall(self) -> int:
        return 0

    def is_done(self) -> bool:
        return False

    def pays(self, gained: int, work: float) -> bool:
        return False

    def pass_on(self, ledger: Ledger) -> None:
        for oligos in self.oligos:
            ledger.add(oligos)
        if self.lone_reads is not None:
            ledger.note_lone_reads(self.lone_reads)
