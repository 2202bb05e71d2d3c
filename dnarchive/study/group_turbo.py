"""The turbo loop for several reads of one word.

In the first round each read meets the markers alone, since reads that confer at once lock onto a shared mistake.
After that, a read's prior also holds the evidence of the others.
"""

import numpy as np

from dnarchive.codes.forward_backward import symbol_likelihoods
from dnarchive.codes.lanes import LANES
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.markers import FREE, bits_to_symbols
from dnarchive.codes.noise import Noise
from dnarchive.codes.turbo import MAX_PRIOR_LLR, Schedule, make_beliefs, min_sum
from dnarchive.codes.windows import Windows

PLAIN_SHARE = 0.1  # of a prior that ignores the other reads; it lets a read overrule them
_FLOOR = 1e-12  # keeps logarithms finite
_TINY = 1e-30


def turbo_decode_groups(
    windows: Windows, depth: int, code: InnerCode, noise: Noise, schedule: Schedule, band: int
) -> np.ndarray:
    """The last hard decision (groups, L) on each run of `depth` windows."""
    groups, free = len(windows) // depth, code.template == FREE
    matrix = code.matrix.T.astype(np.float32)
    words, active = np.empty((groups, code.length), np.uint8), np.arange(groups)
    checks = np.zeros((groups, len(free)), np.float32)
    messages = np.zeros((groups, len(code.check_bits)), np.float32)
    logs = np.zeros((4, groups, depth, code.length), np.float32)  # each read's log-likelihood of each symbol
    for _ in range(schedule.rounds):
        one = np.where(free, 1 / (1 + np.exp(-checks.clip(-MAX_PRIOR_LLR, MAX_PRIOR_LLR))), code.template)
        high, low = one[:, 0::2], one[:, 1::2]
        plain = np.stack([(1 - high) * (1 - low), (1 - high) * low, high * (1 - low), high * low])[:, :, None]
        informed = plain * (_from_logs(logs.sum(axis=2, keepdims=True) - logs) + _FLOOR)
        priors = (1 - PLAIN_SHARE) * informed / informed.sum(axis=0) + PLAIN_SHARE * plain
        reads = windows.take((active[:, None] * depth + np.arange(depth)).ravel())
        likelihoods = symbol_likelihoods(reads, np.moveaxis(priors.reshape(4, len(reads), -1), 0, 2), noise, band)
        logs = np.log(np.ascontiguousarray(np.moveaxis(likelihoods, 2, 0)) + _FLOOR).reshape(logs.shape)

        x0, x1, x2, x3 = _from_logs(logs.sum(axis=2)) + _TINY
        channel = np.empty_like(checks)
        channel[:, 0::2] = np.log((x2 * (1 - low) + x3 * low) / (x0 * (1 - low) + x1 * low))
        channel[:, 1::2] = np.log((x1 * (1 - high) + x3 * high) / (x0 * (1 - high) + x2 * high))
        _iterate(code, channel, checks, messages, schedule.iterations)

        bits = np.where(free, channel + checks > 0, code.template)
        words[active] = bits_to_symbols(bits)
        failing = ((bits @ matrix).astype(np.int32) & 1 != code.parity).any(axis=1)
        active, checks, messages, logs = active[failing], checks[failing], messages[failing], logs[:, failing]
        if not len(active):
            break
    return words


def _from_logs(logs: np.ndarray) -> np.ndarray:
    """Likelihoods whose largest over the first axis is 1."""
    return np.exp(np.maximum(logs - logs.max(axis=0), np.float32(np.log(_TINY))))


def _iterate(code: InnerCode, channel: np.ndarray, checks: np.ndarray, messages: np.ndarray, iterations: int) -> None:
    """Run the LDPC decoder on each row, and update `checks` and `messages`."""
    beliefs = make_beliefs(code)
    for start in range(0, len(channel), LANES):
        rows, used = slice(start, start + LANES), min(LANES, len(channel) - start)
        for lanes, values in zip(beliefs, (channel, checks, messages), strict=True):
            lanes[:, :used] = values[rows].T
        for _ in range(iterations):
            min_sum(beliefs, code.check_starts, code.check_bits, code.parity)
        checks[rows], messages[rows] = beliefs.checks[:, :used].T, beliefs.messages[:, :used].T
