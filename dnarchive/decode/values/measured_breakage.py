"""How broken the molecules of one archive are."""

from dataclasses import dataclass

SHOWN = 0.05  # with a smaller share of broken reads, they count as whole
MOSTLY = 0.5
FEWEST_MEASURED = 20


@dataclass(frozen=True)
class Breakage:
    measured: int  # reads of a sample that were matched to its oligos
    partial: float  # the share of them that cover only part of the payload
    broken: float  # and those of which that is because the molecule ends there
    per_base: float
    lengths: tuple[int, ...]  # about how many of the run's matched reads cover 0, 1, 2, ... bases of the payload

    @property
    def is_shown(self) -> bool:
        return self.measured >= FEWEST_MEASURED and self.broken >= SHOWN

    @property
    def is_mostly_broken(self) -> bool:
        return self.measured >= FEWEST_MEASURED / 4 and self.broken >= MOSTLY

    @property
    def is_partial(self) -> bool:
        return self.measured >= FEWEST_MEASURED and self.partial >= SHOWN

    @property
    def is_whole(self) -> bool:
        return self.measured >= FEWEST_MEASURED and self.partial < SHOWN
