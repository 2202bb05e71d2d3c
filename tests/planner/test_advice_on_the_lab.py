"""What the planner makes of what it is told, and of what it is not."""

import random
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import BARE, Archived, random_bytes, run, write_file

import dnarchive
from dnarchive import DnarchiveError, PoolSettings, make_channel
from dnarchive.format.constraints import Constraints
from dnarchive.format.profile import PERIODS
from dnarchive.lab.primers import BUILT_IN
from dnarchive.planner.choose import Sizes, design_pool
from dnarchive.planner.doubts import ANY_POOL, doubts_about, possible_runs
from dnarchive.planner.forecast import forecasts
from dnarchive.planner.model import depth_needed, oligo_yield, restores, tolerance
from dnarchive.planner.read_lengths import too_short


class Warnings(dnarchive.Progress):
    text = ""

    def warn(self, message):
        self.text += message


def designed(density, channel, size=19_000, length=126, period=None):
    return design_pool(Sizes(size + 120, size, size), length, density, channel, Constraints(), period)


def planned(channel=None, settings=None, size=15_000):
    return dnarchive.plan(None, settings, channel, size=size).choices[0]


def warnings_of(folder, settings, channel):
    warnings = Warnings()
    dnarchive.archive(
        write_file(folder / "a", random_bytes(19_000)), folder / "pool", settings, channel, progress=warnings
    )
    return warnings.text


@pytest.mark.parametrize("size", [15_000, 1_000_000])
@pytest.mark.parametrize("length", [88, 129, 150])
def test_the_untold_illumina_depth_covers_each_synthesis_and_is_at_most_four(size, length):
    design = designed(None, None, size, length)
    runs = make_channel(synthesis="deposition", copies=5), make_channel(synthesis="electrochemical", copies=10)
    assert max(depth_needed(design.layout, one) for one in runs) < forecasts(design, None)[1].depth <= 4


@pytest.mark.parametrize("reader", [0, 1], ids=["nanopore", "illumina"])
def test_the_default_pool_restores_from_a_poor_batch_at_the_printed_depth(tmp_path, reader):
    archived, (poor,) = Archived(tmp_path, 10_000), doubts_about(ANY_POOL[reader])
    archived.restore(archived.simulate(poor.channel.changed(depth=archived.result.forecasts[reader].depth)))
    assert archived.is_back and "any commercial pool" in archived.result.assumptions[0]


def test_thirty_reads_of_three_molecules_are_not_thirty_witnesses():
    layout, told = designed(1.5, None).layout, make_channel("array", depth=30, spread=0)
    assert oligo_yield(layout, told) > 0.99 and oligo_yield(layout, told.changed(copies=3)) < 0.85


def test_a_dropout_is_suspected_of_few_molecules():
    told = make_channel("array", dropout=0.25, depth=30)
    assert designed(1.0, told).layout == designed(1.0, None).layout
    assert doubts_about(told.changed(fixed_depth=True)) == doubts_about(make_channel(deletion=0.02, dropout=0.25)) == []
    assert 2 < doubts_about(told)[0].channel.copies < 5


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["illumina", "nanopore", "array", "photolithography", "paper", "decay"])
@pytest.mark.parametrize("more", [{}, {"depth": 3}, {"depth": 30, "dropout": 0.3}, {"depth": 30, "copies": 3}])
@pytest.mark.parametrize("density", [0.7, 1.0, 1.4])
def test_a_told_pool_survives_wherever_the_untold_one_does(preset, more, density):
    channel = make_channel(preset, **more)
    told, untold = designed(density, channel), designed(density, None)
    assert told.tolerance >= min(tolerance(untold.layout, channel), 1.5 if not doubts_about(channel) else 1)


@pytest.mark.parametrize(
    ("told", "more_columns"),
    [
        ({"preset": "nanopore", "depth": 2.8}, 0),
        ({"preset": "array", "copies": 3, "depth": 30}, 0),
        ({"preset": "illumina", "depth": 1.2}, 1),
    ],
)
def test_a_weaker_inner_code_is_taken_only_for_a_clear_gain(told, more_columns):
    told, untold = (designed(1.0, channel, 15_360, 150).layout for channel in (make_channel(**told), None))
    assert told.columns - untold.columns == more_columns


def test_telling_a_kind_channel_keeps_the_untold_pool():
    assert designed(1.0, make_channel("illumina", depth=30)).layout == designed(1.0, None).layout


