"""Choose the k-mers by which many windows meet, and the shards that they need."""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.noise import Noise
from dnarchive.codes.packed_distance import WORD
from dnarchive.decode.stages.group_reads.shard_links import ShardRules
from dnarchive.decode.stages.group_reads.sketches import Sketching

MOST_COPIES = 12  # of a window in the shards at one time; more keys than that take turns
ROUND_COST = 120  # for each window, in comparisons; costlier keys take turns too, so that those not needed are saved
KEY_COST = 2.5  # of sending and sorting one, in comparisons
_SEEDS, _SHARES = np.arange(7, 17)[:, None], 2.0 ** -np.arange(0, 7, 0.25)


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
