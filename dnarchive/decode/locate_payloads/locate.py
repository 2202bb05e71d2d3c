"""From a batch of reads to windows. What a read does not cover stays unknown in its window."""

import numpy as np

from dnarchive.codes.windows import BOUNDED, Windows
from dnarchive.decode.locate_payloads.by_ends import cut_by_ends
from dnarchive.decode.locate_payloads.by_flanks import FlankPatterns, cut_by_flanks
from dnarchive.decode.locate_payloads.cutting import MIN_BASES, Geometry, WindowBuffers
from dnarchive.decode.values.located import MARGIN, Located
from dnarchive.decode.values.read_model import ReadModel
from dnarchive.reads.batch import ReadBatch


def locate(batch: ReadBatch, model: ReadModel) -> Located:
    """Try each layout's flanks, and then each layout's distances from the read's ends."""
    layouts, length, noise = model.layouts, model.descriptor.length, model.noise
    expected = round(noise.read_length(length))
    slack = max(1, min(round(4 * noise.length_spread(length)) + 4, length + 2 * MARGIN - 4 - expected))
    sizes = np.diff(batch.offsets)
    unplaced = np.flatnonzero(sizes >= MIN_BASES)
    attempts = [(True, one) for one in layouts if one.left or one.right] + [(False, one) for one in layouts]
    parts: list[Located] = []
    for flanked, layout in attempts:
        geometry = Geometry(expected, slack, layout.lead, layout.trail, not (layout.left and layout.right))
        out = WindowBuffers.empty(int((2 + sizes[unplaced] // MIN_BASES * flanked).sum()), length)
        if flanked:
            scores = np.empty((2, 2, sizes.max(initial=0) + 1), np.int8)
            count = cut_by_flanks(
                batch.symbols, batch.offsets, unplaced, FlankPatterns.of(layout), geometry, scores, out
            )
        else:
            count = cut_by_ends(batch.symbols, batch.offsets, unplaced, geometry, out)
        rows, spans, edges, read, strand_score = (column[:count] for column in out)
        if "N" in layout.left + layout.right:  # an insertion or deletion in a spacer goes unseen
            np.maximum(edges, BOUNDED, out=edges)
        strand_score *= layout.tells_strand
        if count or not parts:
            parts.append(Located(Windows(rows, spans, edges), read, strand_score, np.full(count, flanked)))
        placed = np.zeros(len(batch), np.bool_)
        placed[read] = True
        unplaced = unplaced[~placed[unplaced]]
    return Located.joined(parts)
