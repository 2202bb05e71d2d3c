"""From a batch of reads to windows. What a read does not cover stays unknown in its window."""

from dataclasses import replace

import numpy as np

from dnarchive.codes.windows import BOUNDED, Windows
from dnarchive.decode.stages.locate_payloads.by_flanks import FlankPatterns, cut_by_flanks
from dnarchive.decode.stages.locate_payloads.by_neighbours import Anchors, Tiling, cut_by_neighbours, find_anchors
from dnarchive.decode.stages.locate_payloads.cutting import (
    MIN_BASES,
    Geometry,
    WindowBuffers,
    cut_by_ends,
    distinct_windows,
    find_concatemers,
    unused_windows,
)
from dnarchive.decode.values.cycles import LONGEST_READ
from dnarchive.decode.values.located import PADDING, Fold, Layout, Located, ReadModel
from dnarchive.decode.values.oligos import OligoTable
from dnarchive.decode.values.used_bases import unmarked
from dnarchive.reads.batch import ReadBatch


def locate(batch: ReadBatch, model: ReadModel, oligos: OligoTable | None = None) -> Located:
    """The payloads that are not used yet. The decoded `oligos` help to place those that lie back to back."""
    sizes, is_concatemer = np.diff(batch.offsets), find_concatemers(batch, model)
    is_pasted = ~is_concatemer & (sizes == (model.fold.size if model.fold else -1))
    is_single = ~is_concatemer & ~is_pasted & (sizes >= MIN_BASES)
    is_corrected = is_single & (sizes <= (LONGEST_READ if model.cycles else 0))
    parts = _in_single_reads(batch, np.flatnonzero(is_single & ~is_corrected), model)
    if model.cycles and len(reads := np.flatnonzero(is_corrected)):
        located = _in_rewritten(model.cycles.corrected(batch.take(reads)), sizes[reads], model)
        parts.append(replace(located, read=reads[located.read]))
    if model.fold and len(reads := np.flatnonzero(is_pasted)):
        located = _in_pasted_mates(batch.take(reads), model.fold, model)
        parts.append(replace(located, read=reads[located.read]))
    if len(reads := np.flatnonzero(is_concatemer)):
        located = _in_concatemers(batch.take(reads), model, oligos)
        parts.append(replace(located, read=reads[located.read], in_concatemer=np.ones(len(located), np.bool_)))
    return Located.joined([part for part in parts if len(part)] or parts[:1])


def _in_single_reads(batch: ReadBatch, reads: np.ndarray, model: ReadModel) -> list[Located]:
    """Try each layout's flanks, and then each layout's distances from the read's ends."""
    attempts = [(_by_flanks, one) for one in model.layouts if one.left or one.right]
    parts = []
    for place, layout in attempts + [(_by_ends, one) for one in model.layouts]:
        parts.append(place(batch, reads, model, layout))
        reads = _unplaced(batch, reads, parts[-1:])
    return parts


def _in_pasted_mates(batch: ReadBatch, fold: Fold, model: ReadModel) -> Located:
    rows = fold.unfold(batch.symbols.reshape(-1, fold.size))
    pairs = ReadBatch(rows.ravel(), np.arange(len(batch) + 1) * rows.shape[1])
    return _in_rewritten(model.cycles.corrected(pairs) if model.cycles else pairs, np.diff(batch.offsets), model)


def _in_rewritten(batch: ReadBatch, sizes: np.ndarray, model: ReadModel) -> Located:
    """Each stands for a read of its size in `sizes`, with one payload. So each window's place is that whole read."""
    located = Located.joined(_in_single_reads(batch, np.flatnonzero(np.diff(batch.offsets) >= MIN_BASES), model))
    located.places[:, 0], located.places[:, 1] = 0, sizes[located.read]
    return located


def _in_concatemers(marked: ReadBatch, model: ReadModel, oligos: OligoTable | None) -> Located:
    """The payloads of one read may differ in their layouts, so every way is tried on the whole of it."""
    batch, reads = ReadBatch(unmarked(marked.symbols), marked.offsets), np.arange(len(marked))
    parts = [_by_flanks(batch, reads, model, one) for one in model.layouts if one.left or one.right]
    if model.layouts[0].back_to_back and oligos is not None:
        parts.insert(0, _by_neighbours(batch, find_anchors(marked, oligos), int(oligos.reads.sum()), model))
    for layout in model.layouts:
        parts.append(_by_ends(batch, _unplaced(batch, reads, parts), model, layout))
    return unused_windows(distinct_windows(Located.joined(parts)), marked)


def _unplaced(batch: ReadBatch, reads: np.ndarray, parts: list[Located]) -> np.ndarray:
    placed = np.zeros(len(batch), np.bool_)
    for part in parts:
        placed[part.read] = True
    return reads[~placed[reads]]


def _by_flanks(batch: ReadBatch, reads: np.ndarray, model: ReadModel, layout: Layout) -> Located:
    sizes = np.diff(batch.offsets)[reads]
    out, scores = _room_for(sizes, model), np.empty((2, 2, sizes.max(initial=0) + 1), np.int8)
    flanks, geometry = FlankPatterns.of(layout), _geometry(model, layout)
    count = cut_by_flanks(batch.symbols, batch.offsets, reads, flanks, geometry, scores, out)
    return _located(out, count, layout, flanked=True)


def _by_ends(batch: ReadBatch, reads: np.ndarray, model: ReadModel, layout: Layout) -> Located:
    out = WindowBuffers.empty(2 * len(reads), model.descriptor.length)
    count = cut_by_ends(batch.symbols, batch.offsets, reads, _geometry(model, layout), out)
    return _located(out, count, layout, flanked=False)


def _by_neighbours(batch: ReadBatch, anchors: Anchors, phase: int, model: ReadModel) -> Located:
    length, layout = model.descriptor.length, model.layouts[0]
    tiling = Tiling.of(length, model.noise.read_length(length), anchors, layout.lead, phase)
    flanks, geometry, out = FlankPatterns.of(layout), _geometry(model, layout), _room_for(np.diff(batch.offsets), model)
    count = cut_by_neighbours(batch.symbols, batch.offsets, anchors, tiling, flanks, geometry, out)
    return _located(out, count, Layout(), flanked=False)


def _geometry(model: ReadModel, layout: Layout) -> Geometry:
    length, noise = model.descriptor.length, model.noise
    expected = round(noise.read_length(length))
    slack = max(1, min(round(4 * noise.length_spread(length)) + 4, length + 2 * PADDING - 4 - expected))
    return Geometry(expected, slack, layout.lead, layout.trail, not (layout.left and layout.right))


def _room_for(sizes: np.ndarray, model: ReadModel) -> WindowBuffers:
    return WindowBuffers.empty(int((2 + sizes // MIN_BASES).sum()), model.descriptor.length)


def _located(out: WindowBuffers, count: int, layout: Layout, flanked: bool) -> Located:
    rows, spans, edges, turned, read, strand_score, places = (column[:count] for column in out)
    if "N" in layout.left + layout.right:  # an insertion or deletion in a spacer goes unseen
        np.maximum(edges, BOUNDED, out=edges)
    strand_score *= layout.tells_strand
    windows = Windows(rows, spans, edges, turned)
    return Located(windows, read, strand_score, np.full(count, flanked), places, np.zeros(count, np.bool_))
