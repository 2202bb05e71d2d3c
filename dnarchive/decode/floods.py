"""After decoding: the floods of a run, among the reads that are still pending and those that were assigned."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnarchive.bases import GAP, reverse_complement, to_codes, to_letters
from dnarchive.decode.stages.label_floods import (
    DESCRIPTIONS,
    TINY_INSERT,
    Flood,
    FloodKind,
    are_tiny,
    find_artefacts,
    find_copies,
    inserts,
    look_broken,
    noisy_copies_of,
)
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.pending import ReadTracker
from dnarchive.decode.state.run_state import RunPart
from dnarchive.decode.values.error_counts import JACKPOT_DEPTHS, LEAST_JACKPOT
from dnarchive.format.descriptor import Descriptor
from dnarchive.reads.batch import ReadBatch

PILOT = 512  # pending reads that must show a flood before more are looked at
LONGEST_READ = 800  # of a longer one, only the ends are looked at
LEAST_SHARE = 0.02  # of the other reads, for dimers or repeats to be a flood
PRIMER_FRAGMENTS = 0.2  # of a broken pool's reads, up to so many hold only a primer, and look like dimers
LEAST_DEPTHS = 4  # times the usual oligo's reads, likewise: one oligo may look like a dimer by chance
MOST_DEPTHS = 300  # the more oligos, the further the commonest lies above the rest, but never so far
UNKNOWN_DEPTH = 1 / 40  # of the reads, for one oligo where no archive tells: as in the smallest pools
LONE_MOLECULE = 0.25  # and no oligo of any pool has so many
STRAGGLERS = 0.01  # a flood this much smaller than the largest is taken for that one's noisiest reads
SHORTEST_PRIMER = 14
EXAMPLE_BASES = 150
MOST_PAIRS = 16  # of the archives' primers, whose dimers are sought


class FloodSurvey(NamedTuple):
    floods: tuple[Flood, ...]  # the largest first
    assigned: dict[Descriptor, int]  # of their reads, those that were assigned to each archive
    others: ReadBatch  # a sample of the pending reads that are of no flood
    weight: float  # the reads that each of those stands for

    @property
    def reads(self) -> int:
        return sum(flood.reads for flood in self.floods)


def survey_floods(run: RunPart) -> FloodSurvey:
    amplified = {descriptor: _amplified_oligos(archive, run.reads) for descriptor, archive in run.archives.items()}
    parts = [flood for flood in amplified.values() if flood]
    assigned = {descriptor: flood.reads if flood else 0 for descriptor, flood in amplified.items()}
    total = run.reads.total - sum(assigned.values())
    if not parts and run.reads.pending < LEAST_JACKPOT:
        return FloodSurvey(_merged(parts), assigned, ReadBatch.of_arrays([]), 1.0)
    sample, left = _sample(run.reads, run.options.sampled_reads)
    pilot = sample.take(np.arange(min(PILOT, len(sample))))
    floods, others = _label(pilot, left, total, run)
    if (floods or parts) and len(pilot) < len(sample):
        floods, others = _label(sample, left, total, run)
    else:
        sample = pilot
    return FloodSurvey(_merged(parts + floods), assigned, others, left / max(len(sample), 1))


def _read_counts(archive: ArchiveState) -> np.ndarray:
    """Of each data and parity oligo, and then of each descriptor oligo that was seen."""
    return np.append(archive.oligos.reads, np.array(list(archive.errors.descriptors.reads.values()), np.uint32))


def _usual_reads(archive: ArchiveState) -> float:
    """Of a well-read oligo. Lost oligos don't count, or the rest would seem floods."""
    counts = _read_counts(archive)
    return float(np.quantile(np.append(counts[counts > 0], 1), 0.75, method="lower"))


def jackpot_reads(archive: ArchiveState) -> float:
    """The most that one oligo may have in a run without a flood."""
    depths = min(max(archive.descriptor.oligos / 20, JACKPOT_DEPTHS), MOST_DEPTHS)
    return max(LEAST_JACKPOT, depths * _usual_reads(archive))


def _amplified_oligos(archive: ArchiveState, reads: ReadTracker) -> Flood | None:
    counts = _read_counts(archive)
    if counts.max() <= LEAST_JACKPOT or not (is_jackpot := counts > jackpot_reads(archive)).any():
        return None
    rest = counts[~is_jackpot & (counts > 0)]
    surplus = counts[is_jackpot].sum() - np.count_nonzero(is_jackpot) * (rest.mean() if len(rest) else 1)
    worst, oligos = int(counts.argmax()), archive.descriptor.oligos
    if worst < oligos:
        payload = archive.oligos.payloads(np.array([worst]))[0]
    else:
        payload = np.frombuffer(list(archive.errors.descriptors.reads)[worst - oligos], np.uint8)
    # The counts are of payloads, of which a read may hold several.
    return _flood("amplified", surplus / counts.sum() * reads.assigned_to(archive.descriptor), payload)


