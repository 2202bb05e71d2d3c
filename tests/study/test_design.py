"""The candidates of the design search, their decoders, and the search itself."""

import numpy as np
import pytest

from dnarchive.codes.turbo import Schedule, turbo_decode
from dnarchive.errors import DnarchiveError
from dnarchive.lab.channel import Channel
from dnarchive.study import MarkerCode
from dnarchive.study.candidates import BEAMS, build
from dnarchive.study.design import (
    Banded,
    Candidate,
    Gallager,
    Peg,
    Task,
    frame_error_rate,
    operating_point,
    search_family,
)
from dnarchive.study.group_turbo import turbo_decode_groups
from dnarchive.study.space import NO_MARKERS
from dnarchive.study.transmission import draw_reads, lay_out

NANOPORE = Channel(0.022, 0.017, 0.02)
PAPER = Candidate(MarkerCode.named("HMC1", 6), Gallager())
HMC1_13 = MarkerCode.named("HMC1", 13)


def test_the_baseline_is_the_papers_code() -> None:
    code = build(PAPER, 180, 152)
    assert np.diff(code.check_starts).tolist() == [6] * 150
    assert len(code.message_places) == 152


@pytest.mark.parametrize(("graph", "carried"), [(Gallager(), 226), (Peg((2, 3)), 226), (Banded(checksum=8), 234)])
def test_all_carry_the_same_message_and_pay_for_their_checksum(graph: Gallager | Peg | Banded, carried: int) -> None:
    assert len(build(Candidate(HMC1_13, graph), 150, 226).message_places) == carried


def test_a_code_with_no_room_for_checks_is_refused() -> None:
    with pytest.raises(DnarchiveError, match="too few parity bits"):
        frame_error_rate(PAPER, Task(150, 264, NANOPORE), 10)


@pytest.mark.parametrize("graph", [Gallager(), Banded()])
def test_clean_reads_all_decode_and_random_ones_do_not(graph: Gallager | Banded) -> None:
    candidate = Candidate(HMC1_13, graph)
    assert frame_error_rate(candidate, Task(150, 226, Channel(), 2), 50).value == 0
    assert frame_error_rate(candidate, Task(150, 226, Channel(0.75), 2), 50, beams=BEAMS[:1]).value == 1


def test_groups_of_one_decode_as_the_turbo_kernel_does() -> None:
    code, task = build(PAPER, 180, 152), Task(180, 152, Channel(0.03, 0, 0.08))
    words = code.encode(np.random.default_rng(1).integers(0, 2, (1500, 152), np.uint8))
    windows, band = lay_out(draw_reads(words, task.channel, 1, 1), 180, task.noise)
    alone = (turbo_decode(windows, code, task.noise, Schedule(5, 4), band)[0] != words).any(axis=1)
    grouped = (turbo_decode_groups(windows, 1, code, task.noise, Schedule(5, 4), band) != words).any(axis=1)
    # The kernel's logarithms are rough, which tips a few frames each way.
    assert grouped.sum() == pytest.approx(alone.sum(), rel=0.08)
    assert (alone & grouped).sum() > 0.85 * alone.sum() > 100


def test_two_reads_together_beat_two_tries() -> None:
    one, two = (frame_error_rate(Candidate(HMC1_13, Gallager()), Task(150, 226, NANOPORE, n), 400) for n in (1, 2))
    assert two.high < one.low**2 / 3


def test_an_irregular_graph_beats_the_papers_on_the_same_decoder() -> None:
    task, irregular = Task(180, 152, Channel(0.031, 0, 0.0775)), Candidate(PAPER.markers, Peg((2, 3, 3, 3)))
    assert frame_error_rate(irregular, task, 4000).high < 0.6 * frame_error_rate(PAPER, task, 4000).low


@pytest.mark.slow
def test_wider_beams_save_frames() -> None:
    candidate, task = Candidate(NO_MARKERS, Banded()), Task(150, 252, NANOPORE, 2)
    narrow, wide = (frame_error_rate(candidate, task, 400, beams=BEAMS[:count]) for count in (1, 3))
    assert wide.high < narrow.low


@pytest.mark.slow
def test_the_search_ranks_as_fresh_frames_do() -> None:
    task = Task(100, 100, Channel(0.02, 0, 0.05))
    ranked = search_family(task, "peg", effort=0.1)
    best, middle = (frame_error_rate(ranked[place], task, 3000, seed=99) for place in (0, len(ranked) // 2))
    assert best.high < middle.low


@pytest.mark.slow
def test_the_baseline_loses_a_tenth_at_the_operating_point() -> None:
    task = operating_point(80, 80)
    baseline = search_family(task, "gallager", effort=0.1)[0]
    assert frame_error_rate(baseline, task, 4000, seed=99).value == pytest.approx(0.1, abs=0.025)
