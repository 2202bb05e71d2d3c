"""Fit the fold-back score to one public pool, check it on the other, and count the hazards in our own pools."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from Bio import SeqIO

import dnarchive
from benchmarks.common import oligos_of, print_table, random_file, scratch
from dnarchive.bases import reverse_complement, to_codes
from dnarchive.format.constraints import Constraints
from dnarchive.format.hazards import AT_RISK, END_STEM, FITTED, Hazards, StemWeights, traits_of
from dnarchive.lab.primers import DEFAULT_PRIMERS, Primers, parse_primers
from dnarchive.tube.designs import Design, between

FIT_ON, CHECK_ON = "GCall", "GCfix"
VANISHED = 0.1  # of the mean reads, after the longest PCR
CHOICES = (1, 2, 4, 8, 16)
LONGEST_STEM, NEAREST = 12, 20  # for the plain score: pairs, and bases from the strand's end


class PcrPool(NamedTuple):
    payloads: np.ndarray
    abundance: np.ndarray  # (oligos, 6): against the mean, after each of six PCRs in a row

    @staticmethod
    def read(folder: Path) -> "PcrPool":
        designs = {
            record.id: to_codes(str(record.seq)) for record in SeqIO.parse(folder / "design_files.fasta", "fasta")
        }
        with (folder / "abundance_by_experiment.csv").open() as file:
            reads = {name: list(map(float, counts)) for name, *counts in list(csv.reader(file))[1:]}
        table = np.array([reads.get(name, [0.0] * 6) for name in designs])
        return PcrPool(np.stack([*designs.values()]), table / table.mean(axis=0))

    def scores(self, *terms: StemWeights) -> np.ndarray:
        hazards = Hazards.of(DEFAULT_PRIMERS.left, DEFAULT_PRIMERS.right, self.payloads.shape[1], terms)
        return traits_of(self.payloads, hazards).fold_back


def fit_and_check(folder: Path | None) -> None:
    if folder is None:
        print("Skipped: needs --pcr-bias.")
        return
    pools = {name: PcrPool.read(folder / name) for name in (FIT_ON, CHECK_ON)}
    print(f"Fitted to {FIT_ON}: {_fit(pools[FIT_ON])}\nIn use: {FITTED}")
    rows = []
    for name, pool in pools.items():
        vanished = pool.abundance[:, -1] < VANISHED
        for kind, scores in (
            ("plain", plain_scores(pool.payloads, DEFAULT_PRIMERS)),
            ("ours", pool.scores(FITTED, END_STEM)),
        ):
            left = (f"{_share_among_best(scores, vanished, count):.2%}" for count in CHOICES)
            over = (f"{vanished[side].mean():.1%} of {side.sum():,}" for side in (scores > AT_RISK, scores <= AT_RISK))
            rows.append([name, kind, f"{_area_under_curve(scores, vanished):.2f}", *left, *over])
    best = [f"Vanish, best of {count}" for count in CHOICES]
    print_table(["Pool", "Score", "AUC", *best, "Score over 1", "Others"], rows)


def _fit(pool: PcrPool) -> StemWeights:
    """A pattern search. What an oligo loses from the first two PCRs to the last two is taken to level off."""
    early, late = (np.log(pool.abundance[:, some].mean(axis=1) + 0.02) for some in (slice(2), slice(-2, None)))

    def merit(values: np.ndarray) -> float:
        scores = pool.scores(StemWeights(*values[:3].tolist()))
        return float(np.corrcoef(scores / (scores + np.exp(values[3]) * np.median(scores)), early - late)[0, 1])

    values = np.array([1.0, 1.0, -1.0, 2.0])
    for step in 0.32, 0.16, 0.08, 0.04, 0.02:
        moves = step * (np.array([*np.ndindex(3, 3, 3, 3)]) - 1)
        while merit(best := max(values + moves, key=merit)) > merit(values):
            values = best
    return StemWeights(*values[:3].round(2).tolist())


def plain_scores(payloads: np.ndarray, primers: Primers) -> np.ndarray:
    """The sum of e^s / d² over both strands and all places, for a stem s that the strand's end makes d bases away."""
    oligos, total = between(primers, payloads).symbols.reshape(len(payloads), -1), np.zeros(len(payloads))
    for strand, site in (oligos, primers.forward), (reverse_complement(oligos), primers.reverse):
        places = np.arange(NEAREST, strand.shape[1])
        pairs, bonds, holds = 0, 0, np.ones((len(strand), len(places)), bool)
        for at, base in enumerate(site[:LONGEST_STEM]):
            holds &= strand[:, places - at] == 3 - strand[0, at]
            pairs, bonds = pairs + holds, bonds + holds * (2 if base in "GC" else 1)
        total += (np.exp(bonds) * (pairs > 0) / (places + 1 - pairs) ** 2).sum(axis=1)
    return total


def _share_among_best(scores: np.ndarray, is_counted: np.ndarray, choices: int) -> float:
    """If each oligo were the one of least score among so many drawn at random."""
    return float(-np.diff(np.linspace(1, 0, len(scores) + 1) ** choices) @ is_counted[np.argsort(scores)])


def _area_under_curve(scores: np.ndarray, is_bad: np.ndarray) -> float:
    return float(np.mean(np.searchsorted(np.sort(scores[~is_bad]), scores[is_bad])) / np.count_nonzero(~is_bad))


def own_pools(quick: bool) -> None:
    headers = ["Bytes", "Primers", "Seed", "Oligos", "Plain score over 1", "Ours", "G4", "Hairpin", "GC window"]
    cases = [(15_000, "default"), (15_000, "pair1"), *[(1_000_000, "default")] * (not quick)]
    print_table(headers, (row for size, primers in cases for row in _own_pool(size, primers)))


def _own_pool(size: int, name: str) -> Iterator[list[object]]:
    primers = parse_primers(name)
    with scratch() as folder:
        dnarchive.archive(random_file(folder, size, 1), folder / "pool.fasta", dnarchive.PoolSettings(primers=primers))
        best = np.stack(
            [to_codes(oligo)[len(primers.left) : -len(primers.right)] for oligo in oligos_of(folder / "pool.fasta")]
        )
    (archive,), constraints = Design(between(primers, best)).archives, Constraints(primers.left, primers.right)
    code, length = archive.descriptor.code, best.shape[1]
    parsed = code.parse(best[archive.indices >= 0])
    first = code.encode(parsed.indices, parsed.rows, constraints.screen(length))[0]
    for seed, payloads in ("first", first), ("best", best):
        traits = traits_of(payloads, constraints.hazards(length))
        shares = (f"{np.mean(scores > AT_RISK):.2%}" for scores in (plain_scores(payloads, primers), traits.fold_back))
        yield [f"{size:,}", name, seed, f"{len(payloads):,}", *shares, *map(np.count_nonzero, traits[1:])]
