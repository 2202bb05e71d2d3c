"""Both runners keep the protocol. The functions are lambdas, so that workers need not import this file."""

import itertools
from operator import getitem

import numpy as np
import pytest

from dnarchive.errors import DnarchiveError
from dnarchive.runners import choose_runner
from dnarchive.runners.protocol import Held, load_each
from dnarchive.system.spill import Spill


@pytest.fixture(scope="module", params=["threads", "dask"])
def runner(request):
    address = request.getfixturevalue("cluster").scheduler_address if request.param == "dask" else None
    with choose_runner(2, address) as entered:
        yield entered


def test_results_keep_the_order_of_their_tasks(runner):
    assert list(runner.distribute(divmod, ((number, 3) for number in range(20)))) == [divmod(n, 3) for n in range(20)]


def test_arguments_are_only_data(runner):
    looks_like_a_task = (len, "abc")
    assert list(runner.distribute(lambda one: one, [(looks_like_a_task,)])) == [looks_like_a_task]


def test_the_consumer_may_stop(runner):
    numbers = itertools.count()
    assert next(runner.distribute(str, zip(numbers))) == "0"
    assert next(numbers) < 10


def test_a_task_takes_kept_shared_and_spilled_values_through_their_views(runner):
    kept = list(runner.keep(lambda size: (np.arange(size), size), zip(range(3, 6))))
    shared, spilled = runner.share({"times": 10}), Held(Spill(0).put(np.array([1, 2])))
    tasks = ((held.then(np.sum), held, shared.then(getitem, "times"), spilled.then(getitem, 1)) for held, _ in kept)
    results = runner.distribute(lambda total, whole, times, more: total * times + len(whole) + more, tasks)
    assert [size for _, size in kept] == [3, 4, 5] and list(results) == [35, 66, 107]


def test_held_values_load_in_their_order(runner):
    first, second = (held for held, _ in runner.keep(lambda word: (word, None), [("ab",), ("cd",)]))
    helds = [first.then(getitem, 1), first, Held(Spill(0).put("x")), second.then(str.upper), first]
    assert list(load_each(helds)) == [held.load() for held in helds] == ["b", "ab", "x", "CD", "ab"]


@pytest.mark.parametrize(("tasks", "shards"), [(0, 2), (1, 1), (1, 5), (5, 1), (3, 3), (4, 7), (11, 10)])
def test_a_shard_is_its_pieces_in_the_order_of_the_tasks(runner, tasks, shards, monkeypatch):
    monkeypatch.setattr("dnarchive.runners.dask.runner.MOST_BRANCHES", 3)  # so the larger go in two and three stages
    numbers = (held for held, _ in runner.keep(lambda number: (number, None), zip(range(tasks))))
    shuffled = runner.shuffle(lambda task: [(task, shard) for shard in range(shards)], zip(numbers), shards)
    wanted = [[(task, shard) for task in range(tasks)] for shard in range(shards)]
    assert list(runner.distribute(list, zip(shuffled))) == wanted


def test_an_error_reaches_the_consumer(runner):
    def refuse(_):
        raise DnarchiveError("Refused.")

    with pytest.raises(DnarchiveError, match="Refused"):
        list(runner.distribute(refuse, [(1,)]))
    with pytest.raises(DnarchiveError, match="Refused"):
        list(runner.keep(refuse, [(1,)]))
    with pytest.raises(DnarchiveError, match="Refused"):
        runner.shuffle(refuse, [(1,)], 2)
