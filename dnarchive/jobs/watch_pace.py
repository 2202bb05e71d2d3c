"""How a watch spends its time. Only its pauses count, so that slow decoding is not taken for a quiet sequencer."""

from time import sleep

SHORTEST_PAUSE, LONGEST_PAUSE = 0.2, 10.0  # seconds between two looks
PAUSE_SHARE = 0.01  # of the time watched so far
LOOKING_SHARE = 0.004  # of a core, at most, however many files there are
GATHERED_SHARE = 0.03  # of the reads so far. Fewer wait for more, since each batch has a fixed cost,
GATHERING_SHARE = 0.05  # but only for this share of the time so far
LEAST_PATIENCE = 10.0  # seconds without a read, after which no more are expected,
PATIENCE = 2.0  # or so many times the longest wait so far
SETTLING, SETTLING_UNFINISHED = 1.0, 10.0  # seconds without a change, since a copy may bring the summary too soon


class Pace:
    def __init__(self) -> None:
        self.age = 0.0
        self._changed_at = self._batch_at = self._longest_wait = 0.0
        self._reads_at: float | None = None

    def pause(self, look_seconds: float) -> None:
        """`look_seconds` is the processor's time for a look that finds nothing."""
        seconds = max(min(PAUSE_SHARE * self.age, LONGEST_PAUSE), SHORTEST_PAUSE, look_seconds / LOOKING_SHARE)
        sleep(seconds)
        self.age += seconds

    def note_change(self) -> None:
        self._changed_at = self.age

    def has_settled(self, has_unfinished_files: bool) -> bool:
        return self.age - self._changed_at >= (SETTLING_UNFINISHED if has_unfinished_files else SETTLING)

    def note_reads(self) -> None:
        if self._reads_at is not None:
            self._longest_wait = max(self._longest_wait, self.age - self._reads_at)
        self._reads_at = self.age

    @property
    def is_quiet(self) -> bool:
        return self.age - (self._reads_at or 0) >= max(LEAST_PATIENCE, PATIENCE * self._longest_wait)

    def note_batch(self) -> None:
        self._batch_at = self.age

    def is_batch_due(self, gathered: int, total: int) -> bool:
        return gathered >= GATHERED_SHARE * total or self.age - self._batch_at >= GATHERING_SHARE * self.age
