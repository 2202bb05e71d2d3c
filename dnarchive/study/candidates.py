"""A design task, the codes that compete for it, and how many frames each loses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dnarchive.arguments import check_fields, checked
from dnarchive.codes.beam import Beam
from dnarchive.codes.checked_numbers import check_sizes
from dnarchive.codes.ldpc import MAX_WINDOW, InnerCode, banded_graph
from dnarchive.codes.markers import FREE, marker_template, symbols_to_bits
from dnarchive.codes.noise import Noise
from dnarchive.codes.tree_search import MAX_READS, search
from dnarchive.codes.turbo import Schedule, turbo_decode
from dnarchive.codes.windows import Windows
from dnarchive.errors import DnarchiveError
from dnarchive.lab.channel import Channel
from dnarchive.progress import SILENT, Progress
from dnarchive.study.estimates import Estimate, batches, share
from dnarchive.study.graphs import GALLAGER_SPARE_CHECKS, gallager_graph, peg_graph
from dnarchive.study.group_turbo import turbo_decode_groups
from dnarchive.study.marker_code import MarkerCode
from dnarchive.study.transmission import Seed, draw_reads, lay_out

SCHEDULE = Schedule(rounds=15, iterations=4)  # three times the paper's rounds, so that no graph is cut short
# Tried in turn until the checksum passes, so that only hard frames pay for a wide one.
BEAMS = (Beam(128, 12.0), Beam(1024, 16.0), Beam(8192, 20.0), Beam(65536, 24.0))
MEAN_WIDTH = 3000  # a wider beam takes only so many reads that this is its mean, lest a hopeless task run for hours
LEAST_RATE = 1e-4  # decoders assume at least this much of each error
MIN_CHECKS = 4  # fewer parity bits make no LDPC code
BATCH_READS = 512  # hides Python's overhead, and stays in the processor's cache


@dataclass(frozen=True)
class Task:
    """Carry `message_bits` in `length` symbols, and decode them from exactly `depth` reads.

    Of `channel`, only the errors within a read count. Decoders know its rates, but get no quality scores.
    """

    length: int
    message_bits: int
    channel: Channel
    depth: int = 1

    def __post_init__(self) -> None:
        check_fields(self)
        if not 0 < self.message_bits < 2 * self.length:
            raise DnarchiveError(
                f"{self.length} bases cannot carry {self.message_bits} message bits and a code. "
                f"Give a rate that leaves from 1 to {2 * self.length - 1} bits."
            )
        if not 1 <= self.depth <= MAX_READS:
            raise DnarchiveError(f"The depth is {self.depth}. Give from 1 to {MAX_READS} reads.")
        check_sizes(1, length=self.length, message_bits=self.message_bits, depth=self.depth)

    @property
    def noise(self) -> Noise:
        rates = self.channel.substitution, self.channel.insertion, self.channel.deletion
        substitution, insertion, deletion = (max(rate, LEAST_RATE) for rate in rates)
        return Noise(substitution, insertion, deletion, deletion_burst=1 - 1 / self.channel.mean_burst)


@dataclass(frozen=True)
class Gallager:
    """The paper's graph, decoded by the turbo loop."""

    def __str__(self) -> str:
        return "Gallager, weight 3"


@dataclass(frozen=True)
class Peg:
    """Progressive edge growth with these column weights in equal shares, decoded by the turbo loop."""

    weights: tuple[int, ...] = (3,)

    def __str__(self) -> str:
        shares = (
            f"{weight} ({self.weights.count(weight) / len(self.weights):.0%})" for weight in sorted({*self.weights})
        )
        return f"PEG, weights {', '.join(shares)}" if len({*self.weights}) > 1 else f"PEG, weight {self.weights[0]}"


@dataclass(frozen=True)
class Banded:
    """A `banded_graph`, decoded by the tree search. `checksum` bits, on top of the message, choose from its list."""

    weight: int = 4
    window: int = 16
    tail: int = 4
    checksum: int = 8

    def __post_init__(self) -> None:
        check_fields(self)
        if not 1 <= self.weight <= self.window <= MAX_WINDOW or min(self.tail, self.checksum) < 0:
            raise DnarchiveError(
                f"Cannot build {self!r}. Keep 1 <= weight <= window <= {MAX_WINDOW}, and none below 0."
            )
        check_sizes(0, window=self.window, tail=self.tail, checksum=self.checksum)

    def __str__(self) -> str:
        return f"banded, weight {self.weight}, window {self.window}, tail {self.tail}, checksum {self.checksum}"