def _sample(reads: ReadTracker, size: int) -> tuple[ReadBatch, int]:
    """Of the reads that gave no oligo, in a fixed random order; and their number."""
    rng = np.random.default_rng(0)
    parts, unexplained = reads.sample_unexplained(size, rng)
    joined = ReadBatch.joined([_shortened(part) for part in parts])
    return joined.take(rng.permutation(len(joined))), unexplained


def _shortened(reads: ReadBatch) -> ReadBatch:
    if np.diff(reads.offsets).max(initial=0) <= LONGEST_READ:
        return reads
    end, gap = LONGEST_READ // 2, np.array([GAP], np.uint8)
    whole = (reads[number] for number in range(len(reads)))
    return ReadBatch.of_arrays(
        [read if len(read) <= LONGEST_READ else np.concatenate([read[:end], gap, read[-end:]]) for read in whole]
    )


def _label(sample: ReadBatch, unexplained: int, total: int, run: RunPart) -> tuple[list[Flood], ReadBatch]:
    """The floods in a sample of the `unexplained` reads, and the rest of it. `total` counts assigned reads too."""
    weight = unexplained / max(len(sample), 1)
    found, is_broken = find_artefacts(sample, _primers(run)), _is_broken(sample, run)
    molecules = inserts(sample) if is_broken else sample
    sizes = np.diff(molecules.offsets)
    tiny = np.flatnonzero(are_tiny(sizes) & is_broken)
    found = [(kind, one if kind == "primer_dimers" else np.setdiff1d(one, tiny)) for kind, one in found]
    others = total - weight * sum(len(places) for _, places in found)
    usual = max(map(_usual_reads, run.archives.values()), default=UNKNOWN_DEPTH * others)
    fewest = max(LEAST_JACKPOT, LEAST_SHARE * others, LEAST_DEPTHS * usual)
    dimers = max(fewest, PRIMER_FRAGMENTS * total * is_broken)
    found = [(kind, one) for kind, one in found if weight * len(one) >= (dimers if "dimers" in kind else fewest)]
    left = _without(np.arange(len(sample)), found)
    fewest = max(map(jackpot_reads, run.archives.values()), default=max(LEAST_JACKPOT, LONE_MOLECULE * others))
    long = left[sizes[left] > TINY_INSERT] if is_broken else left
    found += [("amplified", long[places]) for places in find_copies(molecules.take(long), fewest / max(weight, 1))]
    floods, left = [], _without(left, found)
    for kind, places in found:
        noisy = noisy_copies_of(sample[places[0]], sample.take(left))
        floods.append(_flood(kind, weight * (len(places) + np.count_nonzero(noisy)), sample[places[0]]))
        left = left[~noisy]
    return floods, sample.take(left)


def _is_broken(sample: ReadBatch, run: RunPart) -> bool:
    if not run.archives:
        return look_broken(sample)
    return any(archive.shows_breaks for archive in run.archives.values())


def _without(places: np.ndarray, found: list[tuple[FloodKind, np.ndarray]]) -> np.ndarray:
    return np.setdiff1d(places, np.concatenate([places[:0], *(taken for _, taken in found)]))


def _primers(run: RunPart) -> list[str]:
    """The likely ones, and the flanks that were learnt, each as it stands before a payload."""
    layouts = [layout for archive in run.commonest_first()[:MOST_PAIRS] for layout in archive.layouts]
    learnt = [flank for one in layouts for flank in (one.left, to_letters(reverse_complement(to_codes(one.right))))]
    return [one for one in dict.fromkeys([*learnt, *run.primers]) if len(one) >= SHORTEST_PRIMER and "N" not in one]


def _flood(kind: FloodKind, reads: float, example: np.ndarray) -> Flood:
    return Flood(kind, round(reads), DESCRIPTIONS[kind], to_letters(example[:EXAMPLE_BASES]))


def _merged(parts: list[Flood]) -> tuple[Flood, ...]:
    """One for each kind."""
    parts = sorted(parts, key=lambda part: -part.reads)
    reads: Counter[FloodKind] = Counter()
    for part in parts:
        reads[part.kind if part.reads >= STRAGGLERS * parts[0].reads else parts[0].kind] += part.reads
    largest = {part.kind: part for part in reversed(parts)}
    return tuple(replace(largest[kind], reads=count) for kind, count in reads.most_common())
