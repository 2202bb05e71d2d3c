"""How deep to sequence: before a run, and after one that fell short."""

import math
from dataclasses import dataclass

from dnarchive.format.descriptor import Descriptor
from dnarchive.lab.channel import Channel
from dnarchive.planner.choose import PoolDesign
from dnarchive.planner.doubts import ANY_POOL, doubts_about
from dnarchive.planner.fragment_cover import NO_FLANKS, Flanks
from dnarchive.planner.model import depth_for_yield, depth_needed

DEPTH_MARGIN = 1.02  # on the model's depth, for what the model leaves out
LEAST_DEPTH = 0.3  # a very sparse pool needs fewer reads for its rows, but not for its descriptor
MOST_FOR_DOUBTS = 2  # times the depth needed, or the channel's own, is the most that a harder run makes it
LEAST_UNREAD = 0.01  # of a library's molecules; the last ones are too rare to be worth reading for


@dataclass(frozen=True)
class Forecast:
    channel: str
    depth: float | None  # to order; None if no depth would do
    reads: int | None


def forecasts(design: PoolDesign, channel: Channel | None) -> tuple[Forecast, ...]:
    return tuple(_forecast(design, one) for one in ((channel,) if channel else ANY_POOL))


def _forecast(design: PoolDesign, channel: Channel) -> Forecast:
    def for_all(run: Channel) -> float | None:
        depths = [depth_needed(one, run, flanks=design.flanks, archives=design.archives) for one in design.layouts]
        return None if None in depths else max(filter(None, depths))

    needed = for_all(channel)
    if needed is None:
        return Forecast(channel.name, None, None)
    most = max(channel.depth / DEPTH_MARGIN, MOST_FOR_DOUBTS * needed)
    for doubt in doubts_about(channel):
        needed = max(needed, min(for_all(doubt.channel) or most, most))
    depth = max(LEAST_DEPTH, math.ceil(needed * DEPTH_MARGIN * 10) / 10)
    return Forecast(channel.name, depth, math.ceil(depth * design.oligos))


def further_reads(
    layout: Descriptor, channel: Channel, found: int, reads: int, flanks: Flanks = NO_FLANKS, surely: bool = True
) -> int | None:
    """About how many more reads of this channel would do, where `reads` gave `found` oligos. None if none would.

    Further reads are taken to be of further molecules. Unless they must `surely` do, it is the likeliest number.
    """
    now = depth_for_yield(layout, channel, max(found, 0.5) / layout.oligos, flanks=flanks)
    if surely:
        needed = depth_needed(layout, channel, flanks=flanks)
    else:
        needed = depth_for_yield(layout, channel, layout.data_oligos / layout.oligos, flanks=flanks)
    if now is None or needed is None:
        return None
    return rounded_up(reads * max(0.1 if surely else 0.01, needed * DEPTH_MARGIN / now - 1))


def reads_with_repeats(reads: int, fresh: int, lone: float) -> int | None:
    """The further reads that bring as many new molecules as `fresh` reads like the first would. None if none do.

    `lone` is the share of the `reads` that are the only one of their molecule. If reads fall on molecules at random,
    it is also the share of the library's molecules that are still unread.
    """
    lone = min(max(lone, 1e-6), 1 - 1e-6)
    unread = 1 - (1 - lone) * (1 + fresh / reads)
    return rounded_up(reads * (math.log(unread) / math.log(lone) - 1)) if unread > LEAST_UNREAD else None


def rounded_up(reads: float) -> int:
    """To two digits."""
    step = 10 ** max(0, int(math.log10(max(reads, 1))) - 1)
    return math.ceil(reads / step) * step
