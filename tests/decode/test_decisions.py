"""The driver's rules and the three policies, as tables. Nothing is decoded."""

from dataclasses import replace

import numpy as np
import pytest

from dnarchive.decode import driver
from dnarchive.decode.driver import FRAGMENT_STEPS, WHOLE_STEPS
from dnarchive.decode.options import DEFAULT_OPTIONS
from dnarchive.decode.policy import Live, Plain, SearchSample, Standing, Thorough
from dnarchive.decode.steps import Search, StepCost, Tally
from dnarchive.format.descriptor import Descriptor

CHEAP, MODERATE, COSTLY = StepCost
POOL = Descriptor(150, 36, 14, 12, 4, 6400, 3600)
STEP = {step.name: step for step in WHOLE_STEPS + FRAGMENT_STEPS}
VOTE, NARROW, GROUPS = STEP["Vote in each group"], STEP["Search groups narrowly"], STEP["Search groups"]
REGROUP, AS_ONE = STEP["Regroup closely, and search"], STEP["Search each group as one molecule"]
LONE, WIDE, WIDEST = (
    STEP["Search lone reads"],
    STEP["Regroup fully, and search widely"],
    STEP["Search lone reads widest"],
)
WIDEST_GROUPS = STEP["Regroup fully, and search widest"]
JOIN, CHAIN, WIDE_CONTIGS = STEP["Join shorter overlaps"], STEP["Chain short contigs"], STEP["Search widely"]
LOOSEN = STEP["Undo weak joins"]


def short(oligos, **more):
    return Standing(POOL, 3600 + oligos, oligos, **{"left": 20_000, "error_rate": 0.06, **more})


def verified(missing=3000, **more):
    return short(missing - 3600, is_verified=True, is_enough=True, **more)


def live(measuring=False, growth=0.0, options=DEFAULT_OPTIONS):
    """In its first attempt."""
    policy = Live(options, lambda: growth, lambda: None)
    policy.begin(short(1000, reads=3000 if measuring else 20_000), MODERATE)
    assert policy.only_measures == measuring
    return policy


def search(**more):
    return Search("groups", 1000, None, **more)


def assert_reason(reason, words):
    assert reason is None if words is None else words in reason


@pytest.mark.parametrize("steps", [WHOLE_STEPS, FRAGMENT_STEPS], ids=["whole", "fragments"])
def test_steps_rise_in_cost_and_the_last_resorts_come_last(steps):
    order = [(step.cost, step.last_resort) for step in steps]
    assert order == sorted(order) and len({step.name for step in steps}) == len(steps)


@pytest.mark.parametrize(
    ("step", "now", "policy", "most_cost", "words"),
    [
        (GROUPS, short(100), Plain(), COSTLY, None),
        (GROUPS, short(100, left=0), Plain(), COSTLY, "nothing is left"),
        (GROUPS, short(100), Plain(), CHEAP, "no moderate steps"),
        (GROUPS, verified(), Plain(), COSTLY, "the files verify"),
        (JOIN, verified(), Plain(), COSTLY, "the files verify"),
        (GROUPS, verified(), live(), MODERATE, "the files verify"),
        (WIDE, verified(), Thorough(), COSTLY, None),
        (WIDE, verified(missing=20), Thorough(), COSTLY, "the files verify"),
        (WIDEST, verified(), Thorough(), COSTLY, "too much for the margin alone"),
        (WIDEST, short(5000), Plain(), COSTLY, None),
        (WIDE_CONTIGS, short(700), Plain(), COSTLY, None),
        (WIDE_CONTIGS, short(800), Plain(), COSTLY, "hardly add more than 768"),
        (WIDE_CONTIGS, short(800, last_gain=400), Plain(), COSTLY, None),
        (CHAIN, short(800), Plain(), COSTLY, None),
        (CHAIN, short(800), live(), MODERATE, "hardly add"),
        (JOIN, short(800), live(), MODERATE, None),
        (LOOSEN, short(800), Plain(), COSTLY, None),
        (LOOSEN, short(800, fallback_yield=29), Plain(), COSTLY, "hardly any oligo that whole reads did not"),
        (LOOSEN, short(800, fallback_yield=30), Plain(), COSTLY, None),
        (LOOSEN, short(50, fallback_yield=0), Plain(), COSTLY, None),
        (JOIN, short(800, fallback_yield=0), Plain(), COSTLY, None),
    ],
)
def test_when_the_steps_end(step, now, policy, most_cost, words):
    assert_reason(driver.reason_to_end(step, now, policy, most_cost), words)


