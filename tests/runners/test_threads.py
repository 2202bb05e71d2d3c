import itertools
import threading

import pytest

from dnarchive.runners.threads import AHEAD, ThreadRunner


@pytest.mark.parametrize("jobs", [1, 3])
def test_maps_that_feed_each_other_keep_their_order_and_share_the_threads(jobs):
    threads = set()

    def double(number):
        threads.add(threading.current_thread())
        threading.Event().wait(0.001)
        return 2 * number

    with ThreadRunner(jobs) as runner:
        assert list(runner.map(double, runner.map(double, range(50)))) == list(range(0, 200, 4))
    assert len(threads) <= jobs


def test_a_map_runs_only_a_little_ahead():
    numbers = itertools.count()
    with ThreadRunner(2) as runner:
        assert next(runner.map(str, numbers)) == "0"
    assert next(numbers) == 2 * AHEAD + 1


def test_a_map_can_be_dropped_after_its_runner_has_ended():
    with ThreadRunner(2) as runner:
        results = runner.map(threading.Event().wait, [0, *[0.05] * 20])
        assert next(results) is False
    results.close()


def test_a_failure_in_a_thread_reaches_the_consumer():
    with ThreadRunner(2) as runner, pytest.raises(ZeroDivisionError):
        list(runner.map(lambda number: 1 / number, [1, 0, 2]))
