"""Results as tables in a notebook."""

import inspect
import re
from dataclasses import dataclass, field, is_dataclass, replace
from xml.etree import ElementTree

from helpers import write_file

import dnarchive
from dnarchive import study
from dnarchive.system.notebook import MOST_ITEMS, MOST_ROWS, Rows, Tabular


@dataclass(frozen=True)
class Row:
    name: str
    note: str = ""


@dataclass(frozen=True)
class Result(Tabular):
    numbers: tuple[float, ...] = ()
    rows: tuple[Row, ...] = ()
    secret: str = field(default="", metadata={"json": False})


def tables(result):
    """The outer ones, as rows of text. Parsing them shows that the markup is well formed."""
    root = ElementTree.fromstring(result._repr_html_().replace("<br>", "\n"))
    return [
        [["".join(cell.itertext()) for cell in row] for row in one.findall("*/tr")] for one in root.findall("table")
    ]


def test_every_public_function_with_a_result_shows_it():
    calls = (getattr(module, name) for module in (dnarchive, study) for name in module.__all__)
    kinds = {inspect.signature(call).return_annotation for call in calls if inspect.isfunction(call)}
    results = {kind for kind in kinds if is_dataclass(kind) and re.search("Result|Rate|Estimate", kind.__name__)}
    assert len(results) >= 13 and all(issubclass(kind, Tabular) for kind in results)


def test_long_lists_are_cut_with_a_count_and_empty_or_private_fields_are_left_out():
    result = Result((1 / 3,) * (MOST_ITEMS + 2), (Row("a"),) * (MOST_ROWS + 1200), "hidden")
    assert tables(result) == [[["numbers", "0.3333, " * MOST_ITEMS + "and 2 more"]], [["name"], *[["a"]] * MOST_ROWS]]
    assert "and 1,200 more" in result._repr_html_() and "hidden" not in result._repr_html_()
    assert tables(Rows([Row("a"), Row("b", "c")])) == [[["name", "note"], ["a", ""], ["b", "c"]]]
    assert tables(Rows()) == [[]]


def test_real_results_show_and_a_file_name_stays_text(tmp_path):
    file, pool, reads = write_file(tmp_path / "&lt;b&gt;\u202e.txt", b"text"), tmp_path / "p.fa", tmp_path / "r.fq"
    results = [
        dnarchive.archive(file, pool, catalogue=tmp_path / "tube.json", title="<script>"),
        dnarchive.simulate(pool, reads, seed=1),
        dnarchive.plan(size=1000),
        dnarchive.order(pool, "twist", tmp_path / "order.csv"),
        dnarchive.label(pool, tmp_path / "kit"),
        dnarchive.refill(reads, tmp_path / "refill.fasta", jobs=1),
        dnarchive.inspect(reads, pool=pool, jobs=1),
        dnarchive.restore(reads, None, jobs=1),
        dnarchive.find("*", tmp_path / "tube.json"),
    ]
    assert all(tables(result)[0] and "<script" not in result._repr_html_() for result in results)
    assert all("&amp;lt;b&amp;gt;\\u202e.txt" in result._repr_html_() for result in results[-3:])


def test_a_sweep_has_a_row_for_each_value(tmp_path):
    result = dnarchive.roundtrip(write_file(tmp_path / "a", b"text"), seed=1, sweep="burst=0,0.5", jobs=1)
    facts, points = tables(replace(result, points=result.points * MOST_ROWS))
    assert ["sweep", "burst"] in facts and [row[0] for row in points] == ["value", *["0", "0.5"] * MOST_ROWS]


def test_a_rate_shows_its_interval():
    rate = study.achievable_rate(study.MarkerCode.named("HMC1", 6), study.Noise(0.02, 0.01, 0.02), 120, 32)
    assert tables(rate)[0][0] == ["rate", "value: {:.4g}, low: {:.4g}, high: {:.4g}".format(*vars(rate.rate).values())]
