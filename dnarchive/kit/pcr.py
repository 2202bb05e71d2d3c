"""How to amplify a pool: the primers to order, and a PCR to start from. All of it is calculated, and none was run."""

import math
from dataclasses import dataclass

from dnarchive.lab.primers import P5, P7, TRUSEQ, Primers, melting_temperature

# A usual PCR, as Biopython's nearest-neighbour model takes it: salts and dNTPs in mM, and the primer in nM.
BUFFER = {"Na": 0, "K": 50, "Tris": 10, "Mg": 1.5, "dNTPs": 0.8, "dnac1": 500, "dnac2": 0}
BELOW_MELTING = 5  # °C, the usual rule
EXTENSION_CELSIUS = 72
EFFICIENCY = 0.9  # of the strands that a cycle copies
WANTED_NANOGRAMS = 500  # short of a 50 µl reaction's plateau, at which the oligos of a pool start to recombine
FEWEST_CYCLES = 4
INDEX_CYCLES = 8


@dataclass(frozen=True)
class OrderedPrimer:
    name: str
    tail: str  # at the 5' end; [i5] and [i7] stand for the sample's indexes
    site: str  # the part that binds

    @property
    def sequence(self) -> str:
        return self.tail + self.site


@dataclass(frozen=True)
class Amplification:
    nanograms: float  # of the tube's DNA, to start from
    annealing_celsius: int
    cycles: int
    primers: tuple[OrderedPrimer, ...]


def amplification(primers: Primers, nanograms: float, share: float = 1.0) -> Amplification | None:
    """For the `share` of so much DNA that has these primers. None for a pool that lacks a primer site."""
    if not (primers.forward and primers.reverse):
        return None
    melting = min(melting_temperature(primer, saltcorr=7, **BUFFER) for primer in (primers.forward, primers.reverse))
    cycles = math.ceil(math.log(WANTED_NANOGRAMS / nanograms / share, 1 + EFFICIENCY))
    annealing = min(round(melting) - BELOW_MELTING, EXTENSION_CELSIUS)
    return Amplification(nanograms, annealing, max(FEWEST_CYCLES, cycles), _to_order(primers))


def _to_order(primers: Primers) -> tuple[OrderedPrimer, ...]:
    """A primer that is a part of an adapter, as the default ones are, gets only the rest of it."""
    named = ("Forward", primers.forward), ("Reverse", primers.reverse)

    def tails_for(*adapters: str) -> list[str]:
        return ["" if own in site else own.removesuffix(site) for own, (_, site) in zip(adapters, named, strict=True)]

    ways = tails_for(TRUSEQ.forward, TRUSEQ.reverse), tails_for(TRUSEQ.reverse, TRUSEQ.forward)
    tails = min(ways, key=lambda way: len("".join(way)))
    return (
        *(OrderedPrimer(name, "", site) for name, site in named),
        *(OrderedPrimer(f"{name}, tailed", tail, site) for tail, (name, site) in zip(tails, named, strict=True)),
        OrderedPrimer("Index, P5", f"{P5}[i5]", TRUSEQ.forward),
        OrderedPrimer("Index, P7", f"{P7}[i7]", TRUSEQ.reverse),
    )