@pytest.mark.parametrize(
    ("step", "now", "policy", "words"),
    [
        (VOTE, short(100), Plain(), "few enough"),
        (VOTE, short(100, is_large=True), Plain(), None),
        (VOTE, short(100, unknown_bases=5), Plain(), None),
        (GROUPS, short(100, unknown_bases=5, free_bits=5), Plain(), None),
        (GROUPS, short(100, unknown_bases=8, free_bits=11), Plain(), "every read lacks"),
        (LONE, short(100), Plain(), None),
        (LONE, short(100, error_rate=0.2), Plain(), "too many errors"),
        (GROUPS, short(100, error_rate=0.2), Plain(), None),
        (CHAIN, short(100, is_large=True), Plain(), "in one place"),
        (JOIN, short(100, is_large=True), Plain(), None),
        (REGROUP, short(100), live(), None),
        (REGROUP, short(100), live(measuring=True), "forecast"),
        (REGROUP, short(100, error_rate=0.14), live(measuring=True), None),
        (AS_ONE, short(100), live(measuring=True), "forecast"),
        (STEP["Group the reads"], short(100), live(measuring=True), None),
    ],
)
def test_when_a_step_is_skipped(step, now, policy, words):
    assert_reason(driver.reason_to_skip(step, now, policy), words)


@pytest.mark.parametrize(
    ("step", "now", "last_gain", "words"),
    [
        (WIDE, short(1000), 0, None),
        (WIDE, short(1000, left=200_000), 150, "too little"),
        (WIDE, short(1000, left=200_000), 250, None),
        (WIDE, verified(), 250, "the files verify"),
        (REGROUP, verified(), 0, None),
    ],
)
def test_when_the_groups_stay(step, now, last_gain, words):
    assert_reason(driver.reason_not_to_regroup(step, now, Plain(), last_gain), words)


@pytest.mark.parametrize(
    ("step", "now", "policy", "is_alone", "margin"),
    [
        (NARROW, short(1), Plain(), True, np.inf),
        (NARROW, short(1, is_large=True), Plain(), True, 0.05),
        (NARROW, short(1, is_large=True), Plain(), False, np.inf),
        (NARROW, short(1, is_large=True), Thorough(), True, np.inf),
        (VOTE, short(1, is_large=True), Plain(), True, np.inf),
        (GROUPS, short(1), Plain(), True, 0),
        (GROUPS, short(1, left=5000), Plain(), True, np.inf),
        (JOIN, short(1, left=5000), Plain(), True, np.inf),
        (GROUPS, short(1, left=5000), live(), True, 0),
        (JOIN, short(1, left=5000), live(), True, 0),
        (WIDE, short(1, left=10), Plain(), True, 0),
        (GROUPS, short(1, left=5000), Plain(replace(DEFAULT_OPTIONS, few_left=0)), True, 0),
    ],
)
def test_how_far_a_step_goes_once_the_files_verify(step, now, policy, is_alone, margin):
    assert driver.margin_to_reach(step, now, policy, is_alone) == margin


@pytest.mark.parametrize(
    ("step", "most_gain", "now", "policy", "words"),
    [
        (WIDE, 99, short(100), Plain(), "too few"),
        (WIDE, 100, short(100), Plain(), None),
        (GROUPS, 99, short(100), Plain(), None),
        (CHAIN, 99, short(100), Plain(), "too few"),
        (GROUPS, 99, verified(), Plain(), "the files verify"),
        (JOIN, 99, verified(), Plain(), "the files verify"),
        (GROUPS, 99, verified(), Thorough(), None),
        (LONE, 999, short(100), live(growth=0.05), "new reads"),
        (LONE, 999, short(100), live(growth=0.01), None),
        (LONE, 999, short(30), live(growth=0.05), None),
        (LONE, 999, short(100), live(measuring=True, growth=0.05), None),
        (GROUPS, 999, short(100), live(growth=0.05), None),
    ],
)
def test_when_a_search_is_not_begun(step, most_gain, now, policy, words):
    assert_reason(driver.reason_not_to_search(step, search(most_gain=most_gain), now, policy, step.is_long_shot), words)


