"""What makes an oligo hard to amplify or to synthesise, and the one number by which a writer ranks a row's seeds.

Unlike a constraint, a hazard rules out no payload, and no reader relies on it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dnarchive.bases import reverse_complement, to_codes
from dnarchive.jit import i64, inline, kernel, u32, u64

QUADRUPLEX_RUN, QUADRUPLEX_LOOP = 3, 7  # four runs of so many G, with up to so many bases between them
LONG_STEM = 12  # base pairs of a hairpin
SHORTEST_LOOP = 3
WINDOW = 50
WINDOW_GC = (0.25, 0.75)

AT_RISK = 1.0  # an oligo with a higher fold-back score may well vanish in a long PCR
UNIT = 1 << 30  # a fold-back score of 1. Whole numbers make every processor choose the same seeds.
FLAW = 1 << 48  # in a risk, one flaw outweighs any fold-back score
STEM = 7  # bases that are looked up at once; a longer stem counts as several that overlap
_STRENGTH_UNIT = 1 << 6
_HALF_STEM = (1 << LONG_STEM) - 1  # a mask
_LEAST_GC, _MOST_GC = math.ceil(WINDOW_GC[0] * WINDOW), int(WINDOW_GC[1] * WINDOW)


class StemWeights(NamedTuple):
    """A stem between a primer site and the payload has the strength scale × e^(the sum of its weights)."""

    strong: float  # for each G or C
    weak: float  # for each A or T
    overhang: float  # for each base between the stem and the strand's end
    scale: float = 0.3  # at which a ninth of all random payloads score over 1 with the default primers


# Fitted to the pool GCall of Gimpel et al. 2025, by `python -m benchmarks amplification`.
FITTED = StemWeights(1.36, 1.24, -0.3)
# A stem that takes in the strand's last base can be extended. It counts once more, by its hydrogen bonds.
END_STEM = StemWeights(2.0, 1.0, -math.inf, 0.3)


class Hazards(NamedTuple):
    """What the kernels need to judge payloads of one length between two primer sites. It serves one thread."""

    strengths: np.ndarray  # int32 (2, 4 ** STEM): of the stems that these bases make with the site, on each strand
    nearness: np.ndarray  # int32 (2, L): 1 / d² for the bases that end here, if d lie before them on their strand
    oligo: np.ndarray  # uint8: the sites, with room for a payload between them
    start: int  # of that payload
    stretches: np.ndarray  # uint32: room for the LONG_STEM bases that end at each place
    is_seen: np.ndarray  # bool: room for a mark on the last half of each of those

    @staticmethod
    def of(left: str, right: str, length: int, terms: tuple[StemWeights, ...] = (FITTED, END_STEM)) -> "Hazards":
        """An end with no primer site gets adapters that we do not know, so it adds nothing to the score."""
        starts = np.arange(length) - (STEM - 1)
        distances = np.maximum(np.add.outer([len(left), len(right)], starts), STEM)
        nearness = (UNIT // _STRENGTH_UNIT // distances**2 * (starts >= 0)).astype(np.int32)
        oligo = to_codes(left + "A" * length + right) & 3
        room = np.zeros(len(oligo), u32), np.zeros(_HALF_STEM + 1, np.bool_)
        return Hazards(_strengths(left, right, terms), nearness, oligo, len(left), *room)


class Traits(NamedTuple):
    """Of each of some oligos. The last three are its flaws."""

    fold_back: np.ndarray
    quadruplexes: np.ndarray  # places at which a G-quadruplex motif ends, on either strand
    hairpins: np.ndarray  # stretches of LONG_STEM bases that can pair with an earlier one
    extreme_windows: np.ndarray  # of WINDOW bases, outside WINDOW_GC

    @property
    def flaws(self) -> np.ndarray:
        return self.quadruplexes + self.hairpins + self.extreme_windows

    @property
    def risk(self) -> np.ndarray:
        """What the writer keeps low."""
        return self.fold_back + self.flaws * (FLAW / UNIT)


def traits_of(payloads: np.ndarray, hazards: Hazards) -> Traits:
    found = np.empty((len(Traits._fields), len(payloads)), np.int64)
    _judge(np.ascontiguousarray(payloads), hazards, found)
    return Traits(found[0] / UNIT, *found[1:])


@lru_cache(maxsize=16)
def _strengths(left: str, right: str, terms: tuple[StemWeights, ...]) -> np.ndarray:
    """By the number of STEM bases, whose first is in the lowest bits. The right site is the other strand's left."""
    sites = to_codes(left) & 3, reverse_complement(to_codes(right) & 3)
    totals = [sum(_stems(site, weights) for weights in terms) for site in sites]
    return np.round(np.array(totals) * _STRENGTH_UNIT).astype(np.int32)


