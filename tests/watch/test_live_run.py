"""The sequencer is a generator, which goes on at each pause of the watch. So no test waits, or races."""

import gzip
import json
import math
import signal
import subprocess
import sys
from dataclasses import replace
from itertools import repeat

import numpy as np
import pytest
from helpers import COMMAND, MILD, NANOPORE, Archived, run
from read_files import Log, append

import dnarchive
from dnarchive import Channel
from dnarchive.decode.driver import WHOLE_STEPS, Driver
from dnarchive.decode.options import DEFAULT_OPTIONS, DecodeOptions
from dnarchive.decode.policy import Due, Live
from dnarchive.decode.run_stats import RunStats
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.steps import StepCost
from dnarchive.watch import live_run

pytestmark = pytest.mark.slow

SUMMARY = "final_summary_FAX1_0a1b2c3d_4e5f6a7b.txt"


class Listener(Log):
    def __init__(self):
        super().__init__()
        self.statuses = []

    def watching(self, status):
        self.statuses.append(status)


class Lab:
    def __init__(self, folder, monkeypatch):
        self.archived, self.run, self.heard = Archived(folder, 15_000), folder / "run", Listener()
        self.oligos, self.written, self.attempts = len(self.archived.oligos), 0, []
        self._monkeypatch, begin = monkeypatch, Live.begin
        self.run.mkdir()
        monkeypatch.setattr(
            Live, "begin", lambda one, now, cost: self.attempts.append((now.reads, cost)) or begin(one, now, cost)
        )

    def records(self, channel, archived=None):
        (path,) = (archived or self.archived).simulate(channel, name=f"{len(list(self.run.parent.iterdir()))}.fastq")
        lines = open(path, "rb").readlines()  # noqa: SIM115
        return [b"".join(lines[4 * at : 4 * at + 4]) for at in np.random.default_rng(0).permutation(len(lines) // 4)]

    def files(self, records, depth=0.2, folder="fastq_pass"):
        """Each is written in two halves."""
        for start in range(0, len(records), step := round(depth * self.oligos)):
            packed, path = gzip.compress(b"".join(records[start : start + step])), f"{folder}/{self.written}.fastq.gz"
            self.written += len(records[start : start + step])
            yield append(self.run / path, packed[: len(packed) // 2])
            yield append(self.run / path, packed[len(packed) // 2 :])

    def end(self):
        yield (self.run / SUMMARY).touch()

    def watch(self, *scripts, pauses=600, _options=DEFAULT_OPTIONS, **options):
        """After the scripts and so many more pauses, Ctrl-C is pressed."""
        steps = (step for script in (*scripts, repeat(None, pauses)) for step in script)

        def pause(seconds):
            if next(steps, "none left") == "none left":
                raise KeyboardInterrupt

        self._monkeypatch.setattr(live_run, "sleep", pause)
        options["_options"] = replace(_options, looking_share=math.inf)
        return self.archived.restore(self.run, watch=True, jobs=1, progress=self.heard, **options)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    return Lab(tmp_path, monkeypatch)


def test_it_ends_about_as_soon_as_a_plain_restore_could(lab):
    records = lab.records(NANOPORE.changed(depth=6))
    result = lab.watch(lab.files(records))
    assert lab.archived.is_back and result.stopped_early and "stop the sequencer" in result.message
    fewer = append(lab.run.with_name("fewer.fastq"), b"".join(records[: lab.written - round(0.4 * lab.oligos)]))
    assert result.reads <= lab.written and not dnarchive.restore(fewer, None, jobs=1).complete
    assert len(lab.attempts) <= 6 and not lab.heard.warnings
    first, *_, last = statuses = lab.heard.statuses
    assert (first.reads, last.state, last.oligos_found) == (0, "verified", last.oligos_needed)
    foretold = [one.reads + one.more_reads for one in statuses if one.more_reads and one.reads > lab.oligos]
    assert abs(foretold[0] / result.reads - 1) < 0.5 and abs(foretold[-1] / result.reads - 1) < 0.1
    assert any(one.seconds_left for one in statuses)


def test_a_run_that_ends_first_gets_the_usual_advice_and_its_damage_is_told(lab):
    records = lab.records(NANOPORE.changed(depth=1))
    append(lab.run / "fastq_fail/cut.fastq", b"".join(records[:50])[:-30])
    result = lab.watch(lab.files(records[50:]), lab.end(), salvage=True)
    plain = dnarchive.restore(lab.run, None, jobs=1)
    assert (result.verdict, result.reads, result.stopped_early) == ("too_few_reads", plain.reads, False)
    assert len(lab.heard.warnings) == 1 and "cut.fastq" in result.message and "truncated" in result.message


def test_a_run_without_reads_ends_too(lab):
    assert lab.watch(lab.end()).verdict == "no_archive"


def test_a_summary_that_overtakes_the_last_reads(lab):
    records = lab.records(NANOPORE.changed(depth=4))
    result = lab.watch(lab.files(records[:300]), lab.end(), lab.files(records[300:], depth=4), thorough=True)
    assert lab.archived.is_back and result.reads == len(records) and result.archives[0].health


def test_a_run_that_has_ended_is_restored_plainly(lab):
    list(lab.files(lab.records(MILD.changed(depth=6)), depth=1)), list(lab.end())
    result = lab.watch(pauses=0)
    assert lab.archived.is_back and result.reads == lab.written and not lab.heard.statuses


def test_an_earlier_run_beside_the_live_one_does_not_end_the_watch(lab):
    records = lab.records(MILD.changed(depth=4))
    append(lab.run / "old/fastq_pass/0.fastq", b"".join(records[:200])), append(lab.run / "old" / SUMMARY, b"")
    (lab.run / "new").mkdir()
    assert lab.watch(repeat(None, 100), lab.files(records[200:], folder="new/fastq_pass")).complete
    assert "has ended" in lab.heard.warnings[0]


def test_a_quiet_watch_tries_all_that_it_holds_once(lab, monkeypatch):
    monkeypatch.setattr(Live, "attempt_due", lambda *_: None)
    records = lab.records(NANOPORE.changed(depth=4))
    assert lab.watch(lab.files(records[:800]), repeat(None, 300), lab.files(records[800:]), pauses=900).complete
    assert lab.attempts == [(800, StepCost.COSTLY), (len(records), StepCost.COSTLY)]
    assert "quiet" in {status.state for status in lab.heard.statuses}


def test_a_slow_sequencer_is_not_taken_for_a_quiet_one(lab):
    slowly = (pause for _ in lab.files(lab.records(NANOPORE.changed(depth=5))) for pause in repeat(None, 100))
    assert lab.watch(slowly, _options=DecodeOptions(pause_share=0)).complete
    assert sum(cost == StepCost.COSTLY for _, cost in lab.attempts) <= 1


def test_attempts_thin_out_in_a_hopeless_run(lab):
    result = lab.watch(lab.files(lab.records(NANOPORE.changed(depth=20, dropout=0.6)), depth=0.5), lab.end())
    assert result.verdict == "too_few_reads" and "another aliquot" in result.message
    assert len(lab.attempts) <= 8 and lab.heard.statuses[-2].state == "stuck"


def test_near_misses_do_not_thin_out_the_attempts(lab, monkeypatch):
    """Forecasts are always a little short, and the oligos in hand too, until the test relents."""
    shortfall, records = ArchiveState.shortfall, lab.records(MILD.changed(depth=4))
    monkeypatch.setattr(ArchiveState, "shortfall", lambda one: shortfall(one) if lab.written > 2 * lab.oligos else 5)
    monkeypatch.setattr(RunStats, "more_reads", lambda *_, **__: 10)
    assert lab.watch(lab.files(records)).reads < 2.3 * lab.oligos and len(lab.attempts) > 6


@pytest.fixture
def thoroughly_grouped(monkeypatch):
    """In each attempt that groups the reads thoroughly: how many groups the search after that is given."""
    counts, run_search = [], Driver._search
    method = next(step.method for step in WHOLE_STEPS if step.regroup and step.method)

    def counting(driver, step, margin, search):
        counts.extend([search.size] * (getattr(step, "method", None) == method))
        return run_search(driver, step, margin, search)

    monkeypatch.setattr(Driver, "_search", counting)
    return counts


def test_a_group_that_has_not_grown_waits_for_the_last_attempt(lab, thoroughly_grouped, monkeypatch):
    due = Due(StepCost.MODERATE, "there are new reads")
    monkeypatch.setattr(Live, "attempt_due", lambda one, now, _: now.reads > one.outlooks[now.pool].tried_at and due)
    records = lab.records(Channel(0.04, 0.03, 0.04, depth=1.6))
    append(lab.run / "first.fastq", b"".join(records[:-30]))
    lab.watch([None], lab.files(records[-30:]), lab.end(), _options=DecodeOptions(measuring_share=0))
    first, *later, last = thoroughly_grouped
    assert later and max(later) <= 30 < min(first, last)


@pytest.mark.parametrize(("more", "searches"), [(5, True), (100, False)])
def test_lone_reads_are_not_searched_once_many_new_ones_lie_ready(lab, monkeypatch, more, searches):
    records, run_search, tried = lab.records(NANOPORE.changed(depth=1.8)), Driver._search, []
    append(lab.run / "first.fastq", b"".join(records[:-more]))

    def meanwhile(driver, step, *rest):
        if not step.is_on_lone_reads:
            return run_search(driver, step, *rest)
        append(lab.run / "second.fastq", b"".join(records[-more:]))
        append(lab.run / "sequencing_summary.txt", bytes(100_000))
        tried.append(run_search(driver, step, *rest))
        raise KeyboardInterrupt

    monkeypatch.setattr(Driver, "_search", meanwhile)
    with pytest.raises(KeyboardInterrupt):
        lab.watch(pauses=2)
    assert bool(tried[0]) == searches


@pytest.mark.parametrize(("channel", "regroups"), [(NANOPORE, False), (Channel(0.05, 0.04, 0.05), True)])
def test_an_attempt_that_measures_regroups_only_very_noisy_reads(lab, thoroughly_grouped, channel, regroups):
    append(lab.run / "first.fastq", b"".join(lab.records(channel.changed(depth=2))))
    with pytest.raises(KeyboardInterrupt):
        lab.watch(pauses=2, _options=DecodeOptions(measuring_share=3))
    assert len(lab.attempts) == 1 and bool(thoroughly_grouped) == regroups


def test_it_waits_for_every_archive_seen(lab):
    other = Archived(lab.run.parent, 15_000, name="b.bin", seed=1)
    records = lab.records(MILD.changed(depth=8)) + lab.records(MILD.changed(depth=4), other)
    result = lab.watch(lab.files([records[at] for at in np.random.default_rng(0).permutation(len(records))], 0.5))
    assert lab.archived.is_back and other.is_back and result.stopped_early


def test_all_files_in_hand_are_read_before_it_says_to_stop(lab):
    other = Archived(lab.run.parent, name="b.bin", seed=1)
    list(lab.files(lab.records(MILD.changed(depth=8)), 1, "fastq_pass/barcode01"))
    list(lab.files(lab.records(MILD.changed(depth=4), other), 1, "fastq_pass/barcode02"))
    assert len(lab.watch(_options=DecodeOptions(live_batch_bases=100_000)).archives) == 2 and other.is_back
    assert [status.state for status in lab.heard.statuses].count("verified") == 1


def test_broken_molecules(lab):
    result = lab.watch(lab.files(lab.records(MILD.changed(depth=40, breakage=0.02)), depth=1))
    assert lab.archived.is_back and result.stopped_early and result.archives[0].fragments


@pytest.mark.parametrize("watches", ["WW", "WP", "PW", "PWP", "WPW", "PPP", "PPW"])
def test_a_state_counts_no_read_twice_though_the_files_have_grown(lab, watches):
    records, state = lab.records(NANOPORE.changed(depth=1.5)), lab.run / "state"
    for number, kind in enumerate(watches, 1):
        append(lab.run / "all.fastq.gz", gzip.compress(b"".join(records[300 * number - 300 : 300 * number])))
        if kind == "W":
            with pytest.raises(KeyboardInterrupt):
                lab.watch(pauses=2, state=state)
        reads = lab.heard.statuses[-1].reads if kind == "W" else lab.archived.restore(lab.run, state=state).reads
        assert reads == 300 * number


def test_a_state_keeps_the_reads_of_files_that_are_gone(lab):
    records, state = lab.records(NANOPORE.changed(depth=3.4)), lab.run.with_name("state")
    with pytest.raises(KeyboardInterrupt):
        lab.watch(lab.files(records[: len(records) // 2]), pauses=2, state=state)
    for path in lab.run.glob("*/*"):
        path.unlink()
    assert lab.watch(lab.files(records[len(records) // 2 :]), state=state).complete


def earlier_run(lab, kept_in):
    """A whole run of the lab's pool, in a state folder or beside the live run. Gives the watch's options."""
    records, state = lab.records(MILD.changed(depth=4)), lab.run.with_name("state")
    old = (lab.run if kept_in == "folder" else lab.run.parent) / "old"
    append(old / "fastq_pass/0.fastq", b"".join(records)), append(old / SUMMARY, b"")
    (lab.run / "new").mkdir()
    assert dnarchive.restore(old, None, state=state).complete
    return {"state": state} if kept_in == "state" else {}


@pytest.mark.parametrize("kept_in", ["state", "folder"])
def test_an_earlier_run_of_another_pool_never_stops_the_sequencer(lab, kept_in):
    options, other = earlier_run(lab, kept_in), Archived(lab.run.parent, 15_000, name="b.bin", seed=1)
    records = [record.replace(b"@", b"@new", 1) for record in lab.records(MILD.changed(depth=5), other)]
    result = lab.watch(repeat(None, 100), lab.files(records, folder="new/fastq_pass"), **options)
    assert other.is_back and result.stopped_early
    assert any("has not shown that it reads the same pool" in warning for warning in lab.heard.warnings)
    assert any("reads of another run" in warning for warning in lab.heard.warnings) == (kept_in == "state")


@pytest.mark.parametrize("kept_in", ["state", "folder"])
def test_an_earlier_run_of_the_same_pool_stops_it_at_the_first_reads(lab, kept_in):
    options = earlier_run(lab, kept_in)
    records = [record.replace(b"@", b"@new", 1) for record in lab.records(NANOPORE.changed(depth=1))]
    result = lab.watch(repeat(None, 5), lab.files(records, folder="new/fastq_pass"), **options)
    assert lab.archived.is_back and result.stopped_early and 0 < lab.written <= 0.2 * lab.oligos


def test_a_watch_that_goes_on_with_its_own_run_needs_no_further_read(lab):
    state = lab.run.with_name("state")
    assert lab.watch(lab.files(lab.records(MILD.changed(depth=4))), state=state).complete
    assert lab.watch(pauses=0, state=state, force=True).stopped_early and not lab.heard.warnings


def test_a_folder_that_is_not_there_yet(lab):
    lab.run.rmdir()
    with pytest.raises(dnarchive.DnarchiveError, match="Check the path"):
        lab.watch()
    assert len(lab.heard.warnings) == 1 and "typo" in lab.heard.warnings[0]
    assert lab.watch(repeat(None, 5), lab.files(lab.records(MILD.changed(depth=4)))).complete


def test_what_would_fail_later_is_told_at_once(lab):
    pool, folder = lab.archived.pool, lab.run
    for reads, output, options, words in [
        (pool, None, {}, "not a folder"),
        ("-", None, {}, "Standard input is not a folder"),
        (folder, None, {"scheduler": "local"}, "Leave out --scheduler"),
        (folder, pool / "out", {}, "Cannot write into"),
    ]:
        with pytest.raises(dnarchive.DnarchiveError, match=words):
            dnarchive.restore(reads, output, watch=True, **options)
    append(folder.with_name("out") / "a.bin", b"in the way")
    with pytest.raises(KeyboardInterrupt):
        lab.watch(pauses=0)
    assert "is not empty" in lab.heard.warnings[0]
    assert lab.watch(lab.files(lab.records(MILD.changed(depth=4)))).verdict == "blocked"
    assert lab.watch(force=True).complete and lab.archived.is_back and len(lab.heard.warnings) == 2


def test_the_command_logs_its_status_and_says_how_to_go_on(lab):
    records, out = lab.records(MILD.changed(depth=4)), lab.run / "out"
    arguments = ["restore", lab.run, "--watch", "-o", out, "--state", lab.run / "state", "--jobs", 1, "--json"]
    list(lab.files(records[:400]))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes) as process:
        assert any("400 reads" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert "same command" in process.stderr.read() and json.load(process.stdout)["exit_status"] == 130
    list(lab.files(records[400:]))
    done = run(*arguments, "--report", lab.run / "report.html")
    assert done.returncode == 0 and "STOP THE SEQUENCER" in done.stderr and (lab.run / "report.html").exists()
    assert json.loads(done.stdout)["reads"] == len(records) and (out / "a.bin").read_bytes() == lab.archived.content


def test_a_plain_restore_imports_nothing_of_the_watch(lab):
    program = f"import dnarchive, sys; dnarchive.restore({str(lab.archived.pool)!r}, None); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "dnarchive.decode.driver" in modules and "dnarchive.watch" not in modules


def test_a_name_that_is_not_stored_never_stops_the_sequencer(lab):
    records = lab.records(MILD.changed(depth=4))
    with pytest.raises(dnarchive.DnarchiveError, match="No stored name matches --only b.bin"):
        lab.watch(lab.files(records), repeat(None, 100), lab.end(), only=["b.bin"])
    assert lab.written == len(records) and "verified" not in {one.state for one in lab.heard.statuses}
    assert len(lab.heard.warnings) == 1 and "b.bin" in lab.heard.warnings[0]


def test_it_waits_for_the_archive_that_holds_a_wanted_name(lab):
    later = Archived(lab.archived.folder, 3000, name="b.bin", seed=1)
    first, second = (lab.records(MILD.changed(depth=4), archived) for archived in (lab.archived, later))
    result = lab.watch(lab.files(first), repeat(None, 100), lab.files(second), only=["a.*", "b.bin"])
    assert result.stopped_early and lab.archived.is_back and later.is_back


def test_a_length_filter_is_told_of_while_the_run_goes_on(lab):
    records = lab.records(dnarchive.make_channel("nanopore", breakage=0.016, depth=25))
    lab.watch(lab.files([one for one in records if len(one.split()[-1]) >= 200], depth=0.5), lab.end())
    assert len(lab.heard.warnings) == 1 and "minimum read length" in lab.heard.warnings[0]
