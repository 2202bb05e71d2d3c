"""Measure the table that the planner reads: how often a group of reads fails to give its oligo.

    python -m benchmarks.planner_table

Groups are known, errors are independent, reads carry no qualities, and the beam is of moderate width.
"""

import json
from itertools import product

import numpy as np

from dnarchive.bases import BASE_MASK
from dnarchive.codes.beam import Beam
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.noise import Noise
from dnarchive.codes.tree_search import search
from dnarchive.codes.windows import Windows
from dnarchive.format.profile import best_period, inner_code, marker_bits
from dnarchive.lab.channel import make_channel
from dnarchive.lab.sequencer import mutate
from dnarchive.planner.model import TABLE_CHECKSUM_BITS, TABLE_PATH
from dnarchive.runners.threads import ThreadRunner

LENGTHS = (80, 150, 300)
REDUNDANCIES = (0.03, 0.07, 0.13, 0.21, 0.32, 0.45, 0.65, 0.9, 1.3)  # bits of markers and checks for each base
ERRORS = (0.002, 0.005, 0.01, 0.02, 0.04, 0.06, 0.09, 0.13, 0.18, 0.24, 0.32)
READS = (1, 2, 3, 4, 6, 10, 18, 30)
MIX = (0.45, 0.15, 0.40)  # substitutions, insertions and deletions
BEAM = Beam(384, 15.0)
PILOT, TRIALS = 30, 200  # a cell whose pilot fails every time gets no more trials


def code_for(length: int, share: float) -> InnerCode:
    redundancy = max(5, round(share * length))
    period = best_period(length, redundancy)
    return inner_code(length, period, redundancy - marker_bits(length, period))


def failures(code: InnerCode, error: float, reads: int, trials: int, seed: int) -> int:
    rng, rates = np.random.default_rng(seed), [share * error for share in MIX]
    words = code.encode(rng.integers(0, 2, (trials, len(code.message_places)), np.uint8))
    channel = make_channel(substitution=rates[0], insertion=rates[1], deletion=rates[2])
    batch = mutate(words, np.repeat(np.arange(trials), reads), channel, seed)
    windows = Windows.around([batch[read] & BASE_MASK for read in range(len(batch))], code.length)
    noise = Noise(channel.substitution, channel.insertion, channel.deletion)
    listed = search(windows, np.arange(trials + 1) * reads, code, noise, BEAM, 3 - TABLE_CHECKSUM_BITS)
    return trials - int((listed.words == words[listed.group]).all(axis=1).sum())


def measure(cell: tuple[int, float]) -> list[list[float]]:
    """Failure shares by error rate and reads. Once a count of reads never fails, no larger one is tried."""
    code, table = code_for(*cell), np.zeros((len(ERRORS), len(READS)))
    for row, error in enumerate(ERRORS):
        for column, reads in enumerate(READS):
            seed = 2 * (row * len(READS) + column)
            if (row and table[row - 1, column] == 1) or (lost := failures(code, error, reads, PILOT, seed)) == PILOT:
                table[row, column] = 1
                continue
            table[row, column] = (lost + failures(code, error, reads, TRIALS - PILOT, seed + 1)) / TRIALS
            if table[row, column] == 0:
                break
    return table.tolist()


def main() -> None:
    cells = list(ThreadRunner().map(measure, product(LENGTHS, REDUNDANCIES)))
    failing = np.reshape(cells, (len(LENGTHS), len(REDUNDANCIES), len(ERRORS), len(READS)))
    axes = {"lengths": LENGTHS, "redundancies": REDUNDANCIES, "errors": ERRORS, "reads": READS}
    TABLE_PATH.write_text(json.dumps({**axes, "trials": TRIALS, "failing": failing.tolist()}) + "\n")


if __name__ == "__main__":
    main()
