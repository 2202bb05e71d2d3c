"""From windows to groups, in time linear in their number: choose the k-mers by which they meet, and run the rounds.

The surplus of a flood adds nothing to a grouping, since many like it take part.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dnarchive.codes.edit_distance import compare_rows
from dnarchive.codes.noise import Noise
from dnarchive.codes.packed_distance import WORD
from dnarchive.codes.windows import Windows
from dnarchive.decode.stages.group_reads.links import ShardRules, Sketching, link_shard, split_by_sketch
from dnarchive.decode.stages.group_reads.union_find import LinkJoiner
from dnarchive.decode.values.error_counts import JACKPOT_DEPTHS
from dnarchive.decode.values.located import STRONG_LINK, Grouping, Groups
from dnarchive.progress import SILENT, Progress
from dnarchive.runners.protocol import Held, Runner

MOST_COPIES = 12  # of a window in the shards at one time; more keys than that take turns
ROUND_COST = 120  # for each window, in comparisons; costlier keys take turns too, so that those not needed are saved
KEY_COST = 2.5  # of sending and sorting one, in comparisons
_SEEDS, _SHARES = np.arange(7, 17)[:, None], 2.0 ** -np.arange(0, 7, 0.25)

KEPT_COPIES = 128  # of one molecule; the search reads far fewer
MOST_LEADERS = 16  # tried in one group, which may hold several molecules
PILOT, LEAST_IN_PILOT = 256, 8  # windows among which a flood must show, and how often


class Effort(NamedTuple):
    meetings: float  # wanted for two reads of one oligo: the stretches in which they share a key
    most_cost: float  # for each window, in comparisons
    least_gain: float = 0.0  # a round that makes less than this share of all joins is the last
    large_group: int = 0  # if given, the windows of groups of this size sit the later rounds out


class ShardPlan(NamedTuple):
    rounds: list[Sketching]  # each is a shuffle
    rules: ShardRules
    effort: Effort


def plan_shards(windows: int, length: int, noise: Noise, effort: Effort, shard_bytes: int) -> ShardPlan:
    """The cheapest that gives the meetings wanted, or else the one that gives the most for the cost allowed."""
    bases, words = min(length, round(noise.read_length(length))), -(-length // WORD)
    drift = 2 + round(1.5 * noise.length_spread(length))
    differs, keys = 1 - (1 - noise.total) ** 2, _SHARES * (bases - _SEEDS + 1)
    # Shared k-mers come in runs, and one key in a run is enough.
    meetings = keys * (1 - differs) ** _SEEDS * differs / (differs + _SHARES * (1 - differs))
    by_chance = windows * (2 * drift + 1) / 4.0**_SEEDS  # later keys that lie close
    cost = keys * (KEY_COST + by_chance)
    worth = np.where(meetings >= effort.meetings, effort.most_cost + 1 / cost + meetings.max(), meetings)
    seed, share = np.unravel_index(np.argmax(np.where(cost <= effort.most_cost, worth, -cost)), cost.shape)

    k, count = int(_SEEDS[seed, 0]), float(keys[seed, share])
    rounds = int(np.ceil(count / MOST_COPIES)) if _shards(windows, count, words, shard_bytes) > MOST_COPIES else 1
    rounds = max(
        rounds, int(cost[seed, share] / ROUND_COST), 2 if effort.large_group and count > MOST_COPIES / 2 else 1
    )
    hashes, most_keys = int(_SHARES[share] * 2**32 / rounds), int(2 * count / rounds) + 8
    shards = _shards(windows, count / rounds, words, shard_bytes)
    start, reach = (WORD * words - bases) // 2, 8 + int(2 * by_chance[seed, 0])
    return ShardPlan(
        [Sketching(k, number * hashes, hashes, most_keys, words, shards) for number in range(rounds)],
        ShardRules(k, start, start + bases, drift, reach, 2 * noise.total),
        effort,
    )


def _shards(windows: int, keys: float, words: int, shard_bytes: int) -> int:
    shards = np.arange(2, 1 << 16)
    size = windows * (8 * (words + 1) * -np.expm1(-keys / shards) + 8 * keys / shards)
    return int(shards[min(int(np.count_nonzero(size > shard_bytes)), len(shards) - 1)])


class RowBlock(NamedTuple):
    rows: Held[np.ndarray]
    numbers: slice  # of its windows


def cluster_in_shards(
    plan: ShardPlan, blocks: Sequence[RowBlock], picked: np.ndarray, runner: Runner, progress: Progress = SILENT
) -> Grouping:
    """Only the links come to this process. `picked` is a mask of all rows."""
    progress.stage("Grouping reads", sum(sketching.shards for sketching in plan.rounds), "shards")
    joiner, count = LinkJoiner(len(picked)), np.count_nonzero(picked)
    for planned in plan.rounds:
        before = joiner.joins
        if before and plan.effort.large_group:
            picked = picked & joiner.are_in_smaller(plan.effort.large_group)
        sketching = planned._replace(shards=max(2, int(np.ceil(planned.shards * np.count_nonzero(picked) / count))))
        tasks = [(rows, np.packbits(picked[own]), own.start, sketching) for rows, own in blocks]
        shards = runner.shuffle(split_by_sketch, tasks, sketching.shards)
        for links in runner.distribute(link_shard, ((shard, plan.rules) for shard in shards)):
            joiner.add(links)
            progress.advance(planned.shards / sketching.shards)
        del shards
        if joiner.joins - before < plan.effort.least_gain * joiner.joins:
            break
    return joiner.grouping()


class Surplus(NamedTuple):
    """Windows that sit a grouping out, and then follow their leaders into whichever groups those are in."""

    windows: np.ndarray
    leaders: np.ndarray
    flipped: np.ndarray  # whether a window shows the other strand from its leader

    def follow_leaders(self, labels: np.ndarray) -> None:
        """In the `labels` of a `Grouping`."""
        labels[self.windows] = labels[self.leaders] ^ self.flipped


NO_SURPLUS = Surplus(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.bool_))


def find_surplus(windows: Windows, groups: Groups) -> Surplus:
    """A window is surplus only if it resembles its leader, so the strangers in a group are all grouped anew."""
    parts = [NO_SURPLUS]
    for start, stop in zip(groups.starts[:-1], groups.starts[1:], strict=True):
        members, flipped = groups.members[start:stop], groups.flipped[start:stop]
        for _ in range(MOST_LEADERS):
            if len(members) <= KEPT_COPIES:
                break
            differs = flipped ^ flipped[0]
            turned = windows.take(members).flipped(differs)
            alike = compare_rows(turned.rows, turned.spans, turned.rows[:1], turned.spans[:1])[1] >= STRONG_LINK
            alike[0] = True
            extra = np.flatnonzero(alike)[KEPT_COPIES:]
            parts.append(Surplus(members[extra], np.full(len(extra), members[0]), differs[extra]))
            members, flipped = members[~alike], flipped[~alike]
    return Surplus(*map(np.concatenate, zip(*parts, strict=True)))


def without_floods(windows: Windows, oligos: int) -> np.ndarray:
    """The places of all windows but the surplus of molecules that are far commoner than one of `oligos` can be."""
    kept = np.ones(len(windows), np.bool_)
    pilot = windows.take(np.random.default_rng(0).permutation(len(windows))[:PILOT])
    misses = 0
    while len(pilot) > LEAST_IN_PILOT and misses < MOST_LEADERS:
        leader = pilot.take(slice(1))
        alike = _resemble(pilot, leader)
        alike[0] = True
        if np.count_nonzero(alike) >= max(LEAST_IN_PILOT, JACKPOT_DEPTHS * np.count_nonzero(~alike) / oligos):
            places = np.flatnonzero(kept)
            kept[places[_resemble(windows.take(places), leader)][KEPT_COPIES:]] = False
        else:
            misses += 1
        pilot = pilot.take(~alike)
    return np.flatnonzero(kept)


def _resemble(windows: Windows, leader: Windows) -> np.ndarray:
    strands = leader, leader.flipped(np.ones(1, np.bool_))
    alike = [compare_rows(windows.rows, windows.spans, one.rows, one.spans)[1] for one in strands]
    return np.max(alike, axis=0) >= STRONG_LINK
