"""The most that a run of fragments could give: the share of the oligos that its reads cover, placed by the truth."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from dnarchive.bases import BASE_MASK, to_codes
from dnarchive.decode.stages.join_fragments.find_overlaps import KnownPayloads, match
from dnarchive.decode.stages.trim_reads.learn_kit import learn_kit
from dnarchive.decode.stages.trim_reads.trimming import trim
from dnarchive.decode.values.contigs import Fragments, Placed
from dnarchive.progress import SILENT
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.read_batches import read_run

OVERLAPS = (12, 0)  # bases that neighbours in a chain share; with 0 they touch
OVER_TRIMMED = 2  # true bases that a trimmed tail may take with it
MOST_CLIPPED = 4  # bases that an alignment leaves out for an error near the end
METHOD = (
    "A bound is the share of the oligos whose payload lies wholly in one chain of reads, placed on the true pool.\n"
    f"A read's end gets back up to {OVER_TRIMMED} trimmed bases that agree with the payload, or up to {MOST_CLIPPED} "
    "that its alignment left out.\nReads with too few payload bases to be placed do not count, and the code can fill "
    "a small gap, so a bound may be passed."
)


def covered_shares(payloads: Sequence[str], reads: Sequence[Path]) -> tuple[float, ...]:
    """For each of OVERLAPS."""
    truth = np.stack([to_codes(payload) for payload in payloads])
    known, batches = KnownPayloads.of(truth), read_run(find_sources(reads, SILENT))
    first = next(batches)
    kit = learn_kit(first)
    furthest = np.zeros((len(truth), truth.shape[1] + 1), np.int64)  # the end of the longest read from each place
    for batch in chain([first], batches):
        fragments = trim(batch, kit)
        placed = match(known, fragments.bases)
        starts, ends = _spans(batch, fragments, placed, truth).T
        np.maximum.at(furthest, (placed.payload, starts), ends)
    furthest = np.maximum.accumulate(furthest, axis=1)
    return tuple(_chained_share(furthest, overlap) for overlap in OVERLAPS)


def _chained_share(furthest: np.ndarray, overlap: int) -> float:
    """A chain exists exactly if each `overlap` + 1 bases lie within one read."""
    starts = np.arange(furthest.shape[1] - 1 - overlap)
    return float((furthest[:, starts] > starts + overlap).all(axis=1).mean())


def _spans(batch: ReadBatch, fragments: Fragments, placed: Placed, truth: np.ndarray) -> np.ndarray:
    """In the payloads, with what trimming and alignment took from each end."""
    read, length = fragments.read[placed.fragment], truth.shape[1]
    in_batch = (batch.offsets[read] + fragments.start[placed.fragment])[:, None] + placed.in_fragment
    clipped = np.stack([placed.in_fragment[:, 0], fragments.lengths[placed.fragment] - placed.in_fragment[:, 1]], 1)
    spans, rows = placed.in_payload.copy(), np.arange(len(read))
    for side, outwards in enumerate((-1, 1)):
        read_side = side ^ placed.flipped
        agrees, agreeing = np.ones(len(read), np.bool_), np.zeros(len(read), np.int64)
        for step in range(OVER_TRIMMED):
            at = in_batch[rows, read_side] + np.where(read_side, step, -1 - step)
            base = batch.symbols.take(at, mode="clip") & BASE_MASK
            true = truth[placed.payload, np.clip(spans[:, side] + (step if side else -1 - step), 0, length - 1)]
            agrees &= (batch.offsets[read] <= at) & (at < batch.offsets[read + 1])
            agrees &= base == np.where(placed.flipped, 3 - true, true)
            agreeing += agrees
        spans[:, side] += outwards * np.maximum(agreeing, np.minimum(clipped[rows, read_side], MOST_CLIPPED))
    return spans.clip(0, length)
