"""The HTML report, as text and in a browser, and the plot of a sweep."""

import html
import json
import os
import random
import re
import shutil
import subprocess
from dataclasses import replace

import pytest

from dnarchive import DnarchiveError, Sweep, archive, make_channel, restore, roundtrip, simulate
from dnarchive.decode.stages.repair_blocks import BlockUse
from dnarchive.files.extract import FileOutcome
from dnarchive.report.page import LISTED_FILES, write_report
from dnarchive.report.sweep import MARGIN_LABEL, SUCCESS, check_plot, plot_sweep, sweep_curves

NAMES = {
    "<img src=x onerror=alert(1)>&amp;.txt": "<img src=x onerror=alert(1)>&amp;.txt",
    '"></bdi><script>alert(1)</script>': '"></bdi><script>alert(1)</script>',
    "evil\u202egnp.exe\x1b[0m\n": "evil\\u202egnp.exe\\x1b[0m\\n",
    "caf\udce9 \ud800 日本語": "caf\\xe9 \\ud800 日本語",
    "w" * 250: "w" * 250,
}
# The page forbids scripts, so this one measures it from a frame as wide as a phone.
FRAME = """<iframe src="report.html" width="360" onload="
const page = this.contentDocument, all = (selector) => [...page.querySelectorAll(selector)];
document.body.textContent = JSON.stringify({
  names: all('bdi').map((name) => name.textContent),
  active: all('script, img, link, a, iframe, object').length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  first: page.body.innerText.slice(0, 200),
  marks: all('polyline').map((line) => line.getBoundingClientRect().width),
  colours: all('polyline').map((line) => getComputedStyle(line).stroke),
})"></iframe>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "a.bin").write_bytes(random.Random(1).randbytes(3000))
    archive(folder / "a.bin", folder / "pool.fasta")
    return folder


def restored_at(folder, depth):
    reads = simulate(folder / "pool.fasta", folder / f"{depth}.fastq", make_channel(depth=depth), seed=1).outputs
    return restore(reads, None)


@pytest.fixture(scope="module")
def success(folder):
    return restored_at(folder, 3)


def with_archive(result, **changes):
    return replace(result, archives=(replace(result.archives[0], **changes),))


def page_of(result, folder):
    write_report(result, folder / "report.html", force=True)
    return (folder / "report.html").read_text(encoding="utf-8")


def text_of(page):
    return html.unescape(re.sub("<[^>]*>", "", page.partition("<body>")[2]))


def test_verdict_and_margin_come_first(success, folder):
    page = page_of(success, folder)
    margin = f"Margin: at least {success.archives[0].margin:.1%}"
    order = ["Restored", margin, "lower bound", "a.bin", "Matched to", "Coverage", "Errors by position", "Parity used"]
    places = [text_of(page).index(words) for words in order]
    assert places == sorted(places) and places[0] == 0
    assert not re.search(r"<script|src=|href=|url\(|@import|://", page)


def test_the_decoders_are_listed_with_what_none_gave(success, folder):
    archive = success.archives[0]
    decoded_by = replace(archive.decoded_by, clean=archive.decoded_by.clean - 3)
    text = text_of(page_of(with_archive(success, decoded_by=decoded_by), folder))
    assert f"A clean read{decoded_by.clean}" in text and f"Reed-Solomon{decoded_by.reed_solomon}" in text
    assert "Not recovered3" in text and "earlier restore" not in text


def test_the_margin_is_exact_when_every_oligo_is_found(folder):
    text = text_of(page_of(restore(folder / "pool.fasta", None), folder))
    assert re.search(r"Margin: \d", text) and "lower bound" not in text


def test_a_failure_gives_the_shortfall_and_the_remedy(folder):
    result = restored_at(folder, 0.6)
    text = text_of(page_of(result, folder))
    assert text.startswith("Not fully restored") and result.message in text
    assert f"Not found: {result.archives[0].blocks[0].missing}" in text
    assert f"short by {-result.archives[0].margin:.1%}" in text and "Not repaired" in text


def test_no_archive_still_accounts_for_the_reads(folder):
    (folder / "other.fasta").write_text(">gene\n" + "ACGGT" * 40 + "\n")
    text = text_of(page_of(restore(folder / "other.fasta", None), folder))
    assert text.startswith("No archive found") and "Of 1 seen" in text and "Margin" not in text


def test_every_archive_has_its_margin_before_any_file(success, folder):
    second = replace(success.archives[0], id="beef", complete=False, files=(), margin=-0.25)
    text = text_of(page_of(replace(success, archives=(*success.archives, second)), folder))
    assert text.index("beef is short by 25.0%") < text.index("a.bin") < text.index("manifest is lost")
    assert text.count("Errors by position") == 2


def test_a_huge_archive_gives_a_small_page_that_names_every_lost_file(success, folder):
    files = [FileOutcome(f"file{n}.", n, "0" * 64, "verified" if n % 1000 else "lost") for n in range(100_000)]
    blocks = tuple(BlockUse(65_000, 9000, 8001 + n + (n == 999), 0, n < 999) for n in range(1000))
    page = page_of(with_archive(success, files=tuple(files), blocks=blocks), folder)
    assert len(page) < 150_000
    assert all(file.name in page for file in files[::1000])
    assert f"And {99_900 - LISTED_FILES:,} more" in page and "repaired: 999 of 1,000" in page
    drawn = re.findall(r'<path d="([^"]*z)" class="(\w+)"', page.partition("Parity used")[2])
    assert {colour: path.count("z") for path, colour in drawn} == {"blue": 999, "red": 1}


def test_an_existing_page_is_kept(success, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(DnarchiveError, match="already exists"):
        write_report(success, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text() == "mine"


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_a_browser_shows_names_as_text_and_fits_a_phone(success, tmp_path):
    files = tuple(FileOutcome(name, 1, "0" * 64, "blocked", note=f"{name} is in the way.") for name in NAMES)
    page_of(replace(with_archive(success, files=files), message=files[0].note), tmp_path)
    (tmp_path / "frame.html").write_text(FRAME)
    flags = [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
        "--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}",
        "--allow-file-access-from-files", *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]  # fmt: skip
    command = ["chromium", *flags, "--dump-dom", (tmp_path / "frame.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout
    seen = json.loads(text_of(dom))
    assert seen["names"] == list(NAMES.values())
    assert (seen["active"], seen["overflow"]) == (0, 0)
    assert seen["first"].startswith("Restored") and files[0].note in seen["first"]
    assert len(set(seen["colours"])) == 3 and all(200 < width < 360 for width in seen["marks"])


@pytest.mark.slow
def test_a_sweep_is_drawn_in_order_with_intervals(folder, tmp_path):
    result = roundtrip(folder / "a.bin", trials=2, seed=1, sweep=Sweep("depth", [5, 0.02]), jobs=1)
    curves = sweep_curves(result)
    assert [(depth, point.value) for depth, point in curves[SUCCESS].items()] == [(0.02, 0), (5, 100)]
    assert curves[SUCCESS][5].low == pytest.approx(34.2, abs=0.1)  # Wilson's bound for 2 of 2
    assert curves[MARGIN_LABEL][5].low == pytest.approx(100 * result.points[0].least_margin)
    for sweep, label in ("depth", "Depth (reads per oligo)"), ("error", "Errors per base (%)"):
        plot_sweep(replace(result, sweep=sweep), tmp_path / "sweep.svg", force=True)
        assert label in (tmp_path / "sweep.svg").read_text()


def test_a_plot_is_refused_early(tmp_path):
    (tmp_path / "old.png").touch()
    check_plot(tmp_path / "old.png", force=True)
    for name, cause in ("old.png", "already exists"), ("new.bmp", "picture format"), ("no/new.png", "no folder"):
        with pytest.raises(DnarchiveError, match=cause):
            check_plot(tmp_path / name)
