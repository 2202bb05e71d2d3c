"""How long a pool should last in storage, and how much of it to keep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dnarchive.errors import DnarchiveError
from dnarchive.lab.chain import USUAL_COPIES
from dnarchive.lab.channel import MAX_BREAKAGE, Channel
from dnarchive.lab.stages import Library
from dnarchive.lab.storage import MEDIA, Storage
from dnarchive.planner.choose import PoolDesign
from dnarchive.planner.doubts import ANY_POOL, possible_runs
from dnarchive.planner.model import boundary, restores

AGED_RUN = replace(ANY_POOL[1], copies=None, depth=30)  # how a pool of which nothing is told is read when old
LEAST_BREAKAGE = 1e-7  # a pool that fails with so little does not survive when it is new
MOST_YEARS = 1e9  # past this, the cold gives figures that mean nothing
READINGS = 10  # that the tube should hold DNA for
HANDLING_YIELD = 0.1  # the share of the DNA taken from the tube that reaches the library
KIT_NANOGRAMS = 1.0  # about the least that Illumina's library kits, or a PCR, ask for
NANOPORE_FEMTOMOLES = 200  # the ligation kit asks for 100 to 200 of short double strands
MOLECULES_PER_FEMTOMOLE = 6.022e8
NANOGRAMS_PER_BASE_PAIR = 650 / 6.022e14


@dataclass(frozen=True)
class Lifetime:
    """Until the pool no longer restores from the planned run. An extrapolation from heated samples."""

    storage: str
    celsius: float
    years: float  # at the likely rate of decay
    least_years: float  # at the fastest one
    most_years: float
    source: str  # of the rates
    depth: float  # of that run


def lifetimes(design: PoolDesign, channel: Channel) -> tuple[Lifetime, ...]:
    """In the channel's storage or, if it has none, in each kind at room temperature."""
    breaks = -math.log1p(-_most_breakage(design, channel))
    found = []
    storages: Sequence[Storage] = [channel.storage] if channel.storage else [Storage(medium) for medium in MEDIA]
    for storage in storages:
        most, likely, least = (_two_digits(min(breaks / rate, MOST_YEARS)) for rate in storage.rates)
        found.append(
            Lifetime(storage.medium, storage.celsius, likely, least, most, MEDIA[storage.medium].source, channel.depth)
        )
    return tuple(found)


def sample_nanograms(oligos: int, oligo_length: int, channel: Channel) -> float:
    """Of double-stranded DNA, in one sample of the channel's copies, or of USUAL_COPIES."""
    return _two_digits((channel.copies or USUAL_COPIES) * oligos * oligo_length * NANOGRAMS_PER_BASE_PAIR)


def nanopore_nanograms(oligo_length: int) -> float:
    """Of double-stranded DNA, for one library by the ligation kit."""
    return _two_digits(NANOPORE_FEMTOMOLES * MOLECULES_PER_FEMTOMOLE * oligo_length * NANOGRAMS_PER_BASE_PAIR)


def nanograms_to_keep(sample: float, oligo_length: int, channel: Channel) -> float:
    """For READINGS samples of so many nanograms. With a library by PCR, that makes what the nanopore kit asks for."""
    feeds_nanopore_kit = channel.adapters == "nanopore" and channel.library != Library.PCR
    least = nanopore_nanograms(oligo_length) if feeds_nanopore_kit else KIT_NANOGRAMS
    return _two_digits(READINGS * max(sample / HANDLING_YIELD, least))


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _most_breakage(design: PoolDesign, channel: Channel) -> float:
    """That storage may add to the channel's own."""
    yardstick = Storage("dried")
    if channel.library == Library.TAGMENTATION:  # which reads so few of the fragments that the sample's size matters
        channel = channel.changed(copies=channel.copies or USUAL_COPIES)

    def survives(breakage: float) -> bool:
        try:
            aged = replace(channel, storage=replace(yardstick, years=-math.log1p(-breakage) / yardstick.rates.likely))
            return all(restores(design.layout, run, flanks=design.flanks) for run in possible_runs(aged))
        except DnarchiveError:  # so broken that nothing is read
            return False

    return boundary(survives, LEAST_BREAKAGE, MAX_BREAKAGE) or 0.0
