"""Decode real reads as they are, with their true context. A code is shifted so that the read's oligo is a word of it.

Every run is cut in two by oligo. The errors are learnt on one half, and the other half is measured.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import dnarchive
from benchmarks.common import print_table, random_file, scratch
from benchmarks.real_runs import ILLUMINA_PRIMERS, clusters_of, replay
from dnarchive import study
from dnarchive.bases import to_codes
from dnarchive.codes.edit_distance import best_match
from dnarchive.codes.ldpc import banded_graph
from dnarchive.codes.markers import FREE, marker_template
from dnarchive.decode.options import DecodeOptions
from dnarchive.runners.threads import ThreadRunner
from dnarchive.study.candidates import SCHEDULE
from dnarchive.study.reconstruction import ErrorModel

NEEDS_DATA = "skipped: needs --shared"
MOST_DRAWS = 3  # of one oligo's reads, which share none
# The numbers of reads and the bits of redundancy that are tried on each run.
RUNS = {
    "nanopore": ((1, 2, 3, 4, 6), (0, 16, 32)),
    "nanopore-qualities": ((1,), (0, 16, 32, 48)),
    "illumina": ((1, 2, 3), (0, 8, 16)),
}
MARKERS = {"None": (), "Standard, SMC1": ("10",), "Half-markers, HMC1": ("1x", "0x")}
MARKED_REDUNDANCIES = 48, 80, 112
PERIODS = 5, 7, 10, 14, 20, 36  # the best is chosen on the half that the errors are learnt from
TUNING_READS = 400
WEIGHT, WINDOW, TAIL = 8, 24, 8  # the winner of `study design`. The format's graph counts on a checksum to choose.


class Group(NamedTuple):
    oligo: str
    reads: list[Any]


@cache
def halves(shared: Path, run: str) -> tuple[list[Group], list[Group]]:
    """The reads are turned to their oligo's strand, and the decoder is not told which were."""
    clusters = clusters_of(shared, run)
    has_qualities = len({letter for _, reads in clusters[:50] for read in reads for letter in read.quality}) > 1
    oligos = {oligo: number for number, oligo in enumerate(dict.fromkeys(oligo for oligo, _ in clusters))}
    parts: tuple[list[Group], list[Group]] = [], []
    for oligo, reads in clusters:
        own = [(read.bases, read.quality if has_qualities else None) for read in reads]
        parts[oligos[oligo] % 2].append(_without_primers(oligo, own) if run == "illumina" else Group(oligo, own))
    return parts


def _without_primers(oligo: str, reads: list[tuple[str, Any]]) -> Group:
    """Or the model would learn them by heart. Each read is cut where they fit it best."""
    left, right = to_codes(ILLUMINA_PRIMERS.left), to_codes(ILLUMINA_PRIMERS.right)[::-1]
    cut = []
    for bases, qualities in reads:
        codes = to_codes(bases)
        start, from_end = (
            best_match(left, codes[: 2 * len(left)])[1],
            best_match(right, codes[::-1][: 2 * len(right)])[1],
        )
        cut.append((bases[start : len(bases) - from_end], qualities[start : len(bases) - from_end]))
    return Group(oligo[len(left) : -len(right)], cut)


@cache
def model_of(shared: Path, run: str) -> ErrorModel:
    return study.learn_errors((oligo, read) for oligo, reads in halves(shared, run)[0] for read in reads)


def draws(groups: Sequence[Group], size: int, most: int) -> list[Group]:
    """Up to `most`, of so many reads each: first one of each oligo, and then further ones."""
    starts = range(0, size * MOST_DRAWS, size)
    every = [Group(oligo, reads[at : at + size]) for at in starts for oligo, reads in groups if at + size <= len(reads)]
    return every[:most]


def searched(groups: Sequence[Group], model: ErrorModel | study.Noise, code: study.InnerCode | None) -> float:
    """The share whose first word is right."""
    codes = code and [code.through(oligo) for oligo, _ in groups]
    words = study.reconstruct([reads for _, reads in groups], len(groups[0].oligo), model, codes)
    return float(np.mean([word == oligo for word, (oligo, _) in zip(words, groups, strict=True)]))


def by_redundancy(quick: bool, shared: Path | None) -> None:
    if shared is None:
        print(NEEDS_DATA)
        return
    for run, (sizes, redundancies) in RUNS.items():
        start, model, (_, unseen) = time.process_time(), model_of(shared, run), halves(shared, run)
        print(f"\n{run}, learnt in {time.process_time() - start:.0f} s: {model}")
        headers = ["Reads", "Groups", *(f"{bits} bits" for bits in redundancies), "ms with no code"]
        print_table(headers, (_row(draws(unseen, size, 200 if quick else 2000), model, redundancies) for size in sizes))
        print_table(
            ["Reads", "Bits", "Mean confidence", "Right", "Confidence over 0.9", "Right"],
            _confidences(run, unseen, model),
        )


