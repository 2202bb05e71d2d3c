"""A sweep sets any numeric field of a channel, or of its stages."""

import json
from operator import attrgetter

import pytest
from click.testing import CliRunner
from helpers import random_bytes

from dnarchive import DnarchiveError, Sweep, make_channel
from dnarchive.cli import main
from dnarchive.jobs.settings import parse_sweep

CHAIN = make_channel(synthesis="electrochemical", storage="silica", years=1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("burst", 0.3),
        ("long_burst", 0.0),
        ("read_length", 100),
        ("copies", 4.0),
        ("storage.celsius", -20.0),
        ("pcr.cycles", 40.0),
        ("synthesis.deletion", 0.02),
        ("fragmentation.surely_kept", 60),
        ("sampling.shared_indels", 0.5),
    ],
)
def test_a_field_is_set_and_nothing_else(name, value):
    [swept] = parse_sweep(f"{name}={value}").channels(CHAIN)
    assert repr(attrgetter(name)(swept)) == repr(value)
    assert {key for key, own in vars(swept).items() if own != vars(CHAIN)[key]} == {name.split(".")[0]}


def test_a_missing_synthesis_or_pcr_is_added():
    assert Sweep("synthesis.insertion", 0.01).channels(make_channel())[0].error_rate == pytest.approx(0.02)
    assert Sweep("pcr.error_rate", 0.0004).channels(make_channel())[0].error_rate == pytest.approx(0.02)


def test_a_name_may_be_spelt_as_an_option_is():
    assert [Sweep(name, 1).over for name in (" Depth", "read-spread")] == ["depth", "read_spread"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("years=1", "no numeric field 'years'.*depth, error, substitution.*storage.years"),
        ("paired=1", "no numeric field"),
        ("storage=1", "no numeric field"),
        ("storage.years=1", "Give --storage"),
        ("pcr.cycles=1", "needs a PCR"),
        ("read_length=99.5", "whole number"),
        ("burst=0.5,2", "burst share is 2"),
    ],
)
def test_a_refusal_names_the_cause(text, cause):
    with pytest.raises(DnarchiveError, match=cause):
        parse_sweep(text).channels(make_channel())


def test_the_table_the_plot_and_the_json_show_what_was_swept(tmp_path):
    (tmp_path / "a.bin").write_bytes(random_bytes(500))
    words = ["roundtrip", str(tmp_path / "a.bin"), "--seed", "1", "--jobs", "1", "--sweep", "dropout=0,0.95"]
    result = json.loads(CliRunner().invoke(main, [*words, "--json", "--plot", str(tmp_path / "p.svg")]).stdout)
    assert result["sweep"] == "dropout" and "dropout" in (tmp_path / "p.svg").read_text()
    assert [(point["value"], point["successes"]) for point in result["points"]] == [(0, 1), (0.95, 0)]
    lines = [line.split()[:2] for line in CliRunner().invoke(main, words).stderr.splitlines()]
    assert ["dropout", "Depth"] in lines and ["0.95", "10"] in lines
