"""GC shares, runs of one base and hazards, counted over many batches of sequences."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from dnarchive.bases import BASE_MASK, LETTERS, UNKNOWN
from dnarchive.format.hazards import AT_RISK, LONG_STEM, WINDOW, WINDOW_GC, Hazards, traits_of
from dnarchive.reads.batch import ReadBatch


@dataclass(frozen=True)
class Composition:
    """Ambiguous letters count neither for GC nor in runs."""

    sequences: int
    shortest: int
    longest: int
    least_gc: float
    mean_gc: float
    most_gc: float
    gc_histogram: dict[int, int]  # sequences, by their GC in whole percent
    longest_run: int
    runs: dict[int, int]  # runs of one base, by their length


@dataclass(frozen=True)
class HazardCounts:
    """Oligos, primers included, that have each trait."""

    fold_back: int = 0  # a score over 1
    quadruplexes: int = 0
    hairpins: int = 0
    extreme_windows: int = 0
    highest_fold_back: float = 0.0  # the score of the worst oligo

    def with_payloads(self, payloads: np.ndarray, hazards: Hazards) -> "HazardCounts":
        traits = traits_of(payloads, hazards)
        have = traits.fold_back > AT_RISK, traits.quadruplexes, traits.hairpins, traits.extreme_windows
        fold_back, quadruplexes, hairpins, windows = (int(np.count_nonzero(own)) for own in have)
        return self + HazardCounts(fold_back, quadruplexes, hairpins, windows, float(traits.fold_back.max(initial=0)))

    def __add__(self, other: "HazardCounts") -> "HazardCounts":
        return HazardCounts(
            self.fold_back + other.fold_back,
            self.quadruplexes + other.quadruplexes,
            self.hairpins + other.hairpins,
            self.extreme_windows + other.extreme_windows,
            max(self.highest_fold_back, other.highest_fold_back),
        )

    def facts(self, has_primers: bool) -> list[tuple[str, str]]:
        def oligos(count: int, trait: str) -> str:
            return f"{count:,} oligos have {trait}" if count > 1 else f"{'one' if count else 'no'} oligo has {trait}"

        folds = oligos(self.fold_back, f"a score over {AT_RISK:g}, which may cost reads in a long PCR")
        folds += f"; the highest is {self.highest_fold_back:,.2f}"
        low, high = WINDOW_GC
        return [
            ("Fold-back", folds if has_primers else "not scored, since there are no primers"),
            ("G-quadruplexes", oligos(self.quadruplexes, "the motif, on either strand")),
            ("Hairpins", oligos(self.hairpins, f"a stem of {LONG_STEM} or more pairs with an arm in the payload")),
            ("GC windows", oligos(self.extreme_windows, f"{WINDOW} nt outside {100 * low:.0f}–{high:.0%} GC")),
        ]


class CompositionCounter:
    def __init__(self) -> None:
        self._lengths: Counter[int] = Counter()
        self._gc: Counter[float] = Counter()
        self._runs: Counter[int] = Counter()

    def add(self, batch: ReadBatch) -> None:
        """No sequence may be empty."""
        if not len(batch):
            return
        codes, starts = batch.symbols & BASE_MASK, batch.offsets[:-1]
        strong = np.add.reduceat((codes == LETTERS.index("C")) | (codes == LETTERS.index("G")), starts, dtype=np.int32)
        known = np.add.reduceat(codes < UNKNOWN, starts, dtype=np.int32)
        opens = np.concatenate([[True], codes[1:] != codes[:-1]])
        opens[starts] = True
        runs = np.diff(np.flatnonzero(opens), append=len(codes))[codes[opens] < UNKNOWN]
        self._lengths.update(_counted(np.diff(batch.offsets)))
        self._gc.update(_counted(strong[known > 0] / known[known > 0]))
        self._runs.update(_counted(runs))

    def result(self) -> Composition | None:
        """None if no base was seen."""
        if not self._gc:
            return None
        histogram: Counter[int] = Counter()
        for share, count in sorted(self._gc.items()):
            histogram[round(100 * share)] += count
        return Composition(
            sequences=self._lengths.total(),
            shortest=min(self._lengths),
            longest=max(self._lengths),
            least_gc=min(self._gc),
            mean_gc=sum(share * count for share, count in self._gc.items()) / self._gc.total(),
            most_gc=max(self._gc),
            gc_histogram=dict(histogram),
            longest_run=max(self._runs),
            runs=dict(sorted(self._runs.items())),
        )


def _counted(values: np.ndarray) -> dict:
    distinct, counts = np.unique(values, return_counts=True)
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))
