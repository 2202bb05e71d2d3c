"""Turbo exchange between forward-backward and layered min-sum LDPC, one read in each SIMD lane.

A lane whose read is finished takes the next read at once. LLRs are log P(1) / P(0), as in the paper.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.forward_backward import ErrorModel, Trellis, forward_backward, load_lane, make_trellis
from dnarchive.codes.lanes import (
    LANES,
    Lanes,
    aligned_zeros,
    lane,
    load,
    magnitude,
    maximum,
    minimum,
    rough_exp,
    rough_log_ratio,
    splat,
    store,
    times_sign,
    where_less,
)
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.markers import FREE
from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import WindowArrays, Windows
from dnarchive.jit import i64, inline, kernel

MIN_SUM_SCALE = 0.8  # min-sum overstates its messages; 1 would leave them so
MAX_PRIOR_LLR = 12.0  # raising it lets a wrong belief lock the alignment
MAX_MESSAGE = 30.0
_FLOOR = 1e-12  # keeps logarithms finite


class Schedule(NamedTuple):
    rounds: int  # forward-backward passes at most
    iterations: int  # LDPC iterations after each
    give_up: float = 1.0  # a read is dropped when more than this share of the checks fails after a round


class Beliefs(NamedTuple):
    channel: np.ndarray  # (2L, LANES): what the read says of each bit
    checks: np.ndarray  # (2L, LANES): what the checks say
    messages: np.ndarray  # (edges, LANES): from each check to each of its bits


class _Code(NamedTuple):
    """The arrays of an `InnerCode`."""

    template: np.ndarray
    check_starts: np.ndarray
    check_bits: np.ndarray
    parity: np.ndarray


class _Slots(NamedTuple):
    """What each lane is working on."""

    read: np.ndarray  # int64 (LANES,): -1 in a free lane
    age: np.ndarray  # int64 (LANES,): the rounds that it has had
    keep: np.ndarray  # float32 (LANES,): 0 where the lane starts anew, else 1


def make_beliefs(code: InnerCode) -> Beliefs:
    bits = len(code.template)
    return Beliefs(aligned_zeros(bits), aligned_zeros(bits), aligned_zeros(len(code.check_bits)))


def turbo_decode(
    windows: Windows, code: InnerCode, noise: Noise, schedule: Schedule, band: int
) -> tuple[np.ndarray, np.ndarray]:
    """Decode each read alone. Gives the last hard decision (n, L), and whether it satisfies every check (n,)."""
    trellis = make_trellis(code.length, windows.rows.shape[1], band, noise.read_length(code.length))
    words, valid = np.empty((len(windows), code.length), np.uint8), np.zeros(len(windows), np.bool_)
    graph = _Code(code.template, code.check_starts, code.check_bits, code.parity)
    schedule = Schedule(int(schedule.rounds), int(schedule.iterations), float(schedule.give_up))
    slots = _Slots(np.full(LANES, -1), np.zeros(LANES, np.int64), aligned_zeros())
    _turbo(windows.arrays, graph, ErrorModel.of(noise), schedule, trellis, make_beliefs(code), slots, words, valid)
    return words, valid


@inline
def _chance_of_one(template: np.ndarray, llrs: np.ndarray, bit: int) -> Lanes:
    if template[bit] != FREE:
        return splat(template[bit])
    return 1.0 / (1.0 + rough_exp(0.0 - maximum(minimum(load(llrs, bit), MAX_PRIOR_LLR), -MAX_PRIOR_LLR)))


@kernel
def _demodulate(trellis: Trellis, beliefs: Beliefs, template: np.ndarray, insertion: float, deletion: float) -> None:
    """From what the checks say of each bit to what the read says of it."""
    prior, extrinsic, channel, checks = trellis.prior, trellis.extrinsic, beliefs.channel, beliefs.checks
    for i in range(len(prior)):
        high, low = _chance_of_one(template, checks, 2 * i), _chance_of_one(template, checks, 2 * i + 1)
        store(prior, (i, 0), (1.0 - high) * (1.0 - low))
        store(prior, (i, 1), (1.0 - high) * low)
        store(prior, (i, 2), high * (1.0 - low))
        store(prior, (i, 3), high * low)
    forward_backward(trellis, insertion, deletion)
    for i in range(len(prior)):
        high, low = load(prior, (i, 2)) + load(prior, (i, 3)), load(prior, (i, 1)) + load(prior, (i, 3))
        x0, x1 = load(extrinsic, (i, 0)) + _FLOOR, load(extrinsic, (i, 1)) + _FLOOR
        x2, x3 = load(extrinsic, (i, 2)) + _FLOOR, load(extrinsic, (i, 3)) + _FLOOR
        store(channel, 2 * i, rough_log_ratio(x2 * (1.0 - low) + x3 * low, x0 * (1.0 - low) + x1 * low))
        store(channel, 2 * i + 1, rough_log_ratio(x1 * (1.0 - high) + x3 * high, x0 * (1.0 - high) + x2 * high))


@kernel
def min_sum(beliefs: Beliefs, starts: np.ndarray, bits: np.ndarray, parity: np.ndarray) -> None:
    """One layered iteration: each check in turn tells each of its bits what the others imply."""
    channel, checks, messages = beliefs
    for check in range(len(parity)):
        least = second = splat(MAX_MESSAGE)
        # Negative where the hard decisions break the check. A negative LLR is a 0, hence the degree's part.
        sign = splat(1.0 - 2.0 * (parity[check] + starts[check + 1] - starts[check] & 1))
        for edge in range(starts[check], starts[check + 1]):
            bit = bits[edge]
            others = load(checks, bit) - load(messages, edge)
            store(checks, bit, others)
            belief = load(channel, bit) + others
            sign = times_sign(sign, belief)
            second = minimum(second, maximum(least, magnitude(belief)))
            least = minimum(least, magnitude(belief))
        sign *= MIN_SUM_SCALE
        for edge in range(starts[check], starts[check + 1]):
            bit = bits[edge]
            belief = load(channel, bit) + load(checks, bit)
            message = times_sign(where_less(least, magnitude(belief), least, second) * sign, belief)
            store(messages, edge, message)
            store(checks, bit, load(checks, bit) + message)


@inline
def _broken_checks(beliefs: Beliefs, starts: np.ndarray, bits: np.ndarray, parity: np.ndarray) -> Lanes:
    channel, checks, _ = beliefs
    broken = splat(0.0)
    for check in range(len(parity)):
        sign = splat(1.0 - 2.0 * parity[check])
        for edge in range(starts[check], starts[check + 1]):
            sign *= where_less(0.0, load(channel, bits[edge]) + load(checks, bits[edge]), -1.0, 1.0)
        broken += where_less(sign, 0.0, 1.0, 0.0)
    return broken


@kernel
def _turbo(
    windows: WindowArrays,
    code: _Code,
    errors: ErrorModel,
    schedule: Schedule,
    trellis: Trellis,
    beliefs: Beliefs,
    slots: _Slots,
    words: np.ndarray,
    valid: np.ndarray,
) -> None:
    template, starts, bits, parity = code
    rounds, iterations, give_up = schedule
    channel, checks, messages = beliefs
    read_in, age, keep = slots
    taken = finished = 0
    while finished < len(words):
        for slot in range(LANES):
            keep[slot] = read_in[slot] >= 0
            if read_in[slot] < 0 and taken < len(words):
                load_lane(trellis, slot, windows, taken, errors)
                read_in[slot], age[slot] = taken, 0
                taken += 1
        kept = load(keep, 0)
        for bit in range(len(checks)):
            store(checks, bit, load(checks, bit) * kept)
        for edge in range(len(messages)):
            store(messages, edge, load(messages, edge) * kept)

        _demodulate(trellis, beliefs, template, errors.insertion, errors.deletion)
        for _ in range(iterations):
            min_sum(beliefs, starts, bits, parity)
        broken = _broken_checks(beliefs, starts, bits, parity)

        for slot in range(LANES):
            read, failing = read_in[slot], lane(broken, slot)
            age[slot] += 1
            if read >= 0 and (failing == 0 or age[slot] >= rounds or failing > give_up * len(parity)):
                for i in range(words.shape[1]):
                    symbol = 0
                    for bit in (2 * i, 2 * i + 1):
                        decided = channel[bit, slot] + checks[bit, slot] > 0
                        symbol = 2 * symbol + (i64(decided) if template[bit] == FREE else i64(template[bit]))
                    words[read, i] = symbol
                valid[read], read_in[slot] = failing == 0, -1
                finished += 1
