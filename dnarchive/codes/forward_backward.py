"""The forward-backward algorithm over insertions, deletions and substitutions, one read in each SIMD lane."""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.lanes import LANES, aligned_zeros, load, splat, store
from dnarchive.codes.noise import EDGE_REACH, Noise
from dnarchive.codes.windows import WindowArrays, Windows
from dnarchive.jit import kernel

TINY = 1e-15  # keeps products of two coefficients clear of denormal numbers, which are slow
_GUARD = 2  # zero rows around a band, so that it can slide by up to two bases a symbol


class Trellis(NamedTuple):
    """The arrays of one pass. After symbol i, place b of the band means that `band_start[i] + b` bases are read."""

    band_start: np.ndarray  # int64 (L + 1,), rising by 0, 1 or 2
    prior: np.ndarray  # (L, 4, LANES), in: P(symbol i = x)
    emission: np.ndarray  # (width, 4, LANES), in: the weight of base j given x
    first: np.ndarray  # (band, LANES), in: where the word starts
    last: np.ndarray  # (band, LANES), in: where it ends
    extrinsic: np.ndarray  # (L, 4, LANES), out: P(read | symbol i = x), up to a factor for each i
    alpha: np.ndarray  # (L, band, LANES)
    edge: np.ndarray  # (2, band + 2 guards + 1, LANES): the previous and the current row


class ErrorModel(NamedTuple):
    """What forward-backward needs of a `Noise`."""

    emission: np.ndarray
    edges: np.ndarray
    insertion: float
    deletion: float

    @staticmethod
    def of(noise: Noise) -> "ErrorModel":
        return ErrorModel(noise.emission, noise.edges, float(noise.insertion), float(noise.deletion))