@pytest.mark.parametrize(
    ("step", "sample", "now", "policy", "words"),
    [
        (GROUPS, SearchSample(100, 900, 0, 1e7), short(1000), Plain(), None),
        (WIDE, SearchSample(100, 900, 0, 1e7), short(1000), Plain(), "of the 1,000 oligos lacking"),
        (WIDE_CONTIGS, SearchSample(100, 900, 0, 1e7), short(1000), Plain(), "of the 1,000 oligos lacking"),
        (WIDE, SearchSample(100, 900, 40, 1e7), short(1000), Plain(), None),
        (WIDE, SearchSample(500, 500, 200, 1e7), short(800), Plain(), "lacking"),  # only the untried count
        (WIDE, SearchSample(2, 998, 0, 1e7), short(1000), Plain(), None),  # so small a sample may be bad luck
        (LONE, SearchSample(100, 900, 40, 1e7), short(1000), live(), "lacking"),
        (LONE, SearchSample(100, 900, 40, 1e6), short(1000), live(), None),  # the work would only be done later
        (GROUPS, SearchSample(100, 900, 90, 1e6), verified(), Plain(), "the files verify"),
        (GROUPS, SearchSample(100, 900, 90, 1e6), verified(), live(), "the files verify"),
        (GROUPS, SearchSample(100, 900, 2, 1e7), verified(), Thorough(), None),
        (GROUPS, SearchSample(100, 900, 1, 1e7), verified(), Thorough(), "not worth the work"),
        (GROUPS, SearchSample(100, 900, 8, 2e7), verified(), Thorough(), None),  # a point of margin
        (GROUPS, SearchSample(500, 500, 20, 5e7), verified(), Thorough(), None),  # less, but soon done
        (GROUPS, SearchSample(500, 500, 20, 6e7), verified(), Thorough(), "not worth the work"),
        (WIDEST_GROUPS, SearchSample(100, 900, 60, 1e7), short(1000), Plain(), "lacking"),
        (WIDEST_GROUPS, SearchSample(100, 900, 60, 1e7), short(1000, lone_yield=250), Plain(), None),
        (WIDEST, SearchSample(100, 900, 60, 1e7), short(1000, lone_yield=250), Plain(), "lacking"),
        (WIDEST, SearchSample(100, 900, 95, 1e7), short(1000), Plain(), None),  # within two standard errors
        (WIDE, SearchSample(100, 900, 5, 1e7), short(1000), Thorough(), None),
        (VOTE, SearchSample(100, 900, 19, 1e5, words=19), short(1000), Thorough(), "votes"),
        (VOTE, SearchSample(100, 900, 5, 1e5, words=20), short(1000), Plain(), None),
        (GROUPS, SearchSample(100, 900, 5, 1e6, ends_pilot=True), short(1000), live(measuring=True), "forecast"),
        (LONE, SearchSample(100, 900, 0, 1e6), short(1000), live(measuring=True), None),
        (LONE, SearchSample(100, 900, 90, 1e6), short(100), live(growth=0.05), "new reads"),
    ],
)
def test_when_a_search_stops(step, sample, now, policy, words):
    assert_reason(driver.reason_to_stop(step, sample, now, policy, step.is_long_shot), words)


@pytest.mark.parametrize(
    ("step", "now", "policy", "margin", "learns"),
    [
        (GROUPS, short(1), Plain(), np.inf, True),
        (JOIN, short(1), Plain(), 0, False),
        (WIDE_CONTIGS, short(1), Plain(), 0, True),
        (NARROW, short(1000), Plain(), np.inf, False),
        (GROUPS, short(-10), Plain(), np.inf, False),  # it only makes the counts truer
        (GROUPS, short(-10), Plain(), 0, True),  # the files do not verify yet
        (GROUPS, verified(), Thorough(), 0, True),
        (GROUPS, verified(left=50), Thorough(), 0, False),
        (GROUPS, short(1), Plain(replace(DEFAULT_OPTIONS, learns_context=False)), 0, False),
    ],
)
def test_when_the_context_of_errors_is_learnt(step, now, policy, margin, learns):
    assert driver.is_worth_learning(step, now, policy, margin) == learns


@pytest.mark.parametrize(
    ("kind", "pilot", "sample"),
    [
        ({}, None, SearchSample(40, 60, 16, 400, 16)),
        ({}, 40, SearchSample(40, 60, 16, 400, 16, ends_pilot=True)),
        ({"is_best_first": True}, None, SearchSample(20, 60, 1, 200, 16)),
        ({"parts": 4}, None, SearchSample(40, 240, 16, 400, 16)),
    ],
)
def test_the_sample_of_a_search(kind, pilot, sample):
    gains = [0, 10, 15, 16, 16]
    tallies = [Tally(10 * task, 100, 100 * task, gain) for task, gain in enumerate(gains)]
    assert driver.sample_of(search(**kind), tallies, [500 - gain for gain in gains], pilot) == sample


@pytest.mark.parametrize(
    ("policy", "now", "cost"),
    [
        (Plain(), short(1000, pending=1_400_000), None),
        (Plain(), short(1000, pending=1_500_000), CHEAP),
        (Thorough(), short(1000, pending=1_500_000), CHEAP),
        (Plain(), verified(pending=1_500_000), None),
        (Plain(replace(DEFAULT_OPTIONS, early_attempt_reads=1)), short(1000, pending=59_000), None),
        (Plain(stops_early=True), short(1000, pending=1999), None),
        (Plain(stops_early=True), short(1000, pending=2000), MODERATE),
    ],
)
def test_when_an_attempt_comes_before_the_input_ends(policy, now, cost):
    due = policy.attempt_due(now, has_backlog=True)
    assert (due and due.most_cost) == cost


