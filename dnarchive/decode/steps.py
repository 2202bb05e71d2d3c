"""What passes between the driver, which decides, and `whole` and `fragments`, which do the work."""

import logging
from collections.abc import Callable, Generator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dnarchive.codes.beam import Beam
from dnarchive.decode.stages.decode_contigs.contig_decoder import ContigMethod, SearchedReads
from dnarchive.decode.stages.decode_groups import Vote
from dnarchive.decode.stages.group_reads.clustering import Effort
from dnarchive.decode.stages.join_fragments.assembly import Round

log = logging.getLogger("dnarchive.decode")  # of every decision, at the level DEBUG

NARROW_BEAM = 16  # prefixes


class StepCost(IntEnum):
    CHEAP = 0
    MODERATE = 1
    COSTLY = 2


class Regrouping(NamedTuple):
    of_few: Effort
    of_many: Effort
    enough_reads: float  # for each missing oligo; in a large run with more, two reads need share fewer k-mers
    only_to_decode: bool = False  # among many, a group that seems large enough seeks no further reads


class WholeStep(NamedTuple):
    """Up to three things, in this order: try windows alone, group them anew, and decode the groups."""

    name: str
    cost: StepCost
    method: Beam | Vote | None = None
    fewest_reads: int = 1  # in a group, for it to be tried
    most_reads: float = np.inf
    turbo: bool = False  # the windows of those groups go through the turbo loop
    regroup: Regrouping | None = None
    likely_only: bool = False  # of very many groups, leave the small ones until a better grouping has made them fewer
    last_resort: bool = False  # too costly to pay for the margin alone, whatever it yields

    @property
    def heeds_context(self) -> bool:
        """A narrow search takes less time than a read's context does."""
        return isinstance(self.method, Beam) and self.method.width > NARROW_BEAM

    @property
    def is_on_lone_reads(self) -> bool:
        return self.most_reads == 1

    @property
    def is_vote(self) -> bool:
        return isinstance(self.method, Vote)

    @property
    def is_as_one(self) -> bool:
        return isinstance(self.method, Beam) and self.method.as_one

    @property
    def is_long_shot(self) -> bool:
        return self.cost == StepCost.COSTLY or self.is_on_lone_reads or self.is_as_one


class ContigStep(NamedTuple):
    """Up to three things, in this order: join the contigs, decode them, and decode chains of them."""

    name: str
    cost: StepCost
    joining: Round | None = None
    methods: tuple[ContigMethod, ...] = ()
    loosening: bool = False  # join only what at least two molecules span, and leave the rest to the next step
    chaining: float = 0.0  # the effort, in bits: each one more doubles the links that are tried
    on_chains: tuple[ContigMethod, ...] = ()
    same_shards: bool = False  # in a large run, it follows the step before it without another shuffle
    last_resort: bool = False

    @property
    def heeds_context(self) -> bool:
        on_reads = (one.beam for one in self.methods + self.on_chains if one.reads is not SearchedReads.CONSENSUS)
        return any(beam and beam.width > NARROW_BEAM for beam in on_reads)

    @property
    def is_long_shot(self) -> bool:
        return self.cost == StepCost.COSTLY


Step = WholeStep | ContigStep


class Tally(NamedTuple):
    """How far a search has come."""

    done: int
    total: int  # of its items, those that it can afford
    work: float
    words: int = 0  # that groups gave, be they new or not


class Search(NamedTuple):
    """Work on many items that may be stopped after any task. They are in a random order unless `is_best_first`."""

    items: str  # in words
    size: int
    tasks: Callable[[int | None], Generator[Tally, None, None]]  # given the items of a pilot, at which a task must end
    most_gain: float = np.inf  # in oligos
    work: np.ndarray | None = None  # up to and with each item, if it can have a pilot
    is_best_first: bool = False
    are_strays: bool = False  # most items are of known oligos, or foreign
    parts: int = 1  # it is one of so many like it


def search_to_the_end(search: Search) -> int:
    """For a shard, which cannot tell what the others give."""
    return max((tally.done for tally in search.tasks(None)), default=0)


class Orders(NamedTuple):
    """What the driver gives with a step."""

    search: Callable[[Search], int] = search_to_the_end  # runs it as far as it pays, and gives the items tried
    is_for_margin: bool = False  # the files verify
    first_new_read: int = 0  # groups of earlier reads alone have been through this step before