def _stems(site: np.ndarray, weights: StemWeights) -> np.ndarray:
    """For each STEM bases, the summed strength of the stems of two or more pairs that start at their first."""
    totals = np.zeros(4**STEM)
    for inner in range(len(site)):
        partner, bonds, shorter = 0, 0.0, 0.0
        for pair, base in enumerate(site[inner::-1][:STEM].tolist()):
            partner |= 3 - base << 2 * pair
            bonds += weights.strong if base in (1, 2) else weights.weak
            strength = math.exp(bonds) * math.exp(weights.overhang) ** (inner - pair) * (pair > 0)
            totals[partner :: 4 ** (pair + 1)] += strength - shorter  # a stem counts at its full length alone
            shorter = strength
    return weights.scale * totals


@inline
def fold_back(payload: np.ndarray, hazards: Hazards, enough: int) -> int:
    """The sum, over all stems between a primer site and the payload, of strength / d². It counts in UNIT.

    It works inwards from both ends, and stops once it is past `enough`.
    """
    strengths, nearness, last = hazards.strengths, hazards.nearness, len(payload) - 1
    own = other = u64(0)
    total = 0
    for at in range(len(payload)):
        own = own >> u64(2) | u64(payload[u64(at)]) << u64(2 * STEM - 2)
        other = other >> u64(2) | u64(payload[u64(last - at)] ^ 3) << u64(2 * STEM - 2)
        total += i64(strengths[0, own]) * nearness[0, u64(at)] + i64(strengths[1, other]) * nearness[1, u64(at)]
        if total > enough:
            break
    return total


@kernel
def flaws_of(payload: np.ndarray, hazards: Hazards) -> int:
    oligo = hazards.oligo
    _put_between_sites(payload, hazards)
    return _quadruplexes(oligo, 1) + _quadruplexes(oligo, 2) + _hairpins(hazards, len(payload)) + _windows(oligo)


@kernel
def _judge(payloads: np.ndarray, hazards: Hazards, found: np.ndarray) -> None:
    oligo = hazards.oligo
    for number in range(len(payloads)):
        _put_between_sites(payloads[number], hazards)
        found[0, number] = fold_back(payloads[number], hazards, FLAW)
        found[1, number] = _quadruplexes(oligo, 1) + _quadruplexes(oligo, 2)
        found[2, number] = _hairpins(hazards, payloads.shape[1])
        found[3, number] = _windows(oligo)


@inline
def _put_between_sites(payload: np.ndarray, hazards: Hazards) -> None:
    for at in range(len(payload)):
        hazards.oligo[u64(hazards.start + at)] = payload[at]


@kernel
def _quadruplexes(oligo: np.ndarray, base: int) -> int:
    """Bit i of `one`, `two` and `three` says that so many runs, spaced as in the motif, ended i bases ago."""
    one = two = three = run = found = 0
    for at in range(len(oligo)):
        one, two, three = one << 1, two << 1, three << 1
        run = (run + 1) & -i64(oligo[at] == base)
        if run >= QUADRUPLEX_RUN:
            in_reach = (2 << min(run + QUADRUPLEX_LOOP, 61)) - (2 << QUADRUPLEX_RUN)
            found += (three & in_reach) != 0
            three |= (two & in_reach) != 0
            two |= (one & in_reach) != 0
            one |= 1
    return found


@kernel
def _hairpins(hazards: Hazards, length: int) -> int:
    """One arm must lie mostly in the payload: no seed helps if two sites pair, as the default ones do."""
    oligo, stretches, first = hazards.oligo, hazards.stretches, hazards.start + LONG_STEM // 2
    is_seen = hazards.is_seen
    is_seen[:] = False
    forward = backward = found = 0
    for at in range(len(oligo)):
        forward = (forward << 2 | oligo[at]) & (1 << 2 * LONG_STEM) - 1
        backward = backward >> 2 | (3 - i64(oligo[at])) << 2 * LONG_STEM - 2
        stretches[at] = forward
        if is_seen[u64(backward & _HALF_STEM)]:
            low, high = LONG_STEM - 1, at - LONG_STEM - SHORTEST_LOOP + 1
            if not first <= at < first + length - 1:
                low, high = max(low, first), min(high, first + length - 1)
            pairs = False
            for earlier in range(low, high):
                pairs |= stretches[u64(earlier)] == u32(backward)
            found += pairs
        is_seen[u64(forward & _HALF_STEM)] = True
    return found


@kernel
def _windows(oligo: np.ndarray) -> int:
    strong = found = 0
    for at in range(len(oligo)):
        strong += (oligo[at] ^ oligo[at] >> 1) & 1
        if at >= WINDOW - 1:
            found += not _LEAST_GC <= strong <= _MOST_GC
            leaving = oligo[u64(at - WINDOW + 1)]
            strong -= (leaving ^ leaving >> 1) & 1
    return found