@dataclass(frozen=True)
class Candidate:
    markers: MarkerCode
    graph: Gallager | Peg | Banded

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def decoder(self) -> str:
        if isinstance(self.graph, Banded):
            return f"tree search, beam {BEAMS[0].width} to {BEAMS[-1].width}"
        return f"turbo {SCHEDULE.rounds}x{SCHEDULE.iterations}"

    @checked
    def parity_bits(self, length: int, message_bits: int) -> int:
        """What the markers, the message and the checksum leave."""
        free = np.count_nonzero(marker_template(self.markers.pattern, self.markers.period, length) == FREE)
        return int(free) - message_bits - (self.graph.checksum if isinstance(self.graph, Banded) else 0)

    @checked
    def fits(self, length: int, message_bits: int) -> bool:
        checks = self.parity_bits(length, message_bits)
        match self.graph:
            case Banded(tail=tail):
                return checks >= max(MIN_CHECKS, tail + 1)
            case Peg(weights=weights):
                return checks >= max(MIN_CHECKS, *weights)
        return checks >= MIN_CHECKS and message_bits >= GALLAGER_SPARE_CHECKS


@lru_cache(maxsize=256)
def build(candidate: Candidate, length: int, message_bits: int) -> InnerCode:
    """The code. It carries at least `message_bits`, and its checksum."""
    markers, graph = candidate.markers, candidate.graph
    if not candidate.fits(length, message_bits):
        raise DnarchiveError(
            f"{markers.name} at period {markers.period} leaves too few parity bits for {message_bits} message bits "
            f"in {length} bases ({graph}). Give a longer period or a lower rate."
        )
    template = marker_template(markers.pattern, markers.period, length)
    bits, checks = int(np.count_nonzero(template == FREE)), candidate.parity_bits(length, message_bits)
    if isinstance(graph, Banded):
        return InnerCode.over(template, banded_graph(bits, checks, graph.weight, graph.window, graph.tail))
    if isinstance(graph, Peg):
        return InnerCode.over(template, peg_graph(bits, checks, graph.weights))
    return InnerCode.over(template, gallager_graph(bits, checks + GALLAGER_SPARE_CHECKS))


@checked
def frame_error_rate(
    candidate: Candidate,
    task: Task,
    frames: int,
    seed: Seed = 1,
    beams: Sequence[Beam] = BEAMS,
    progress: Progress = SILENT,
) -> Estimate:
    """The share of random frames that come out wrong or not at all. One seed gives all candidates the same errors."""
    if frames < 1:
        raise DnarchiveError(f"Cannot measure on {frames} frames. Give at least one.")
    check_sizes(1, frames=frames, **{f"beams[{n}].width": beam.width for n, beam in enumerate(beams)})
    if not all(beam.depth >= 0 for beam in beams):
        raise DnarchiveError("Each of `beams` needs a `depth` from 0 up.")
    beams = [Beam(int(beam.width), float(beam.depth), bool(beam.as_one)) for beam in beams]
    code, noise = build(candidate, task.length, task.message_bits), task.noise
    message_rng, channel_rng = np.random.default_rng(seed).spawn(2)
    checksum = candidate.graph.checksum if isinstance(candidate.graph, Banded) else 0
    hashing = message_rng.integers(0, 2, (len(code.message_places) - checksum, checksum)).astype(np.float32)
    lost = 0
    for size in batches(frames, BATCH_READS // task.depth):
        messages = message_rng.integers(0, 2, (size, len(hashing)), np.uint8)
        words = code.encode(np.hstack([messages, messages @ hashing % 2]).astype(np.uint8))
        windows, band = lay_out(draw_reads(words, task.channel, task.depth, channel_rng), task.length, noise)
        if isinstance(candidate.graph, Banded):
            decoded = _search_and_choose(windows, task, code, hashing, beams)
        elif task.depth == 1:
            decoded, _ = turbo_decode(windows, code, noise, SCHEDULE, band)
        else:
            decoded = turbo_decode_groups(windows, task.depth, code, noise, SCHEDULE, band)
        lost += int((decoded != words).any(axis=1).sum())
        progress.advance(size)
    return share(lost, frames)


def _search_and_choose(
    windows: Windows, task: Task, code: InnerCode, hashing: np.ndarray, beams: Sequence[Beam]
) -> np.ndarray:
    """Each group's best listed word whose checksum, a random linear hash, is right. Without one, a row of -1."""
    decoded = np.full((len(windows) // task.depth, task.length), -1, np.int8)
    left = np.arange(len(decoded))
    for beam in beams:
        if beam != beams[0] and beam.width > MEAN_WIDTH:
            left = left[: math.ceil(len(decoded) * MEAN_WIDTH / (beam.width * task.depth))]
        reads = windows.take((left[:, None] * task.depth + np.arange(task.depth)).ravel())
        listed = search(reads, np.arange(0, len(reads) + 1, task.depth), code, task.noise, beam, -np.inf)
        messages, checksums = np.hsplit(symbols_to_bits(listed.words)[:, code.message_places], [len(hashing)])
        passed = np.flatnonzero((messages @ hashing % 2 == checksums).all(axis=1))
        groups, first = np.unique(listed.group[passed], return_index=True)
        decoded[left[groups]] = listed.words[passed[first]]
        # Further down a list, a pass may well be chance. Such a word stands only if no wider beam finds another.
        leading = passed[first] == np.searchsorted(listed.group, groups)
        left = np.delete(left, groups[leading])
        if not len(left):
            break
    return decoded