def make_trellis(length: int, width: int, band: int, read_length: float) -> Trellis:
    """For windows of `width`, with a band that follows a centred read of `read_length` bases."""
    band = min(band, width - 1)
    centre = (width - read_length) / 2 + np.arange(length + 1) * read_length / length
    band_start = np.clip(np.floor(centre + 0.25).astype(np.int64) - band // 2, 0, width - band)
    shapes = (length, 4), (width, 4), (band,), (band,), (length, 4), (length, band), (2, band + 2 * _GUARD + 1)
    return Trellis(band_start, *(aligned_zeros(*shape) for shape in shapes))


@kernel
def load_lane(trellis: Trellis, lane: int, windows: WindowArrays, window: int, errors: ErrorModel) -> None:
    """Put one window into one lane."""
    row, span, kinds = windows.rows[window], windows.spans[window], windows.edges[window]
    table, edges = errors.emission, errors.edges
    emission, first, last = trellis.emission, trellis.first, trellis.last
    for j in range(len(row)):
        symbol = row[j]
        for x in range(4):
            emission[j, x, lane] = table[symbol, x]
    for b in range(len(first)):
        before = trellis.band_start[0] + b - span[0]
        after = trellis.band_start[-1] + b - span[1]
        first[b, lane] = edges[0, kinds[0], EDGE_REACH - before] if abs(before) <= EDGE_REACH else 0.0
        last[b, lane] = edges[1, kinds[1], after + EDGE_REACH] if abs(after) <= EDGE_REACH else 0.0


@kernel
def forward_backward(trellis: Trellis, insertion: float, deletion: float) -> None:
    """Fill `trellis.extrinsic`. With zeta(i, j) = sum over x of prior(i, x) emission(j, x):

    a(i, j) = alpha(i, j) + insertion a(i, j - 1)
    alpha(i + 1, j) = deletion a(i, j) + sent zeta(i, j - 1) a(i, j - 1)
    beta(i, j) = deletion beta(i + 1, j) + sent zeta(i, j) beta(i + 1, j + 1) + insertion beta(i, j + 1)
    """
    band_start, prior, emission, first, last, extrinsic, alpha, edge = trellis
    length, band = alpha.shape[:2]
    inserted, deleted, sent = splat(insertion), splat(deletion), splat(1.0 - insertion - deletion)

    edge[:] = 0.0
    for b in range(band):
        store(edge, (0, b), load(first, b))
    scale, slide = splat(1.0), 0
    for i in range(length):
        p0, p1 = load(prior, (i, 0)) * sent, load(prior, (i, 1)) * sent
        p2, p3 = load(prior, (i, 2)) * sent, load(prior, (i, 3)) * sent
        a, moved, total = splat(0.0), splat(0.0), splat(0.0)
        for b in range(band):
            j = band_start[i] + b
            a = load(edge, (i & 1, b + slide)) * scale + TINY + inserted * a
            store(alpha, (i, b), a)
            store(edge, (~i & 1, b), deleted * a + moved)
            e0, e1, e2, e3 = (
                load(emission, (j, 0)),
                load(emission, (j, 1)),
                load(emission, (j, 2)),
                load(emission, (j, 3)),
            )
            moved = a * (p0 * e0 + p1 * e1 + p2 * e2 + p3 * e3)
            total += moved
        store(edge, (~i & 1, band), moved)
        scale, slide = 1.0 / (total + TINY), band_start[i + 1] - band_start[i]

    edge[:] = 0.0
    for b in range(band):
        store(edge, (length & 1, _GUARD + b), load(last, b) + TINY)
    scale = splat(1.0)
    for i in range(length - 1, -1, -1):
        p0, p1, p2, p3 = load(prior, (i, 0)), load(prior, (i, 1)), load(prior, (i, 2)), load(prior, (i, 3))
        shift = _GUARD - (band_start[i + 1] - band_start[i])
        scaled_deleted, scaled_sent = deleted * scale, sent * scale
        x0 = x1 = x2 = x3 = lost = beta = total = splat(0.0)
        for b in range(band - 1, -1, -1):
            j = band_start[i] + b
            stay = load(edge, (~i & 1, shift + b)) * scaled_deleted
            move = load(edge, (~i & 1, shift + b + 1)) * scaled_sent
            e0, e1, e2, e3 = (
                load(emission, (j, 0)),
                load(emission, (j, 1)),
                load(emission, (j, 2)),
                load(emission, (j, 3)),
            )
            a = load(alpha, (i, b))
            lost += a * stay
            through = a * move
            x0, x1, x2, x3 = x0 + through * e0, x1 + through * e1, x2 + through * e2, x3 + through * e3
            beta = stay + TINY + move * (p0 * e0 + p1 * e1 + p2 * e2 + p3 * e3) + inserted * beta
            store(edge, (i & 1, _GUARD + b), beta)
            total += beta
        scale = 1.0 / total
        norm = 1.0 / (x0 + x1 + x2 + x3 + 4.0 * lost + TINY * TINY)
        store(extrinsic, (i, 0), (x0 + lost) * norm)
        store(extrinsic, (i, 1), (x1 + lost) * norm)
        store(extrinsic, (i, 2), (x2 + lost) * norm)
        store(extrinsic, (i, 3), (x3 + lost) * norm)


def symbol_likelihoods(windows: Windows, priors: np.ndarray, noise: Noise, band: int) -> np.ndarray:
    """P(read | symbol i = x), normalised over x, shape (n, L, 4). Times the prior, it gives the posterior.

    `priors` has shape (L, 4), or (n, L, 4) to give each read its own.
    """
    length = priors.shape[-2]
    priors = np.broadcast_to(priors, (len(windows), length, 4))
    trellis = make_trellis(length, windows.rows.shape[1], band, noise.read_length(length))
    likelihoods = np.empty(priors.shape, np.float32)
    arrays, errors = windows.arrays, ErrorModel.of(noise)
    for start in range(0, len(windows), LANES):
        reads = range(start, min(start + LANES, len(windows)))
        for lane, read in enumerate(reads):
            load_lane(trellis, lane, arrays, read, errors)
        trellis.prior[:, :, : len(reads)] = priors[start : reads.stop].transpose(1, 2, 0)
        forward_backward(trellis, errors.insertion, errors.deletion)
        likelihoods[start : reads.stop] = trellis.extrinsic[:, :, : len(reads)].transpose(2, 0, 1)
    return likelihoods
