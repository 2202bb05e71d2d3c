"""Take contigs apart where one read alone holds them together, since that read may be a chimera of two oligos."""

import numpy as np

from dnarchive.decode.values.contigs import Contigs, molecule_starts
from dnarchive.reads.batch import ReadBatch

GRIP = 5  # bases at each end of a read that do not count as spanning a place, since they may fit by chance


def loosen(contigs: Contigs, fragments: ReadBatch) -> tuple[Contigs, Contigs]:
    """The stretches that at least two molecules span, and the other fragments, each alone."""
    own = np.repeat(np.arange(len(contigs)), contigs.sizes)
    order, is_first = molecule_starts(contigs.members, own)
    members = contigs.members.take(order)
    spans = contigs.consensus.offsets[own[order], None] + members.spans  # in all the consensus sequences end to end
    low, high = spans[:, 0] + GRIP, np.maximum(spans[:, 1] - GRIP, spans[:, 0] + GRIP)
    places = len(contigs.consensus.symbols) + GRIP + 1
    depth = np.cumsum(np.bincount(low[is_first], minlength=places) - np.bincount(high[is_first], minlength=places))
    thin_before = np.append(0, np.cumsum(depth <= 1))
    is_loose = thin_before[high] > thin_before[low]
    loose = members.fragment[is_loose]

    kept = np.flatnonzero(~is_loose)
    kept = kept[np.argsort(spans[kept, 0], kind="stable")]
    members, spans = members.take(kept), spans[kept]
    reach = np.maximum.accumulate(spans[:, 1])
    starts = np.append(np.flatnonzero(spans[:, 0] > np.append(0, reach[:-1]) - 2 * GRIP), len(kept))
    borders = np.stack([spans[starts[:-1], 0], reach[starts[1:] - 1]], axis=1)
    members = members._replace(spans=(spans - np.repeat(borders[:, :1], np.diff(starts), axis=0)).astype(np.int16))
    firm = Contigs(ReadBatch.of_spans(contigs.consensus.symbols, borders), starts, members)
    return firm, Contigs.of_fragments(fragments.take(loose), loose)
