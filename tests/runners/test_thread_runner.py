import itertools
import time

import numpy as np
import pytest

from dnarchive.runners.threads import AHEAD, ThreadRunner


@pytest.mark.parametrize("jobs", [1, 3])
def test_results_keep_the_order_of_their_items(jobs):
    def slow_if_even(number):
        time.sleep(0.002 * (number % 2 == 0))
        return number

    assert list(ThreadRunner(jobs).map(slow_if_even, range(30))) == list(range(30))


def test_a_map_runs_only_a_little_ahead():
    numbers = itertools.count()
    assert next(ThreadRunner(2).map(str, numbers)) == "0"
    assert next(numbers) == 2 * AHEAD + 1


def test_a_task_may_map_too():
    runner = ThreadRunner(2)
    assert list(runner.map(lambda count: sum(runner.map(abs, range(count))), [3, 4, 5])) == [3, 6, 10]


def test_a_failure_in_a_thread_reaches_the_consumer():
    with pytest.raises(ZeroDivisionError):
        list(ThreadRunner(2).map(lambda number: 1 / number, [1, 0, 2]))


@pytest.mark.parametrize("memory", [0, 1 << 20], ids=["on disk", "in memory"])
def test_held_values_are_shuffled_in_the_order_of_their_tasks(memory):
    runner = ThreadRunner(2, memory)
    kept = list(runner.keep(lambda first: (np.arange(first, first + 6), first), [(0,), (6,), (12,)]))
    assert [first for _, first in kept] == [0, 6, 12]
    tasks = [(held.then(np.add, 100), runner.share(3)) for held, _ in kept]
    shards = runner.shuffle(lambda numbers, count: [numbers[own::count] for own in range(count)], tasks, 3)
    joined = runner.distribute(np.concatenate, zip(shards))
    assert [shard.tolist() for shard in joined] == [list(range(100 + own, 118, 3)) for own in range(3)]
