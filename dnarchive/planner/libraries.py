"""How many more reads a failed run of whole molecules needs, judged by how its reads fall on the oligos found.

An uneven library needs many more, and one that has lost too many oligos is past help. A shallow run shows little of
either. So every kind of library is weighed by how usual it is and how well it fits, and nearly all must get enough.
"""

import math
from functools import cache

import numpy as np

from dnarchive.format.descriptor import Descriptor
from dnarchive.planner.model import KNOWN_OLIGOS, MOST_DEPTH

# How usual each spread of coverage and each dropout is taken to be. The public runs have spreads near 0.6.
SPREADS = {0.1: 15, 0.3: 20, 0.5: 25, 0.7: 15, 0.9: 9, 1.1: 6, 1.3: 4, 1.5: 3, 1.8: 2, 2.2: 1}
DROPOUTS = {0.0: 65, 0.04: 12, 0.08: 7, 0.12: 4, 0.17: 3, 0.22: 2.5, 0.27: 2, 0.32: 1.5, 0.38: 1.2, 0.46: 1, 0.6: 0.8}
ENOUGH = 0.9  # of the libraries that more reads can save
HOPELESS = 0.25  # if this share cannot be saved, no number is named
SURE = 2.0  # standard deviations, of the oligos that the further reads give
LEAST_MATCHED = 0.1  # of a pool's reads, to the oligos found
SURELY_DECODED = 0.9
_DEPTHS = np.geomspace(0.005, MOST_DEPTH, 330)
_ABUNDANCES = np.geomspace(1e-5, 60, 120)  # of an oligo, against the mean


@cache
def _coverages(reads: int) -> np.ndarray:
    """At [shape, depth, r]: the chance of r reads, or in the last of any more. Shapes are gamma, then log-normal."""
    spreads, logs = np.array([*SPREADS])[:, None], np.log(_ABUNDANCES)
    shape, variance = spreads**-2, np.log1p(spreads**2)
    densities = np.concatenate([shape * (logs - _ABUNDANCES + 1), -((logs + variance / 2) ** 2) / (2 * variance)])
    shares = np.exp(densities) / np.exp(densities).sum(axis=1, keepdims=True)
    means, counts = (_DEPTHS[:, None] * _ABUNDANCES)[..., None], np.arange(reads)
    poisson = np.exp(counts * np.log(means) - means - np.cumsum(np.log(np.maximum(counts, 1))))
    chances = np.einsum("sa,dar->sdr", shares, poisson, optimize=True)
    chances[..., -1] = 1 - chances[..., :-1].sum(axis=2)
    return chances.clip(0)


def growth_needed(layout: Descriptor, coverage: np.ndarray, decoding: np.ndarray, most_depth: float) -> float | None:
    """Times the run's reads. None if too many of the likely libraries would never give enough oligos.

    `coverage` holds the reads of each oligo found. `decoding` is the chance that 0, 1, 2, ... reads give an oligo.
    """
    found, needed = max(len(coverage), 0.5) / layout.oligos, layout.data_oligos / layout.oligos
    variance = (1 - needed) * max(needed - found, 0.02) / (1 - min(found, needed)) / min(layout.oligos, KNOWN_OLIGOS)
    wanted, yields = max(found, needed) + SURE * math.sqrt(variance), _coverages(len(decoding)) @ decoding

    def depths_for(share: float) -> np.ndarray:
        """By dropout and shape."""
        return np.ravel(
            [[np.interp(share / (1 - lost), own, _DEPTHS, right=np.inf) for own in yields] for lost in DROPOUTS]
        )

    growths = depths_for(wanted) / np.minimum(depths_for(found), MOST_DEPTH)
    fits = np.ravel([_fits(layout, coverage, decoding, most_depth, 1 - lost) for lost in DROPOUTS])
    weights = np.exp(fits - fits.max()) * np.outer([*DROPOUTS.values()], 2 * [*SPREADS.values()]).ravel()
    hopeful, order = weights[np.isfinite(growths)].sum(), np.argsort(growths)
    if hopeful < (1 - HOPELESS) * weights.sum():
        return None
    return float(growths[order][np.searchsorted(np.cumsum(weights[order]), ENOUGH * hopeful)])


def _fits(layout: Descriptor, coverage: np.ndarray, decoding: np.ndarray, most_depth: float, kept: float) -> np.ndarray:
    """The log-likelihood of each shape, at its best depth. Oligos with too few reads to decode surely are one class."""
    fewest = int(np.argmax(np.append(decoding[:-1] >= SURELY_DECODED, True)))
    fewest += fewest > 2  # so noisy a run is given up before its small groups are all found and searched
    counted = np.bincount(np.clip(coverage, 1, len(decoding) - 1), minlength=len(decoding))[fewest:]
    # Reads are not matched as surely as the model has it, so neither a large pool nor noise may make it too sure.
    seen = np.append(layout.oligos - counted.sum(), counted) * min(1, KNOWN_OLIGOS / layout.oligos) / max(1, fewest - 2)
    matched = max(coverage.sum(), 1) / layout.oligos
    low, high = np.searchsorted(
        _DEPTHS, np.array([matched, min(max(most_depth, matched), matched / LEAST_MATCHED)]) / kept
    )
    chances = kept * _coverages(len(decoding))[:, max(low - 1, 0) : high + 1, fewest:]
    chances = np.concatenate([1 - chances.sum(axis=2, keepdims=True), chances], axis=2)
    return (np.log(chances.clip(1e-12)) @ seen).max(axis=1)
