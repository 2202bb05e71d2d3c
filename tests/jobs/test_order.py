import csv
import io
import json
import random
import zipfile
from collections import Counter
from dataclasses import replace

import openpyxl
import pytest
from click.testing import CliRunner

from dnarchive.bases import to_letters
from dnarchive.cli import main
from dnarchive.errors import DnarchiveError
from dnarchive.jobs.order import order
from dnarchive.lab.vendors import VENDORS, estimate_cost
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.read_batches import read_batches

HEADERS = {
    "twist": ["name", "sequence"],
    "idt": ["Pool name", "Sequence"],
    "agilent": ["SequenceName", "Sequence", "Replication"],
}


def write_pool(path, titles, length=191):
    rng = random.Random(0)
    oligos = ["".join(rng.choices("ACGT", k=length)) for _ in titles]
    path.write_text("".join(f">{title}\n{oligo}\n" for title, oligo in zip(titles, oligos, strict=True)), "utf-8")
    return oligos


def rows_of(path, vendor):
    data = path.read_bytes()
    if vendor == "idt":
        rows = list(openpyxl.load_workbook(io.BytesIO(data)).active)
        assert {cell.data_type for row in rows for cell in row} == {"s"}
        return [[cell.value for cell in row] for row in rows]
    if vendor == "agilent":
        archive = zipfile.ZipFile(io.BytesIO(data))
        (name,) = archive.namelist()
        assert name.endswith(".csv")
        data = archive.read(name)
    return list(csv.reader(io.StringIO(data.decode("ascii"))))


@pytest.mark.parametrize("vendor", VENDORS)
def test_a_sheet_holds_the_pool_and_reads_back(tmp_path, vendor):
    titles = [f"dnarchive_3fa2_{number}" for number in range(30)]
    oligos, sheet = write_pool(tmp_path / "pool", titles), tmp_path / f"=1+1{VENDORS[vendor].suffix}"
    result = CliRunner().invoke(main, ["order", str(tmp_path / "pool"), "--vendor", vendor, "-o", str(sheet), "--json"])
    assert json.loads(result.stdout)["bases"] == 30 * 191
    header, *rows = rows_of(sheet, vendor)
    assert header == HEADERS[vendor]
    assert [row[1] for row in rows] == oligos
    assert [row[0] for row in rows] == (["pool_1_1_1"] * 30 if vendor == "idt" else titles)
    (source,) = find_sources([sheet])
    assert [to_letters(batch[i]) for batch in read_batches(source) for i in range(len(batch))] == oligos


def test_names_stay_text_and_distinct(tmp_path):
    wanted = {
        '=HYPERLINK("x")': "oligo_HYPERLINK_x",
        "-2+3": "oligo_-2_3",
        "SEPT2": "oligo_SEPT2",
        "1e5": "oligo_1e5",
        "TRUE": "oligo_TRUE",
        "": "oligo_6",
        "a,b;c": "a_b_c",
        "same_name first": "same_name",
        "same_name second": "same_name_9",
        "A" * 50: "oligo_" + "A" * 26,
        "A" * 51: "oligo_" + "A" * 23 + "_11",
        "é": "oligo_12",
    }
    write_pool(tmp_path / "pool", list(wanted))
    assert order(tmp_path / "pool", "twist", tmp_path / "sheet.csv").renamed == 11
    assert [row[0] for row in rows_of(tmp_path / "sheet.csv", "twist")[1:]] == list(wanted.values())


@pytest.mark.parametrize(("oligos", "sizes"), [(20, [20]), (21, [11, 10]), (60, [20, 20, 20])])
def test_idt_pools_are_split_evenly(tmp_path, monkeypatch, oligos, sizes):
    monkeypatch.setitem(VENDORS, "idt", replace(VENDORS["idt"], pool_limit=20))
    write_pool(tmp_path / "pool", range(oligos))
    assert order(tmp_path / "pool", "idt", tmp_path / "photos.xlsx").pools == len(sizes)
    pools = Counter(row[0] for row in rows_of(tmp_path / "photos.xlsx", "idt")[1:])
    assert pools == {f"photos_{number}": size for number, size in enumerate(sizes, 1)}


