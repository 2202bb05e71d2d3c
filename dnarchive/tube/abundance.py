"""Tell the oligos that a tube has lost from those that a run has missed by chance.

Some share of the oligos is taken to be absent, and the others' abundance to follow a gamma distribution, as in the
simulator. Both are fitted to how many oligos have each number of reads.
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from dnarchive.decode.values.error_counts import jackpot_limit

NEARLY_LOST = 0.1  # of the mean abundance; a rarer oligo counts as lost
# A run tells loss from chance if it misses at most this share of the pool by chance, or this share of what it misses.
FEW_BY_CHANCE, MOSTLY_LOST = 0.02, 0.14
WIDE_SPREAD = 0.7  # a shallow run hides the spread, so the advice to read deeper allows for this one
PLAUSIBLE = 3.0  # nats below the best fit
CLEAR_DROPOUT = 2.0  # nats by which dropout must improve the fit
MOST_WEIGHT = 20_000  # oligos; with more, the model's own error matters more than chance does
_SPREADS = np.concatenate([[0.02], np.arange(0.1, 1.2, 0.02), np.arange(1.2, 3.01, 0.1)])
_DROPOUT_STEPS = np.linspace(0, 1, 81)  # of the share of the oligos with no read


@dataclass(frozen=True)
class Abundance:
    depth: float  # over all the oligos
    spread: float  # of those that are there: standard deviation ÷ mean
    dropout: float
    missing: float = 0.0  # the share with no read
    lost_range: tuple[float, float] = (0.0, 1.0)  # what `lost` may be

    @staticmethod
    def of(counts: np.ndarray) -> "Abundance":
        """From the reads of each oligo. A jackpot counts as a well-read oligo."""
        if not counts.any():
            return Abundance(0.0, 0.0, 0.0, 1.0)
        counts = np.minimum(counts, jackpot_limit(counts, max(int(np.count_nonzero(counts)), 1)))
        reads, oligos = np.unique(counts[counts > 0], return_counts=True)
        depth, missing = float(counts.mean()), float(np.mean(counts == 0))
        dropouts, shapes = missing * _DROPOUT_STEPS, _SPREADS[:, None] ** -2
        means = depth / (1 - dropouts)
        log_none = -shapes * np.log1p(means / shapes)
        ways = [
            sum(n * (math.lgamma(r + k) - math.lgamma(k)) for r, n in zip(reads, oligos, strict=True))
            for k in shapes[:, 0]
        ]
        fits = np.array(ways)[:, None] + oligos.sum() * (log_none + np.log1p(-dropouts))
        fits += (reads @ oligos) * np.log(means / (means + shapes))
        fits += (len(counts) - oligos.sum()) * np.log(np.maximum(dropouts + (1 - dropouts) * np.exp(log_none), 1e-300))
        fits *= min(1, MOST_WEIGHT / len(counts))
        chosen = fits if fits.max() - fits[:, 0].max() > CLEAR_DROPOUT else fits[:, :1]
        spread, dropout = np.unravel_index(chosen.argmax(), chosen.shape)
        lost = [lost_share(_SPREADS[s], dropouts[d]) for s, d in np.argwhere(fits >= fits.max() - PLAUSIBLE)]
        return Abundance(depth, float(_SPREADS[spread]), float(dropouts[dropout]), missing, (min(lost), max(lost)))

    @property
    def lost(self) -> float:
        """The share of the oligos that are absent or nearly so."""
        return lost_share(self.spread, self.dropout)

    @property
    def missed_by_chance(self) -> float:
        """The share of the oligos that have no read, although they are not lost."""
        if not self.depth:
            return 1.0
        shape = self.spread**-2
        return (1 - self.dropout) * (1 + self._mean / shape) ** -shape * (1 - self._chance_of_being_rare(0))

    @property
    def is_shallow(self) -> bool:
        return self.missed_by_chance > max(FEW_BY_CHANCE, MOSTLY_LOST * self.missing)

    @property
    def few_reads(self) -> int:
        """The most reads with which an oligo is more likely nearly lost than not, or 0."""
        rare = (
            reads for reads in range(int(NEARLY_LOST * self._mean), 0, -1) if self._chance_of_being_rare(reads) > 0.5
        )
        return next(rare, 0)

    def growth_to_tell(self) -> float:
        """Times the run's reads, after which it is no longer shallow."""
        wide, growth = replace(self, spread=max(self.spread, WIDE_SPREAD), dropout=0.0), 1.5
        while replace(wide, depth=growth * max(self.depth, 1e-3)).missed_by_chance > 0.7 * FEW_BY_CHANCE:
            growth *= 1.05
        return growth

    @property
    def _mean(self) -> float:
        return self.depth / (1 - self.dropout)

    def _chance_of_being_rare(self, reads: int) -> float:
        return _gamma_below(NEARLY_LOST * (self.spread**-2 + self._mean), self.spread**-2 + reads)


def lost_share(spread: float, dropout: float) -> float:
    shape = max(spread, _SPREADS[0]) ** -2
    return float(dropout + (1 - dropout) * _gamma_below(NEARLY_LOST * shape, shape))


def _gamma_below(limit: float, shape: float) -> float:
    """The distribution function at unit scale: by its series, or far out by Wilson and Hilferty's cube root."""
    if limit > 30:
        return NormalDist(1 - 1 / (9 * shape), (9 * shape) ** -0.5).cdf((limit / shape) ** (1 / 3))
    terms = np.cumprod(limit / (shape + np.arange(1, 120)))
    return min(1.0, math.exp(shape * math.log(limit) - limit - math.lgamma(shape + 1)) * (1 + float(terms.sum())))
