"""The commands, as a user runs them."""

import json
import shlex
import subprocess

import pytest
from click.testing import CliRunner
from helpers import COMMAND, MILD, Archived, random_bytes, run, write_file

from dnarchive.cli import COMMANDS, main
from dnarchive.cli.formatting import command_line


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_file(tmp_path / "a b.bin", random_bytes(5000))
    return lambda line: CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def test_a_round_trip_through_pipes(tmp_path):
    content, command = random_bytes(5000), command_line(COMMAND)
    line = f"{command} archive - -o - | {command} simulate - -o - --seed 1 | {command} restore - -o out --json"
    done = subprocess.run(line, shell=True, cwd=tmp_path, input=content, capture_output=True, check=True)
    assert json.loads(done.stdout)["complete"] is True
    assert (tmp_path / "out/stdin").read_bytes() == content


def test_archive_tells_what_it_wrote(call):
    done = call("archive 'a b.bin' -o pool.fasta")
    assert done.stdout == "" and all(word in done.stderr for word in ("Oligos", "Length", "Density", "Survives"))
    assert "single reads of 162 nt" in done.stderr and "12 nt of each read for an inline barcode" in done.stderr
    assert call("archive 'a b.bin' -o pool.fasta").exit_code == 2
    assert call("archive 'a b.bin' -o pool.fasta --force --quiet").output == ""


def test_too_few_reads_exit_1_and_say_so_even_when_quiet(tmp_path):
    archived = Archived(tmp_path)
    done = run(
        "restore",
        *archived.simulate(MILD.changed(depth=0.4)),
        "-o",
        tmp_path / "out",
        "-q",
        "--report",
        tmp_path / "r.html",
    )
    assert done.returncode == 1 and "more reads would do" in done.stderr and "Traceback" not in done.stderr
    assert "more reads would do" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("archive missing -o pool", "missing"),
        ("archive 'a b.bin' -o pool --density 1.95", "nearest that works"),
        ("archive 'a b.bin' -o pool --density nan", "--density"),
        ("archive 'a b.bin' -o pool --gc high", "45-55"),
        ("archive 'a b.bin' -o pool --sub 0.4 --depth 0.5", "No pool is predicted"),
        ("archive 'a b.bin' -o 'a b.bin' --force", "the input itself"),
        ("archive . -o 'a b.bin' --force", "among the inputs"),
        ("restore 'a b.bin' -o out --report 'a b.bin' --force", "the input itself"),
        ("restore missing.fastq -o out", "missing.fastq"),
        ("restore 'a b.bin' -o out", "a b.bin"),
        ("restore 'a b.bin' -o out --jobs 0", "--jobs"),
        ("roundtrip 'a b.bin' --trials 0", "--trials"),
        ("roundtrip 'a b.bin' --sweep depth=1:2:0", "--sweep"),
        ("plan", "--size"),
        ("plan --size huge", "5MB"),
        ("plan --size 9TB", "Split the input"),
    ],
)
def test_bad_usage_exits_2_with_the_cause(call, line, cause):
    done = call(line)
    assert done.exit_code == 2 and cause in done.stderr


def test_order_refuses_a_pool_that_would_not_restore(call, tmp_path):
    call("archive 'a b.bin' -o pool.fasta")
    (tmp_path / "cut.fasta").write_text("".join((tmp_path / "pool.fasta").read_text().splitlines(keepends=True)[:200]))
    done = call("order cut.fasta --vendor twist -o order.csv")
    assert done.exit_code == 2 and "would not restore" in done.stderr and not (tmp_path / "order.csv").exists()


def test_each_planned_command_writes_the_pool_that_was_planned(call):
    choices = json.loads(call("plan 'a b.bin' --channel nanopore --depth 6 --avoid EcoRI --json").stdout)["choices"]
    assert len(choices) >= 3
    for choice in choices:
        pool = json.loads(call(choice["command"].removeprefix("dnarchive") + " --force --json").stdout)
        assert (pool["oligos"], pool["forecasts"]) == (choice["oligos"], choice["forecasts"])


@pytest.mark.slow
def test_plan_shows_the_length_that_suits_the_breakage(call):
    line = "plan 'a b.bin' --channel illumina --depth 30 --breakage 0.03"
    result = json.loads(call(f"{line} --json").stdout)
    assert f"A payload of {result['best_length']} nt suits this breakage best" in call(f"{line} --verbose").stderr
    best = min(result["choices"][:1] + result["choices"][-5:], key=lambda one: one["oligos"] * one["oligo_length"])
    assert best["length"] == result["best_length"] < 150 and "--breakage 0.03" in best["command"]
    pool = json.loads(call(best["command"].removeprefix("dnarchive") + " --json").stdout)
    assert (pool["oligos"], pool["forecasts"]) == (best["oligos"], best["forecasts"])


def test_plan_takes_a_size_and_a_price(call):
    choice = json.loads(call("plan --size 5MB --price-per-base 0.001 --json").stdout)["choices"][0]
    assert choice["oligos"] == pytest.approx(8 * 5e6 / 150, rel=0.002)
    assert choice["cost"]["low"] == pytest.approx(choice["oligos"] * 191 * 0.001)
    assert "June 2025" in call("plan --size 5MB").stderr


@pytest.mark.slow
def test_the_recommended_depth_restores_and_half_of_it_does_not(call):
    depth = json.loads(call("plan 'a b.bin' --channel nanopore --json").stdout)["choices"][0]["forecasts"][0]["depth"]
    line = "roundtrip 'a b.bin' --channel nanopore --trials 4 --seed 1 --plot p.png --json"
    line += f" --sweep depth={depth / 2},{depth}"
    assert [point["successes"] for point in json.loads(call(line).stdout)["points"]] == [0, 4]


def test_roundtrip_reports_the_margin_and_exits_1_on_a_failure(call):
    good = json.loads(call("roundtrip 'a b.bin' --trials 2 --seed 1 --json").stdout)
    assert good["success_rate"] == 1 and 0.1 < good["margin"] <= good["pool"]["loss_survived"]
    assert call("roundtrip 'a b.bin' --density 1.2 --depth 0.5 --seed 1").exit_code == 1


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_loads_no_numba(command):
    done = subprocess.run(
        [COMMAND[0], "-X", "importtime", *COMMAND[1:], command, "--help"], capture_output=True, text=True
    )
    assert f"dnarchive {command} " in done.stdout.partition("Example")[2]
    assert "numba" not in done.stderr