@pytest.mark.slow
@pytest.mark.parametrize(("synthesis", "copies", "least"), [("deposition", 2, 1.2), ("electrochemical", 5, 1.0)])
def test_few_copies_get_a_dense_pool_that_restores_from_a_poor_batch(tmp_path, synthesis, copies, least):
    channel = make_channel(synthesis=synthesis, copies=copies, depth=30)
    archived = Archived(tmp_path, 19_000, replace(BARE, length=126), channel)
    archived.restore(archived.simulate(possible_runs(channel)[-1]))
    assert archived.result.density >= least and archived.is_back


def test_a_pool_that_a_poor_batch_would_lose_is_warned_of(tmp_path):
    channel = make_channel(synthesis="electrochemical", copies=2, depth=30)
    assert "may fail if the synthesis gives a poor batch" in warnings_of(
        tmp_path, PoolSettings(density=1.0, length=126), channel
    )
    assert "--synthesis" in warnings_of(tmp_path / "dense", PoolSettings(density=1.5), None)
    assert warnings_of(tmp_path / "default", None, None) == ""


def test_a_dense_large_pool_is_warned_of_and_not_refused():
    design, channel = designed(1.38, None, 1_000_000, 80), make_channel("photolithography", depth=50)
    assert design.density(1_000_000) >= 1.38 and not restores(design.layout, channel)


def test_a_large_pool_keeps_the_margin_of_a_small_one():
    channel, layout = make_channel("nanopore"), designed(1.0, None, 10_000_000, 150).layout
    at_depth = channel.changed(depth=depth_needed(layout, channel))
    assert oligo_yield(layout, at_depth) > layout.data_oligos / layout.oligos + 0.04


def _start_with_umis(path, length, rng):
    """Each read keeps its length, and so loses as many bases at its end."""
    lines = path.read_text().splitlines()
    for at in range(1, len(lines), 4):
        for line, start in (at, "".join(rng.choices("ACGT", k=length))), (at + 2, "I" * length):
            lines[line] = (start + lines[line])[: len(lines[line])]
    path.write_text("\n".join(lines) + "\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("primers", "library", "single", "paired"),
    [("default", "pcr", 162, 91), ("pair1", "pcr", 182, 111), ("default", "ligation", 183, 112)],
)
def test_the_read_lengths_that_plan_names_restore_with_a_barcode_or_without(tmp_path, primers, library, single, paired):
    settings, channel = PoolSettings(primers=BUILT_IN[primers]), make_channel("illumina", library=library, depth=4)
    (lengths,) = planned(channel, settings).read_lengths
    assert (lengths.single, lengths.paired, lengths.barcode_room) == (single, paired, 12)
    archived = Archived(tmp_path, 3000, settings)
    for length, in_pairs, depth in (single, False, 4), (paired, True, 4), (lengths.single_deeper, False, 8):
        for umi in (0, 8, 12) if length else ():
            sequencing = channel.changed(read_length=length, paired=in_pairs, depth=depth)
            reads = archived.simulate(sequencing, name=f"{length}-{umi}.fastq")
            for number, path in enumerate(reads):
                _start_with_umis(Path(path), umi, random.Random(number))
            result = dnarchive.restore(reads, None)
            assert result.complete and result.archive_reads > 0.8 * result.reads, (length, umi)


def test_a_simulated_run_needs_no_room_for_a_barcode():
    primers, channel = BUILT_IN["default"], make_channel("illumina", library="pcr", paired=True)
    assert [too_short(150, primers, channel.changed(read_length=length)) for length in (74, 75)] == [75, None]


@pytest.mark.slow
def test_single_reads_of_125_fail_after_pcr_and_archive_says_so(tmp_path):
    channel = make_channel("illumina", library="pcr", read_length=125)
    archived = Archived(tmp_path)
    assert not archived.restore(archived.simulate(channel)).complete
    assert "reads of 150 nt or more" in warnings_of(tmp_path, None, channel)
    assert planned(make_channel("nanopore")).read_lengths == ()


