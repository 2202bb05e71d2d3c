"""What a restore tells of broken molecules, as plain data and in words."""

from dataclasses import dataclass

import numpy as np

from dnarchive.bases import LETTERS, to_letters
from dnarchive.decode.state.run_sample import RunSample
from dnarchive.decode.values.measured_breakage import Breakage

_SHORTEST_TAIL = 3  # less is a bias in where strands break


@dataclass(frozen=True)
class FragmentSummary:
    """Estimated from a sample of the reads that are matched to an oligo. Lengths count payload bases alone."""

    broken: float  # the share of the reads whose molecule ends inside the payload
    breaks_per_base: float  # from the longer fragments, since a library loses the short ones
    mean_length: float
    quartiles: tuple[int, int, int]
    lengths: tuple[int, ...]  # how many reads cover 0, 1, 2, ... bases
    adapters: tuple[str, ...]  # the fixed sequences that were trimmed, primers included, each on either strand
    tails: tuple[str, ...]  # the letters of each kind of tail that was trimmed, such as "CT"
    spacer: int  # the most random bases, such as a UMI, that were trimmed from an end

    def describe_lengths(self) -> str:
        low, median, high = self.quartiles
        return f"{self.broken:.0%} of the reads; median {median} payload bases, middle half {low} to {high}"

    def describe_breaks(self) -> str:
        if not self.breaks_per_base:
            return "none in the longer reads"
        return f"{self.breaks_per_base:.2g} per base, or one in {1 / self.breaks_per_base:,.0f} bases"

    def describe_trimmed(self) -> str:
        tails = [f"tails of {' and '.join(letters)}" for letters in self.tails]
        return ", ".join(
            ["primers or adapters"] * bool(self.adapters) + tails + [f"{self.spacer} random bases"] * bool(self.spacer)
        )


def fragment_summary(breakage: Breakage | None, sample: RunSample) -> FragmentSummary | None:
    if breakage is None or not breakage.is_shown:
        return None
    kit, total = sample.trimmed().kit, np.cumsum(breakage.lengths)
    low, median, high = np.searchsorted(total, total[-1] * np.array([0.25, 0.5, 0.75])).tolist()
    masks = kit.tails.letters[kit.tails.trims.max(axis=1) >= _SHORTEST_TAIL].tolist()
    return FragmentSummary(
        broken=breakage.broken,
        breaks_per_base=breakage.per_base,
        mean_length=float(np.average(np.arange(len(total)), weights=breakage.lengths)),
        quartiles=(low, median, high),
        lengths=breakage.lengths,
        adapters=tuple(map(to_letters, kit.adapters)),
        tails=tuple(
            dict.fromkeys("".join(one for base, one in enumerate(LETTERS) if mask >> base & 1) for mask in masks)
        ),
        spacer=max(kit.spacers),
    )
