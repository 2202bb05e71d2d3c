"""Kernels check no bounds, so the public calls refuse whatever would lead one out of its arrays."""

from dataclasses import astuple, replace

import numpy as np
import pytest

from dnarchive import Channel, DnarchiveError, study
from dnarchive.study import BEAMS, Banded, Candidate, InnerCode, MarkerCode, Noise, Task

MARKERS, NOISE = MarkerCode.named("HMC1", 6), Noise(0.02, 0.01, 0.02)
CODE = InnerCode.over(MARKERS.template(60), study.gallager_graph(60, 30))
WORDS = CODE.encode(np.random.default_rng(0).integers(0, 2, (20, len(CODE.message_places))))
READS = [word[n % 2 :] for n, word in enumerate(WORDS)]
CANDIDATE, TASK = Candidate(MARKERS, Banded()), Task(100, 100, Channel(0.05, 0.05, 0.05))
NAN = float("nan")


def turbo(code=CODE, reads=READS, noise=NOISE, rounds=3, iterations=4):
    return study.turbo(code, reads, noise, rounds, iterations)


def frames_lost(candidate=CANDIDATE, task=TASK, frames=10, **beam):
    return study.frame_error_rate(candidate, task, frames, beams=[BEAMS[0]._replace(**beam)]).value


@pytest.mark.parametrize(
    ("name", "array"),
    [
        ("template", CODE.template[1:]),
        ("template", CODE.template[:0]),
        ("template", CODE.template[None]),
        ("template", CODE.template * 2),
        ("check_bits", CODE.check_bits + 10**6),
        ("check_bits", CODE.check_bits.astype(np.int64) + 2**32),
        ("check_bits", -CODE.check_bits),
        ("check_bits", CODE.check_bits / 2),
        ("check_bits", CODE.check_bits * NAN),
        ("check_bits", CODE.check_bits.astype(str)),
        ("check_bits", [[1, 2], [3]]),
        ("check_starts", CODE.check_starts * 2),
        ("check_starts", CODE.check_starts[:0]),
        ("check_starts", CODE.check_starts[:-1]),
        ("check_starts", CODE.check_starts[1:]),
        ("check_starts", CODE.check_starts[[0, 2, 1, *range(3, 31)]]),
        ("parity", np.zeros(5000, np.uint8)),
        ("parity", CODE.parity[1:]),
        ("parity", CODE.parity + 2),
        ("parity", None),
    ],
)
def test_the_arrays_of_a_code_must_fit_each_other(name, array):
    with pytest.raises(DnarchiveError, match=f"`{name}`"):
        replace(CODE, **{name: array})


def test_a_code_that_was_changed_in_place_is_checked_again():
    code = InnerCode(*astuple(CODE))
    code.check_bits[3] = 10**8
    with pytest.raises(DnarchiveError, match="`check_bits`"):
        turbo(code)


def test_a_noise_that_was_changed_in_place_is_checked_again():
    noise = replace(NOISE)
    noise.emission.resize((1, 4), refcheck=False)
    with pytest.raises(DnarchiveError, match="`noise.emission`"):
        turbo(noise=noise)


