"""A pool fits the oligos or the money that there are, and the choice that `plan` recommends can be followed."""

import json
import re
import shlex

import pytest
from click.testing import CliRunner
from helpers import Archived, random_bytes, write_file

import dnarchive
from dnarchive import DnarchiveError, PoolSettings, make_channel
from dnarchive.cli import main
from dnarchive.lab.vendors import Prices, estimate_cost
from dnarchive.planner.doubts import ANY_POOL, possible_runs


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_file(tmp_path / "a.bin", random_bytes(20_000))
    return lambda line: CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def planned(size, channel=None, **settings):
    result = dnarchive.plan(None, PoolSettings(**settings), channel, size=size)
    (recommended,) = [choice for choice in result.choices if choice.recommended]
    assert result.recommendation.startswith(f"Take choice {result.choices.index(recommended) + 1}: ")
    assert result.recommendation.count(". ") == 0
    return result.choices, recommended


@pytest.mark.parametrize("channel", [None, "illumina", "nanopore"])
def test_the_oligos_are_used_up_and_buy_protection(channel):
    (first, *_), (usual, *_) = planned(200_000, channel, oligos=12_000)[0], planned(200_000, channel)[0]
    assert 11_880 <= first.oligos <= 12_000 and first.is_safe and first.loss_survived > usual.loss_survived


@pytest.mark.parametrize(
    ("vendor", "quote", "budget", "oligos"),
    [
        ("twist", None, 4056, 12_000),
        ("twist", None, 4055, 1000),
        ("twist", None, 1559, 0),
        ("twist", None, 14_000, 55_000),
        ("idt", None, 7258, 1000),  # at the top of its range
        ("genscript", 0.01, 1910, 1000),
        ("agilent", None, 5000, None),
    ],
)
def test_what_a_budget_buys(vendor, quote, budget, oligos):
    assert Prices(vendor, quote).oligos_for(budget, 191, 10**6) == oligos


@pytest.mark.parametrize(("oligos", "is_bound"), [(300, True), (1000, False), (1001, True), (11_994, False)])
def test_a_price_between_tiers_is_called_an_upper_bound(oligos, is_bound):
    cost = estimate_cost("twist", oligos, 191)
    assert cost.is_upper_bound == ("upper bound" in cost.note) == is_bound


@pytest.mark.parametrize("limit", ["--oligos 1500", "--oligos 1,500", "--budget 286.5 --price-per-base 0.001"])
def test_archive_plan_and_roundtrip_agree(call, limit):
    pool = json.loads(call(f"archive a.bin -o pool.fasta {limit} --json").stdout)
    first = json.loads(call(f"plan a.bin {limit} --json").stdout)["choices"][0]
    again = json.loads(call(first["command"].removeprefix("dnarchive") + " --force --json").stdout)
    assert 1485 <= pool["oligos"] == first["oligos"] == again["oligos"] <= 1500 and not pool["warnings"]
    assert (
        json.loads(call(f"roundtrip a.bin {limit} --seed 1 --json").stdout)["pool"]["id"] == pool["id"] == again["id"]
    )


def test_the_miss_is_named_and_what_it_names_will_do(call, tmp_path):
    done = call("archive a.bin -o pool.fasta --oligos 500")
    least, safe = (int(count) for count in re.findall(r"takes? (\d+) oligos", done.stderr))
    assert done.exit_code == 2 and f"which is {least - 500} " in done.stderr and not (tmp_path / "pool.fasta").exists()
    assert call(f"archive a.bin -o pool.fasta --oligos {least - 1}").exit_code == 2
    assert f"takes {safe} oligos" in call(f"archive a.bin -o pool.fasta --oligos {least}").stderr
    assert planned(20_000, oligos=safe)[0][0].is_safe


@pytest.mark.parametrize(("size", "limit"), [(20_000, {"oligos": 100}), (1_000_000, {"budget": 10_000})])
def test_the_bytes_that_a_miss_names_fit_safely_and_no_more_than_a_few_more(size, limit):
    with pytest.raises(DnarchiveError) as miss:
        planned(size, **limit)
    room = int(re.search(r"store at most ([\d,]+) bytes", str(miss.value))[1].replace(",", ""))
    assert planned(room, **limit)[0][0].is_safe and not planned(room * 1.05, **limit)[0][0].is_safe