@pytest.mark.slow
def test_years_follow_the_storage_and_the_cold():
    years = {one.storage: one for one in planned().lifetimes}
    assert years["solution"].years < years["dried"].years < years["silica"].years < years["capsule"].years
    assert all(one.least_years < one.years < one.most_years for one in years.values())
    room, fridge = (planned(make_channel(storage="dried", celsius=one)).lifetimes[0] for one in (20, 4))
    assert fridge.years / room.years == pytest.approx(39, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("library", [None, "pcr"])
def test_a_pool_lasts_the_years_that_plan_shows_and_not_half_as_long_again(library):
    channel = make_channel(years=50, storage="dried", depth=30, library=library, copies=1000)
    years, design = planned(channel, BARE, 19_000).lifetimes[0].years, designed(None, channel, length=150)
    aged = [replace(channel, storage=replace(channel.storage, years=part * years)) for part in (0.95, 1.5)]
    assert years >= 50 and [restores(design.layout, one) for one in aged] == [True, False]


@pytest.mark.slow
def test_a_pool_that_is_planned_for_fifty_years_restores_after_them(tmp_path):
    channel = make_channel(years=50, storage="dried", depth=30)
    archived = Archived(tmp_path, 3000, None, channel)
    assert archived.restore(archived.simulate(channel)).archives[0].fragments and archived.is_back
    assert any("extrapolation" in sentence for sentence in archived.result.assumptions)


@pytest.mark.slow
def test_nanograms_are_the_mass_of_the_copies():
    small, large = (planned(make_channel(copies=100), size=size) for size in (15_000, 1_000_000_000))
    assert small.sample_nanograms == pytest.approx(100 * small.oligos * 191 * 650 / 6.022e23 * 1e9, rel=0.05)
    assert small.nanograms == 10 and large.nanograms == pytest.approx(100 * large.sample_nanograms, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("period", PERIODS)
def test_every_marker_period_is_written_and_restores(tmp_path, period):
    archived = Archived(tmp_path, 2000, PoolSettings(marker_period=period))
    (archive,) = archived.restore(archived.simulate(make_channel("nanopore"))).archives
    assert archive.marker_period == archived.result.marker_period == period and archived.is_back


def test_plan_shows_what_close_markers_cost():
    own, planners = dnarchive.plan(
        None, PoolSettings(marker_period=6, density=1.0), make_channel("paper"), size=15_000
    ).choices[:2]
    assert (own.marker_option, planners.marker_option) == (6, None) and own.oligos == planners.oligos
    assert own.loss_survived < planners.loss_survived and own.forecasts[0].depth > planners.forecasts[0].depth


@pytest.mark.parametrize(
    ("period", "density", "reason"), [(11, None, "The format has 6, 7"), (6, 1.5, "half-markers every 6")]
)
def test_a_marker_period_that_cannot_be_is_refused(period, density, reason):
    with pytest.raises(DnarchiveError, match=reason):
        designed(density, None, period=period)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("told", "words"),
    [
        ({"depth": 30}, "1.0% independent errors and all oligos to be equally common"),
        ({"preset": "illumina"}, "as clean and even as the best"),
        ({"storage": "dried"}, "No --years were given"),
        ({"storage": "solution", "years": 50, "celsius": -196}, "hardly a strand"),
        ({"storage": "dried", "years": 50, "depth": 30}, "once in 58 bases"),
        ({"library": "pcr"}, "this pool has none"),
        ({"preset": "array", "dropout": 0.02, "spread": 3, "depth": 300}, "comes of few molecules"),
    ],
)
def test_plan_says_what_it_assumes(told, words):
    assert words in " ".join(dnarchive.plan(None, BARE, make_channel(**told), size=15_000).assumptions)


@pytest.mark.slow
@pytest.mark.parametrize("told", [{"fixed_depth": True}, {"library": "tagmentation"}, {"copies": 20}])
def test_a_pool_lasts_the_years_that_it_is_planned_for(told):
    assert planned(make_channel(years=50, storage="dried", depth=30, **told)).lifetimes[0].years >= 50


def test_tagmentation_without_primers_is_refused():
    with pytest.raises(DnarchiveError, match="needs --primers"):
        planned(make_channel(library="tagmentation"), BARE)


def test_the_command_prints_years_nanograms_and_read_lengths_and_passes_the_options_on():
    options = "--synthesis deposition --copies 500 --years 50 --storage silica --celsius 25 --library pcr"
    text = " ".join(run("plan", "-v", "--size", "20kB", *options.split()).stderr.split())
    for words in options, "Years it should last", "extrapolation", "Keep at least 10 ng", "pairs of 2 × 91 nt":
        assert words in text
    assert "e-0" not in text and "leave 12 nt" in text and "fmol" not in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "kept", "kit"),
    [
        ("--channel nanopore", "250 ng, for ten readings by nanopore", "25 ng, for one reading. Wash"),
        ("--channel nanopore --length 250", "380 ng", "38 ng"),
        ("--channel nanopore --library pcr", "10 ng", "25 ng, for one reading, so the library's PCR must give"),
        ("", "10 ng, for ten readings by Illumina", "25 ng, for one reading, so keep 250 ng"),
    ],
)
def test_the_mass_to_keep_follows_the_platform_and_the_length(options, kept, kit):
    text = run("plan", "-v", "--size", "20kB", *options.split()).stdout
    for words in f"Keep at least {kept}", f"200 fmol, about {kit}", "double strands", "Short Fragment Buffer":
        assert words in text