def _confidences(run: str, unseen: list[Group], model: ErrorModel) -> Iterator[list[object]]:
    for size, bits in ((3, 0), (6, 0), (1, 32)) if run == "nanopore" else ((1, 16),):
        groups, length = draws(unseen, size, 500), len(unseen[0].oligo)
        codes = [study.banded_code(length, bits).through(oligo) for oligo, _ in groups] if bits else None
        lists = study.reconstruct([reads for _, reads in groups], length, model, codes, ranked=1)
        pairs = [
            (best.confidence, best.word == oligo) for own, (oligo, _) in zip(lists, groups, strict=True) for best in own
        ]
        chances, right = np.array(pairs).T
        yield [size, bits, *(f"{one.mean():.0%}" for one in (chances, right, chances > 0.9, right[chances > 0.9]))]


def _row(groups: list[Group], model: ErrorModel, redundancies: Sequence[int]) -> list[object]:
    """Each cell has the quick model first, and then the learnt one."""
    cells, costs = [], []
    for bits in redundancies:
        code, shares = study.banded_code(len(groups[0].oligo), bits) if bits else None, []
        for errors in model.noise, model:
            searched(groups[:1], errors, code)
            start = time.process_time()
            shares.append(f"{searched(groups, errors, code):.1%}")
            costs.append(f"{1000 * (time.process_time() - start) / len(groups):.2f}")
        cells.append(" → ".join(shares))
    return [len(groups[0].reads), len(groups), *cells, " → ".join(costs[:2])]


def turbo_decoded(groups: Sequence[Group], noise: study.Noise, code: study.InnerCode) -> float:
    def is_right(group: Group) -> bool:
        own, word, read = code.through(group.oligo), to_codes(group.oligo), to_codes(group.reads[0][0])
        bits = study.turbo(own, [read], noise, SCHEDULE.rounds, SCHEDULE.iterations)
        return bool((bits == study.data_bits(own, word[None])).all())

    return float(np.mean(list(ThreadRunner().map(is_right, groups))))


def _peg(bits: int, checks: int) -> Sequence[Sequence[int]]:
    return study.peg_graph(bits, checks, (2, 3))


def _banded(bits: int, checks: int) -> Sequence[Sequence[int]]:
    return banded_graph(bits, checks, WEIGHT, WINDOW, TAIL)


def markers(quick: bool, shared: Path | None) -> None:
    """The paper's question on single nanopore reads. Markers and checks together have the same bits in a column."""
    if shared is None:
        print(NEEDS_DATA)
        return
    model, (known, unseen) = model_of(shared, "nanopore"), halves(shared, "nanopore")
    tuning, groups = draws(known, 1, 60 if quick else TUNING_READS), draws(unseen, 1, 200 if quick else 2000)
    decoders = {
        "Forward-backward and LDPC, Gallager": (study.gallager_graph, partial(turbo_decoded, noise=model.noise)),
        "Forward-backward and LDPC, PEG": (_peg, partial(turbo_decoded, noise=model.noise)),
        "Tree search": (_banded, partial(searched, model=model.noise)),
        "Tree search, learnt errors": (_banded, partial(searched, model=model)),
    }

    def cell(graph: Callable[..., Any], decode: Callable[..., float], pattern: Sequence[str], redundancy: int) -> str:
        codes = {}
        for period in PERIODS if pattern else PERIODS[:1]:
            template = marker_template(pattern, period, len(groups[0].oligo))
            free = int(np.count_nonzero(template == FREE))
            if (checks := redundancy - len(template) + free) > TAIL:
                codes[period] = study.InnerCode.over(template, graph(free, checks))
        period = max(codes, key=lambda period: len(codes) == 1 or decode(tuning, code=codes[period]))
        return f"{decode(groups, code=codes[period]):.1%}" + f" ({period})" * bool(pattern)

    def rows() -> Iterator[list[str]]:
        for decoder, how in decoders.items():
            for name, pattern in MARKERS.items():
                yield [decoder, name, *(cell(*how, pattern, bits) for bits in MARKED_REDUNDANCIES)]

    print(f"\n{len(groups):,} reads")
    print_table(["Decoder", "Markers", *(f"{bits} bits" for bits in MARKED_REDUNDANCIES)], rows())


def in_a_restore(quick: bool, shared: Path | None) -> None:
    """The oligos that `inspect` finds in a shallow replayed run, with the quick model alone and with the learnt."""
    if shared is None:
        print(NEEDS_DATA)
        return

    def rows() -> Iterator[list[object]]:
        for size, seed in [(100_000, 11)] if quick else [(15_360, 11), (100_000, 11), (100_000, 12), (1_000_000, 11)]:
            with scratch() as folder:
                pool = folder / "pool.fasta"
                dnarchive.archive(
                    random_file(folder, size, seed), pool, dnarchive.PoolSettings(length=140, primers="none")
                )
                reads, cells = replay(shared, "nanopore-qualities", 2.5, pool, seed), []
                for learns in False, True:
                    start, options = time.process_time(), DecodeOptions(learns_context=learns)
                    [found] = dnarchive.restore(reads, None, thorough=True, _options=options).archives
                    cells += [f"{found.oligos_found / found.oligos:.1%}", f"{time.process_time() - start:.0f} s"]
                yield [f"{size:,}", seed, *cells]

    print_table(["Bytes", "Seed", "Quick model", "CPU", "Learnt", "CPU"], rows())