@pytest.mark.parametrize(
    ("vendor", "shortest", "longest"), [("twist", 20, 350), ("idt", 40, 350), ("agilent", 30, 230)]
)
def test_length_limits(tmp_path, vendor, shortest, longest):
    for length, remedy in (shortest - 1, "1 nt longer"), (longest + 1, "1 nt shorter"):
        write_pool(tmp_path / "pool", ["a"], length)
        with pytest.raises(DnarchiveError, match=remedy):
            order(tmp_path / "pool", vendor, tmp_path / "sheet")
        assert not (tmp_path / "sheet").exists()
    for length in shortest, longest:
        write_pool(tmp_path / "pool", ["a"], length)
        assert order(tmp_path / "pool", vendor, tmp_path / f"sheet{length}").longest == length


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a FASTA"),
        (b"@read\nACGT\n+\nIIII\n", "not a FASTA"),
        (b">a\n" + b"ACGT" * 20 + b"N\n", "Oligo 1 holds 'N'"),
        (b">a\n" + b"ACGT" * 20 + b"\n>b\n", "Oligo 2 has no bases"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\0", "Cannot read"),
    ],
)
def test_a_faulty_pool_is_refused(tmp_path, content, message):
    (tmp_path / "pool").write_bytes(content)
    with pytest.raises(DnarchiveError, match=message):
        order(tmp_path / "pool", "twist", tmp_path / "sheet")


def test_a_pool_that_powershell_wrote(tmp_path):
    write_pool(tmp_path / "pool", ["a_1", "a_2"])
    (tmp_path / "wide").write_text((tmp_path / "pool").read_text(), "utf-16", newline="\r\n")
    for name in "pool", "wide":
        order(tmp_path / name, "twist", tmp_path / f"{name}.csv")
    assert (tmp_path / "wide.csv").read_bytes() == (tmp_path / "pool.csv").read_bytes()


def test_nothing_is_overwritten_unasked(tmp_path):
    write_pool(tmp_path / "pool", ["a"])
    (tmp_path / "sheet").write_text("mine")
    with pytest.raises(DnarchiveError, match="--force"):
        order(tmp_path / "pool", "twist", tmp_path / "sheet")
    with pytest.raises(DnarchiveError, match="the input itself"):
        order(tmp_path / "pool", "twist", tmp_path / "pool", force=True)
    order(tmp_path / "pool", "twist", tmp_path / "sheet", force=True)
    assert (tmp_path / "sheet").read_text().startswith("name,")


@pytest.mark.parametrize(
    ("arguments", "span"),
    [
        (("twist", 1000, 150), (1400, 1400)),
        (("twist", 1001, 151), (4056, 4056)),
        (("twist", 81_000, 200), (1.5 * 12_177, 2 * 12_177)),
        (("idt", 100, 100), (130, 380)),
        (("agilent", 100, 100, 0.01), (100, 100)),
        (("agilent", 100, 100), None),
        (("agilent", 100, 231, 0.01), None),
        (("twist", 100, 301), None),
    ],
)
def test_costs(arguments, span):
    cost = estimate_cost(*arguments)
    assert (cost and (cost.low, cost.high)) == (span and pytest.approx(span))


@pytest.mark.parametrize("vendor", ["other", "GenScript"])
@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".txt"])
def test_a_vendor_that_we_do_not_list_gets_a_plain_sheet(tmp_path, vendor, suffix):
    oligos, sheet = write_pool(tmp_path / "pool", ["=1+1", "b_2"], 400), tmp_path / f"sheet{suffix}"
    result = order(tmp_path / "pool", vendor, sheet)
    named = [["name", "sequence"], ["oligo_1_1", oligos[0]], ["b_2", oligos[1]]]
    assert rows_of(sheet, "idt" if suffix == ".xlsx" else "") == (
        [[one] for one in oligos] if suffix == ".txt" else named
    )
    assert result.cost is None and "plain sheet" in result.notes[-1] and "Give it a name" not in str(result.notes)