def test_a_budget_is_missed_in_money():
    with pytest.raises(DnarchiveError, match="buys 1,000 oligos.* 4,056 USD, which is 2,056 USD over"):
        planned(200_000, budget=2000)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--oligos 900 --budget 2000", "Give only one"),
        ("--oligos 900 --density 1", "Give only one"),
        ("--oligos 0", "--oligos is 0"),
        ("--budget -5", "--budget is -5"),
        ("--budget nan", "--budget is nan"),
        ("--budget 5.000", "Write 5000"),
        ("--budget 100", "below the price of the smallest order"),
        ("--budget 9000 --vendor agilent", "--price-per-base"),
        ("--budget 9000 --length 290", "none for oligos of 331 nt"),
        ("--budget 9000 --length 900", "--length must be"),
    ],
)
def test_bad_limits(call, options, cause):
    done = call(f"archive a.bin -o pool.fasta {options}")
    assert done.exit_code == 2 and cause in done.stderr


def test_the_recommended_pool_fills_its_tier_at_the_first_ones_price():
    (first, *_), best = planned(200_000, "illumina")
    assert best.fills_tier and best.oligos_option == 12_000 and best.cost.high == first.cost.high == 4056
    assert best.loss_survived > 0.37 and first.loss_survived < 0.1 and first.oligos_option is None


def test_a_pool_just_over_a_tier_is_squeezed_into_it_only_if_that_is_safe():
    (first, *_), best = planned(1_040_000)
    assert first.oligos > 55_000 and best.oligos_option == 54_000 and best.is_safe and best.cost.high == 12_177
    choices, best = planned(370_000, "illumina")
    (squeezed,) = [choice for choice in choices if choice.oligos_option == 12_000 and choice.length == 150]
    assert choices[0].oligos > 12_000 and not squeezed.is_safe and best.is_safe


def test_a_slightly_longer_payload_may_save_a_tier():
    (first, *_), best = planned(24_000)
    assert (first.cost.high, best.cost.high, best.oligo_length) == (4056, 1560, 200) and best.is_safe


def test_a_safe_pool_that_costs_much_less_is_named():
    result = dnarchive.plan(None, PoolSettings(density=1), size=24_000)
    number, saved = re.search(r"choice (\d+) is safe too and saves up to ([\d,]+) USD", result.recommendation).groups()
    thrifty, (best,) = result.choices[int(number) - 1], [one for one in result.choices if one.recommended]
    assert thrifty.is_safe and thrifty.cost.high == 1560 == best.cost.high - int(saved.replace(",", ""))


@pytest.mark.parametrize("settings", [{"length": 80}, {"length": 300}, {"length": 120, "budget": 5000}])
def test_a_length_that_was_given_is_kept(settings):
    assert planned(20_000, **settings)[1].length == settings["length"]


def test_a_budget_goes_to_the_longest_payload_for_the_same_price():
    (first, *_), best = planned(20_000, budget=1560)
    assert (best.oligo_length, best.cost.high) == (200, 1560) and best.loss_survived > first.loss_survived


def test_where_bases_are_paid_for_the_first_choice_stands():
    choices, best = planned(200_000, "illumina", vendor="idt")
    assert best is choices[0] and not any(choice.fills_tier for choice in choices)


@pytest.mark.parametrize("settings", [{"oligos": 7000}, {"density": 1.5}])
def test_an_unsafe_pool_is_not_recommended(settings):
    choices, best = planned(200_000, **settings)
    assert not choices[0].is_safe and best.is_safe


@pytest.mark.parametrize("options", ["", "--years 50 --storage dried --depth 30", "--channel nanopore --budget 5000"])
def test_a_plan_fits_one_screen_and_its_command_writes_the_recommended_pool(call, options):
    lines = call(f"plan a.bin {options}").stdout.splitlines()
    assert sum(-(-max(len(line), 1) // 80) for line in lines) <= 23
    (command,) = [line for line in lines if line.startswith("dnarchive archive")]
    (best,) = [one for one in json.loads(call(f"plan a.bin {options} --json").stdout)["choices"] if one["recommended"]]
    assert json.loads(call(command.removeprefix("dnarchive") + " --json").stdout)["oligos"] == best["oligos"]


@pytest.mark.slow
@pytest.mark.parametrize("size", [10, 1000, 12_000])
def test_a_pool_that_fills_a_tier_restores_from_the_reads_that_it_names(tmp_path, size):
    archived = Archived(tmp_path, size, PoolSettings(oligos=1000))
    for channel, forecast in zip(ANY_POOL, archived.result.forecasts, strict=True):
        for seed in range(3):
            reads = archived.simulate(
                possible_runs(channel)[-1].changed(depth=forecast.depth), seed, f"{channel.name}{seed}"
            )
            assert dnarchive.restore(reads, None).complete


@pytest.mark.slow
def test_the_pool_that_is_recommended_for_fifty_years_restores_after_them(tmp_path):
    channel = make_channel(years=50, storage="dried", depth=30)
    best = planned(15_000, channel)[1]
    archived = Archived(tmp_path, 15_000, PoolSettings(oligos=best.oligos_option), channel)
    assert archived.restore(archived.simulate(channel.changed(depth=best.forecasts[0].depth))).complete
