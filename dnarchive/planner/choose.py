"""Choose a pool's parameters: how many oligos, and how their bits are split between the codes."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dnarchive.errors import DnarchiveError
from dnarchive.format.constraints import Constraints, count_passing
from dnarchive.format.descriptor import MAX_OLIGOS, Descriptor, storable
from dnarchive.format.profile import LENGTHS, MAX_SEED_BITS, PERIODS, SYMBOL_BITS, best_period
from dnarchive.lab.chain import is_broken
from dnarchive.lab.channel import PRESETS, Channel, make_channel
from dnarchive.lab.stages import Library
from dnarchive.planner.doubts import doubts_about, possible_runs
from dnarchive.planner.fragment_cover import NO_FLANKS, Flanks
from dnarchive.planner.model import MOST_DEPTH, oligo_yield, restores, tolerance, withstands

DEFAULT_DENSITY = 1.0
DENSITIES = (0.05, 2.0)
USUAL_CHANNELS = (PRESETS["nanopore"], PRESETS["illumina"])  # what a pool is planned for when it is told nothing
MILD_CHANNEL = make_channel()  # and what it must at least survive
SAFE_TOLERANCE = 1.5  # the margin when the planner picks the density; see `model` for what it buys
CLEAR_GAIN = 1.03  # a weaker inner code must promise this, since the decoder does better with checks than predicted
DEEPER = (3, 10, 30)  # times the depth that was given
LEAST_PARITY = 4  # oligos
DESCRIPTORS = (10, 32)  # so many outlive the data; the parity share decides, and may pass these if molecules are lost
DESCRIPTOR_LOSS = 1e-4  # the chance that all descriptors are lost when the data just survives
OLIGOS_PER_DESCRIPTOR = 2000  # in a large pool, so that the first batch of reads shows some
MOST_DESCRIPTORS = 256
SPARSE_DESCRIPTORS = 96  # the most in a pool that fills a given size, which may survive the loss of nearly all
STRONG_REDUNDANCY = 80  # from here on, a longer checksum is worth more than four further checks
WEAK_REDUNDANCY = 6  # and below this, a shorter one leaves room for the checks
ID_FAILURE = 0.15  # the chance that some oligo finds no seed, so that the next id must be tried
_SCREEN_TRIALS, _FEWEST_PASSES = 4000, 8


@dataclass(frozen=True)
class Sizes:
    """In bytes."""

    container: int
    stored: int  # the files in it, compressed
    input: int


@dataclass(frozen=True)
class PoolDesign:
    layout: Descriptor  # with no id yet
    descriptors: int
    tolerance: float  # on the worst of the channels that it is planned for
    flanks: Flanks = NO_FLANKS

    @property
    def oligos(self) -> int:
        return self.layout.oligos + self.descriptors

    @property
    def archives(self) -> int:
        return 1

    @property
    def layouts(self) -> tuple[Descriptor, ...]:
        """One for each kind of archive in the pool."""
        return (self.layout,)

    @property
    def loss_survived(self) -> float:
        return min(layout.parity_oligos / layout.oligos for layout in self.layouts)

    def density(self, stored_bytes: int) -> float:
        return 8 * stored_bytes / (self.oligos * self.layout.length)


def design_pool(
    sizes: Sizes,
    length: int,
    density: float | None,
    channel: Channel | None,
    constraints: Constraints,
    period: int | None = None,
) -> PoolDesign:
    """The best pool at `density` or, without one, the densest pool that has a safe margin."""
    if density is not None and not density >= DENSITIES[0]:
        raise DnarchiveError(f"--density is {density:g}, but must be at least {DENSITIES[0]}.")
    planner = _checked_planner(sizes, length, density or DEFAULT_DENSITY, channel, constraints, period)
    if density is None:
        least = 0 if channel else _oligos_at(sizes.stored, length, DEFAULT_DENSITY)
        return planner.smallest_safe(least, _planned_for(channel))
    if design := planner.at_density(density, channel):
        return design
    raise DnarchiveError(_refusal(planner, density, channel))


def design_within(
    sizes: Sizes, length: int, oligos: int, channel: Channel | None, constraints: Constraints, period: int | None = None
) -> PoolDesign | None:
    """The best pool of at most so many oligos, and of the least density or more. None if the files do not fit."""
    planner = _checked_planner(sizes, length, DENSITIES[1], channel, constraints, period)
    oligos = min(oligos, most_useful_oligos(sizes, length))
    return replace(planner, most_descriptors=SPARSE_DESCRIPTORS).at_size(oligos, channel)


def smallest_safe(
    sizes: Sizes, length: int, channel: Channel | None, constraints: Constraints, period: int | None = None
) -> PoolDesign:
    """Without a channel, it may be denser than the default pool."""
    planner = _checked_planner(sizes, length, DENSITIES[1], channel, constraints, period)
    return planner.smallest_safe(0, _planned_for(channel))


def most_useful_oligos(sizes: Sizes, length: int) -> int:
    return min(MAX_OLIGOS, max(400, _oligos_at(sizes.container, length, DENSITIES[0])))


def is_safe(design: PoolDesign, channel: Channel | None) -> bool:
    return all(_is_safe(layout, _planned_for(channel), design.flanks) for layout in design.layouts)


def _planned_for(channel: Channel | None) -> Sequence[Channel]:
    return (channel,) if channel else USUAL_CHANNELS


def _is_safe(layout: Descriptor, channels: Sequence[Channel], flanks: Flanks) -> bool:
    return all(
        withstands(layout, one, SAFE_TOLERANCE, flanks=flanks)
        and all(restores(layout, run, flanks=flanks) for run in possible_runs(one))
        for one in channels
    )


def check_length(length: int) -> None:
    if length not in LENGTHS:
        nearest = min(max(length, LENGTHS[0]), LENGTHS[-1])
        raise DnarchiveError(f"--length must be {LENGTHS[0]} to {LENGTHS[-1]}. The nearest is --length {nearest}.")


def _checked_planner(
    sizes: Sizes, length: int, density: float, channel: Channel | None, constraints: Constraints, period: int | None
) -> "_Planner":
    check_length(length)
    if period is not None and not (isinstance(period, int) and period in PERIODS):
        raise DnarchiveError(f"--marker-period is {period}. The format has {', '.join(map(str, PERIODS))}.")
    is_tagmented = channel and channel.library == Library.TAGMENTATION and channel.adapters != "nanopore"
    if is_tagmented and not (constraints.left and constraints.right):
        raise DnarchiveError(
            "Tagmentation loses both ends of an oligo, so it needs --primers. Or give --library ligation."
        )
    if _oligos_at(sizes.container, length, density) > MAX_OLIGOS - MOST_DESCRIPTORS:
        raise DnarchiveError(f"This takes more than {MAX_OLIGOS:,} oligos, the limit for a pool. Split the input.")
    return _Planner(sizes, length, constraints, period)


def _oligos_at(size: int, length: int, density: float) -> int:
    return int(8 * size / (density * length))


@dataclass(frozen=True)
class _Planner:
    sizes: Sizes
    length: int
    constraints: Constraints
    period: int | None  # of the half-markers; None gives each split its best
    most_descriptors: int = DESCRIPTORS[1]  # unless molecules are lost

    def at_density(self, density: float, channel: Channel | None) -> PoolDesign | None:
        """If the compressed files are too few bytes to bear the overheads, the floor is on the input's bytes."""
        if design := self.at_size(_oligos_at(self.sizes.stored, self.length, density), channel):
            return design
        if self.sizes.input <= self.sizes.stored:
            return None
        safe = self.smallest_safe(0, _planned_for(channel))
        return self.at_size(min(safe.oligos, _oligos_at(self.sizes.input, self.length, density)), channel)

    def at_size(self, oligos: int, channel: Channel | None) -> PoolDesign | None:
        """The untold pool stands the most surprises, so it is kept unless the channel clearly calls for another."""
        untold = self._untold(oligos)
        if channel is None:
            return untold
        told, splits = self.best(oligos, (channel,)), self._splits(oligos, [channel])
        if not (told and untold and (untold.layout, untold.descriptors) in splits):
            return told
        is_weaker = told.layout.columns > untold.layout.columns
        is_close = self._surplus(told.layout, channel) < CLEAR_GAIN * self._surplus(untold.layout, channel)
        if (is_weaker and is_close) or _is_safe(untold.layout, [channel], self.flanks):
            return self._design(untold.layout, untold.descriptors, [channel])
        return told

    def _surplus(self, layout: Descriptor, channel: Channel) -> float:
        """The oligos that are decoded, over those that are needed."""
        return oligo_yield(layout, channel, flanks=self.flanks) * layout.oligos / layout.data_oligos

    def _untold(self, oligos: int) -> PoolDesign | None:
        designs = (self.best(oligos, channels) for channels in (USUAL_CHANNELS, (MILD_CHANNEL, PRESETS["illumina"])))
        return next((design for design in designs if design and design.tolerance >= 1), None)

    def smallest_safe(self, least: int, channels: Sequence[Channel]) -> PoolDesign:
        def safe(oligos: int) -> PoolDesign | None:
            return self.best(oligos, channels, only_safe=True)

        if least and (design := safe(least)):
            return design
        low = max(least, _oligos_at(self.sizes.container, self.length, DENSITIES[1]))
        high = most_useful_oligos(self.sizes, self.length)
        if not (design := safe(high)):
            if (design := self.best(high, channels)) and design.tolerance >= SAFE_TOLERANCE:
                return design  # only a doubt is left, which earns a warning
            raise DnarchiveError(
                f"No pool is predicted to survive this channel with a margin. Plan for {_kinder(channels[0])}, "
                f"or give a --density to get the best pool at that density.{self._deeper(channels[0])}"
                f"{self._shorter(channels[0])}"
            )
        while high - low > max(1, high // 500):
            middle = max(low + 1, int(math.sqrt(low * high)))
            if smaller := safe(middle):
                design, high = smaller, middle
            else:
                low = middle
        return design

    def _deeper(self, channel: Channel) -> str:
        """Name a depth that has a safe pool at the channel's breakage, if there is one."""
        for deeper in deeper_runs(channel):
            if self.best(most_useful_oligos(self.sizes, self.length), (deeper,), only_safe=True):
                return f" A pool read at --depth {deeper.depth:g} would survive."
        return ""

    def _shorter(self, channel: Channel) -> str:
        """Name the longest payload that has a safe pool at the channel's breakage, if there is one."""
        for length in range((self.length - 1) // 10 * 10, LENGTHS[0] - 1, -10) if is_broken(channel) else ():
            shorter = replace(self, length=length)
            if shorter.best(most_useful_oligos(self.sizes, length), (channel,), only_safe=True):
                return f" The longest payload that would survive this breakage is --length {length}."
        return ""

    @property
    def flanks(self) -> Flanks:
        return len(self.constraints.left), len(self.constraints.right)

    def best(self, oligos: int, channels: Sequence[Channel], only_safe: bool = False) -> PoolDesign | None:
        """The split of a pool of this size that stands the most stress or, if none stands any, loses the least.

        Among splits that survive the channels, the harder runs that they leave in doubt count too.
        """
        doubted = [doubt.channel for one in channels for doubt in doubts_about(one)]
        designs = [
            self._design(layout, descriptors, channels)
            for layout, descriptors in self._splits(oligos, channels)
            if not only_safe or _is_safe(layout, channels, self.flanks)
        ]

        def merit(design: PoolDesign) -> tuple[float, float, float]:
            layout, survives = design.layout, design.tolerance >= 1
            harder = doubted if survives else []
            in_doubt = [tolerance(layout, one, flanks=self.flanks) for one in harder]
            stood = min([design.tolerance / SAFE_TOLERANCE, *(one * (one >= 1) for one in in_doubt)])
            return survives, stood, min(self._surplus(layout, one) for one in (*channels, *harder))

        return max(designs, key=merit, default=None)

    def _design(self, layout: Descriptor, descriptors: int, channels: Sequence[Channel]) -> PoolDesign:
        stood = min(tolerance(layout, one, flanks=self.flanks) for one in channels)
        return PoolDesign(layout, descriptors, stood, self.flanks)

    def _splits(self, oligos: int, channels: Sequence[Channel]) -> Iterator[tuple[Descriptor, int]]:
        loses_molecules = any(is_broken(one) or one.copies for one in channels)
        most_descriptors = MOST_DESCRIPTORS if loses_molecules else self.most_descriptors
        seed_bits = _seed_bits(self.constraints, self.length, oligos)
        for columns in range(1, 2 * self.length // SYMBOL_BITS + 1):
            data = storable(-(-self.sizes.container // (2 * columns)), round_up=True)
            if data >= oligos:
                continue
            descriptors = descriptor_count(data, oligos, most_descriptors)
            if oligos - descriptors - data < LEAST_PARITY:
                continue
            layout = Descriptor(
                self.length, PERIODS[0], columns, 12, seed_bits, data, storable(oligos - descriptors - data)
            )
            spare = layout.profile.redundancy
            layout = replace(
                layout, checksum_bits=8 if spare < WEAK_REDUNDANCY else 16 if spare >= STRONG_REDUNDANCY else 12
            )
            layout = replace(layout, period=self.period or best_period(self.length, layout.profile.redundancy))
            if layout.is_readable:
                yield layout, descriptors


def deeper_runs(channel: Channel) -> list[Channel]:
    """Depth counts fragments, so broken DNA needs far more of it than the presets have."""
    if not is_broken(channel) or channel.sampling.read_once:
        return []
    return [channel.changed(depth=channel.depth * times) for times in DEEPER if channel.depth * times <= MOST_DEPTH]


def _kinder(channel: Channel) -> str:
    """What would make a channel survivable."""
    loses_molecules = channel.library == Library.TAGMENTATION or (
        channel.library == Library.PCR and channel.total_breakage > 0
    )
    wishes = [
        "a higher --depth",
        *["more copies"] * bool(channel.copies),
        *["less --breakage"] * bool(channel.breakage),
        *["a better or colder --storage"] * bool(channel.storage),
        *["--library ligation"] * loses_molecules,
    ]
    return f"{', '.join(wishes)} or fewer errors"


def descriptor_count(data: int, oligos: int, most: int) -> int:
    """A large pool may get more than `most`."""
    # A descriptor is a little harder to read than data of a low rate, hence the factor.
    needed = math.ceil(math.log(DESCRIPTOR_LOSS) / math.log(1 - 0.7 * data / oligos))
    return max(min(max(needed, DESCRIPTORS[0]), most), min(oligos // OLIGOS_PER_DESCRIPTOR, MOST_DESCRIPTORS))


@lru_cache(maxsize=512)
def _pass_share(constraints: Constraints, length: int) -> float:
    """The share of random payloads that meet the constraints."""
    draws = np.frombuffer(hashlib.shake_128(b"").digest(_SCREEN_TRIALS * length), np.uint8) & 3
    passed = count_passing(draws.reshape(-1, length), constraints.screen(length))
    if passed < _FEWEST_PASSES:
        raise DnarchiveError(
            f"Only {passed} of {_SCREEN_TRIALS:,} random payloads of {length} nt meet these constraints, which leaves "
            "too few to choose from. Loosen --max-run or --gc, avoid fewer or longer motifs, or shorten --length."
        )
    return (passed - 2 * math.sqrt(passed)) / _SCREEN_TRIALS


def _seed_bits(constraints: Constraints, length: int, oligos: int) -> int:
    seeds = math.log(ID_FAILURE / max(oligos, 1)) / math.log(1 - _pass_share(constraints, length))
    return min(MAX_SEED_BITS, max(1, math.ceil(math.log2(seeds))))


def _refusal(planner: _Planner, density: float, channel: Channel | None) -> str:
    """Name the nearest density that works at this length, and the nearest longer payload that works at this density."""
    steps = range(min(math.ceil(density * 100) - 1, int(DENSITIES[1] * 100)), int(DENSITIES[0] * 100) - 1, -1)
    lower = next((step / 100 for step in steps if planner.at_density(step / 100, channel)), None)
    remedy = f"The nearest that works is --density {lower:g}" if lower else "Leave out --density for so small an input"
    for length in range(planner.length + 1, LENGTHS[-1] + 1) if lower and density - lower < 0.25 else ():
        try:
            if replace(planner, length=length).at_density(density, channel):
                remedy += f", or --length {length} at this density"
                break
        except DnarchiveError:  # the constraints are too tight from this length on
            break
    markers = f", half-markers every {planner.period} bases" if planner.period else ""
    return (
        f"--density {density:g} leaves no room for protection with {planner.length}-nt payloads{markers} "
        f"and {planner.sizes.stored:,} stored bytes. {remedy}."
    )