@pytest.mark.parametrize(("stops_early", "next_at"), [(False, 4_000_000), (True, 2_500_000)])
def test_the_next_waits_for_the_reads_to_grow_and_is_thorough_only_if_reading_goes_on(stops_early, next_at):
    policy, now = Thorough(stops_early=stops_early), short(1000, reads=2_000_000, pending=2_000_000)
    assert policy.begin(now, CHEAP).is_thorough != stops_early
    assert [bool(policy.attempt_due(now._replace(reads=next_at + more), True)) for more in (-1, 0)] == [False, True]


@pytest.mark.parametrize(
    ("outlook", "now", "has_backlog", "is_due"),
    [
        ({}, short(6000, reads=2000, most_depth=0.2), False, False),
        ({}, short(6000, reads=2500, most_depth=0.25), False, True),
        ({}, short(6000, reads=40_000, most_depth=4), True, False),
        ({}, short(6000, reads=50_000, most_depth=5), True, True),
        ({"due_at": 40_000}, short(6000, reads=50_000, most_depth=5), True, False),
        ({"due_at": 20_000}, short(100, reads=19_000, most_depth=1.9), False, False),
        ({"due_at": 20_000, "tried_at": 18_000}, short(0, reads=19_000, most_depth=1.9), False, True),
        ({"due_at": 20_000, "tried_at": 18_900}, short(0, reads=19_000, most_depth=1.9), False, False),
        ({"reads_taken": 30_000}, short(100, reads=20_000, pending=11_000, most_depth=2), False, False),
    ],
)
def test_when_a_live_attempt_is_due(outlook, now, has_backlog, is_due):
    policy = Live(DEFAULT_OPTIONS, float, print)
    vars(policy.outlooks[POOL]).update(outlook)
    assert bool(policy.attempt_due(now, has_backlog)) == is_due


@pytest.mark.parametrize(
    ("forecasts", "shortfall", "foreign", "due_at"),
    [
        ([None], 1000, 0, 60_000),
        ([180_000], 1000, 0, 60_000),
        ([30_000], 1000, 0, 35_000),
        ([10_000], 1000, 0, 28_350),
        ([10_000], 1000, 0.5, 32_100),
        ([10] * 9, 400, 0, 20_401),  # near misses
        ([10] * 3, 1000, 0, 24_001),
        ([10] * 9, 1000, 0, 60_001),
    ],
)
def test_the_next_live_attempt_follows_the_forecast_and_thins_out_after_misses(forecasts, shortfall, foreign, due_at):
    policy = live()
    for more_reads in forecasts:
        policy.plan_next(short(shortfall, reads=20_000), more_reads, foreign)
    assert policy.outlooks[POOL].due_at == due_at


@pytest.mark.parametrize(
    ("policy", "step", "pilot"),
    [
        (Plain(), LONE, None),
        (live(), GROUPS, None),
        (live(), LONE, 29),
        (live(measuring=True), NARROW, None),
        (live(measuring=True), GROUPS, 124),
    ],
)
def test_the_pilot_of_a_search(policy, step, pilot):
    assert policy.pilot(step, search(work=20_000 * np.arange(1, 1001)), step.is_long_shot) == pilot


@pytest.mark.parametrize(("policy", "first_new"), [(Plain(), 0), (live(measuring=True), 0), (live(), 77)])
def test_only_a_full_live_attempt_remembers_what_it_has_searched(policy, first_new):
    policy.note_searched(GROUPS, 77)
    assert (policy.first_new_read(GROUPS), policy.first_new_read(LONE)) == (first_new, 0)


def test_a_live_run_that_has_gone_quiet_gets_a_plain_attempt():
    assert type(live().begin(short(100, reads=20_000), COSTLY)) is Plain


@pytest.mark.parametrize("stops_early", [False, True])
def test_an_attempt_on_one_archive_does_not_make_another_wait(stops_early):
    policy, now = Plain(stops_early=stops_early), short(1000, reads=2_000_000, pending=2_000_000)
    policy.begin(now, CHEAP)
    assert not policy.attempt_due(now, True) and policy.attempt_due(now._replace(pool=replace(POOL, id=1)), True)


@pytest.mark.parametrize(
    ("outlook", "more"),
    [
        ({}, None),
        ({"enough_at": 30_000, "due_at": 28_000}, 10_000),
        ({"enough_at": 20_010}, 400),
        ({"enough_at": 21_000, "due_at": 30_000}, 10_000),  # after misses
        ({"enough_at": 21_000, "reads_taken": 39_000}, 19_000),  # the attempts have cost all that they may
    ],
)
def test_a_live_forecast_counts_the_reads_until_an_attempt_can_come(outlook, more):
    policy = Live(DEFAULT_OPTIONS, float, print)
    vars(policy.outlooks[POOL]).update(outlook)
    assert policy.more_reads(short(100, reads=20_000, pending=20_000)) == more