@pytest.mark.parametrize(
    "change",
    [
        {"insertion": 5},
        {"insertion": -3},
        {"deletion": 2},
        {"deletion": NAN},
        {"substitution": 1.5},
        {"insertion": 0.6, "deletion": 0.6},
        {"deletion_burst": 1},
        {"quality_if_right": (1.0,)},
        {"quality_if_wrong": (NAN,) * 32},
        {"frayed": ((0.5, 0.5), ())},
        {"frayed": ((0.0,) * 9, ())},
    ],
    ids=str,
)
def test_a_decoder_refuses_impossible_noise(change):
    noise = replace(NOISE, **change)
    with pytest.raises(DnarchiveError, match="`noise"):
        turbo(noise=noise)
    for decode in study.bit_llrs, study.posteriors:
        with pytest.raises(DnarchiveError, match="`noise"):
            decode(MARKERS, READS, 60, noise)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("checks", lambda: InnerCode.over(CODE.template, [[0, 60]])),
        ("parity", lambda: CODE.coset(np.full(30, 256))),
        ("messages", lambda: CODE.encode(np.zeros((2, 3)))),
        ("data", lambda: MARKERS.encode(np.full((2, 6), 2))),
        ("words", lambda: study.data_bits(CODE, WORDS[:, 1:])),
        ("words", lambda: study.transmit(np.zeros((500, 500, 0), np.uint8), NOISE, 1)),
        ("words", lambda: study.transmit(WORDS[:, :0], NOISE, 1)),
        ("words", lambda: study.transmit(WORDS[0], NOISE, 1)),
        ("words", lambda: study.transmit(WORDS + 4, NOISE, 1)),
        (r"reads\[1\]", lambda: turbo(reads=[READS[0], np.array([0, -1])])),
        (r"reads\[0\]", lambda: turbo(reads=[WORDS])),
        (r"reads\[0\]", lambda: turbo(reads=["ACGT"])),
        (r"reads\[0\]", lambda: turbo(reads=READS[0])),
        ("rounds", lambda: turbo(rounds=NAN)),
        ("iterations", lambda: turbo(iterations=2**64)),
        ("bits", lambda: study.bit_llrs(MARKERS, READS, NAN, NOISE)),
        ("bits", lambda: MARKERS.template(10**12)),
        ("bits", lambda: study.gallager_graph(10**12, 30)),
        ("bits", lambda: study.peg_graph(-1, 30, [3])),
        ("blocks", lambda: study.achievable_rate(MARKERS, NOISE, 60, NAN)),
        ("period", lambda: MarkerCode.named("HMC1", 6.5)),
        ("length", lambda: replace(TASK, length=np.inf)),
        ("depth", lambda: replace(TASK, depth=1.5)),
        ("tail", lambda: Banded(tail=NAN)),
        ("frames", lambda: frames_lost(frames=2.5)),
        (r"beams\[0\].width", lambda: frames_lost(width=0)),
        (r"beams\[0\].width", lambda: frames_lost(width=2**31)),
        ("depth", lambda: frames_lost(depth=NAN)),
    ],
)
def test_a_bad_argument_is_named(name, call):
    with pytest.raises(DnarchiveError, match=f"`{name}`"):
        call()


@pytest.mark.parametrize(
    "stored",
    [
        lambda array: array.astype(">i8"),
        lambda array: array.astype(float),
        lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
        lambda array: np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape),
        np.ndarray.tolist,
    ],
    ids=["byte-swapped", "floats", "strided", "read-only and unaligned", "lists"],
)
def test_it_does_not_matter_how_an_array_is_stored(stored):
    assert np.array_equal(turbo(InnerCode(*map(stored, astuple(CODE))), [*map(stored, READS)]), turbo())
    assert all(map(np.array_equal, study.transmit(stored(WORDS), NOISE, 1), study.transmit(WORDS, NOISE, 1)))


def test_quality_weights_may_be_an_array():
    assert np.array_equal(turbo(noise=replace(NOISE, quality_if_right=np.ones(32))), turbo())


def test_empty_input_gives_empty_output():
    assert study.transmit(WORDS[:0], NOISE, 1) == []
    assert turbo(reads=[]).shape == (0, 60) and turbo(reads=[[]]).shape == (1, 60)


def test_narrow_integers_do_not_wrap_around():
    assert frames_lost(width=np.uint8(129)) == frames_lost(width=129)
    assert frames_lost(task=replace(TASK, length=np.int8(100))) == frames_lost()
    assert MarkerCode.named("HMC1", np.int8(100)).rate(400) == MarkerCode.named("HMC1", 100).rate(400)
    assert MARKERS.rate(np.int8(100)) == MARKERS.rate(100)
    assert Noise(0, np.int8(1), np.int8(0)).read_length(100) == 200
    assert 2 * Channel(read_length=np.int8(100)).read_length == 200


def test_a_channel_does_not_follow_an_array_that_changes():
    channel = Channel(deletion=(rate := np.array(0.1)))
    rate[()] = NAN
    assert channel.deletion == 0.1
