"""The study commands, as a user runs them."""

import csv
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import pytest
from click.testing import CliRunner, Result

from dnarchive.cli import main

RATES = "rates --bits 200 --blocks 32"
DESIGN = "design --length 60 --rate 0.7 --sub 0.01 --del 0.02 --effort 0.01 --frames 30"


def study(arguments: str, *more: str | Path) -> Result:
    return CliRunner().invoke(main, ["study", *arguments.split(), *map(str, more)])


def as_json(arguments: str) -> Any:
    return json.loads(study(arguments, "--json").stdout)


def test_rates_come_by_code_and_period_and_repeat_with_their_seed() -> None:
    first, again, other = (as_json(f"{RATES} --seed {seed}") for seed in (1, 1, 2))
    assert list(first["rates"]) == ["SMC1", "HMC1", "SMC2", "HMC2"]
    assert list(first["rates"]["HMC1"]) == [str(period) for period in range(5, 18)]
    low, high = first["intervals"]["HMC1"]["9"]
    assert 0.5 < low < first["rates"]["HMC1"]["9"] < high < 0.8
    assert first["rates"] == again["rates"] != other["rates"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "rows", "shown"),
    [
        (f"{RATES} --periods 5,9", 8, "HMC2"),
        ("ber --del 0,0.08 --frames 50", 8, "SMC1 1x20"),
        ("ser --errors 0 --frames 5", 4, "DNA-LM"),
        (DESIGN, 4, "tree search"),
    ],
)
def test_table_csv_and_plot(tmp_path: Path, arguments: str, rows: int, shown: str) -> None:
    result = study(arguments, "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.png")
    assert (result.exit_code, result.stdout) == (0, "")
    assert shown in result.stderr
    _, *table = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert len(table) == rows
    assert all(float(low) <= float(value) <= float(high) for *_, value, low, high in table)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_design_keeps_to_one_family_and_a_fixed_checksum() -> None:
    found = as_json(f"{DESIGN} --family banded --checksum 10 --depth 2")
    assert found["message_bits"] == 84
    assert [code["family"] for code in found["codes"] if code["family"] != "paper"] == ["gallager", "banded"]
    assert found["codes"][-1]["parameters"]["checksum"] == 10


def test_a_file_is_replaced_only_by_force(tmp_path: Path) -> None:
    path = tmp_path / "kept.csv"
    path.write_text("kept")
    assert study(RATES, "--csv", path).exit_code == 2
    assert path.read_text() == "kept"
    assert study(RATES, "--csv", path, "--force", "--quiet").output == ""
    assert path.read_text().startswith("code,N_p,R_a,low,high\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rates --del 5", "fractions"),
        ("rates --del nan", "deletion rate"),
        ("rates --blocks 1", "too few"),
        ("rates --plot rates.txt", ".png"),
        ("rates --csv - --json", "standard output"),
        ("ber --del 0.01,x", "not a valid"),
        ("design --rate 0.999", "cannot carry"),
        ("design --rate nan", "rate"),
        ("design --message-bits 358", "No gallager code"),
        ("design --rate 0.5 --message-bits 100", "only one"),
        ("design --depth 0", "depth"),
    ],
)
def test_bad_settings_are_explained(arguments: str, message: str) -> None:
    result = study(arguments)
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize("name", ["", "rates", "ber", "ser", "design"])
def test_help_has_an_example(name: str) -> None:
    assert f"  dnarchive study {name}" in study(f"{name} --help").stdout


def test_help_needs_no_numpy() -> None:
    script = "import sys, dnarchive.cli.study; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
