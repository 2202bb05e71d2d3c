import itertools
import time

import pytest

from dnarchive.runners.thread_runner import AHEAD, ThreadRunner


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
