"""Learn how payloads lie in a run's reads, from reads whose payload is known: those of the descriptor.

Their overhangs give the flanks, and show whether a read is two mates pasted together. Where no descriptor could be
read, only the likely primers can tell reads of a pool.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, GAP, UNKNOWN, reverse_complement, to_codes, to_letters
from dnarchive.codes.beam import Beam
from dnarchive.codes.edit_distance import best_match, least_distances
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.markers import FREE
from dnarchive.codes.noise import Noise
from dnarchive.codes.tree_search import MAX_READS, search
from dnarchive.codes.windows import OPEN, Span, Windows
from dnarchive.decode.stages.locate_payloads.by_flanks import most_edits
from dnarchive.decode.values.located import SURE_STRAND, Fold, Layout
from dnarchive.format.profile import LENGTHS
from dnarchive.reads.batch import ReadBatch

PROBE = 40  # bases from each end of the payload that find that end in a read
PROBE_EDITS = 12
LONE_PROBE_EDITS = 8  # in a read that is not known to be of this payload

FLANK_LENGTHS = (20, 14)  # tried in turn. A shorter flank turns up by chance too often: the read's ends serve better.
LONGEST_FLANK = 24  # of a known primer, only so many bases next to the payload are used
FLANK_SHARE = 0.25  # of the reads that go on past the payload, so many must show a flank
LONGEST_SPACER = 40  # of bases that vary from read to read, such as a UMI or a barcode, before a flank
SPACER_GAIN = 1.0  # edits a read, for a flank behind a spacer to win over one beside the payload
_WORD = 10  # bases that reads must share to show where a spacer ends
WRONG_STRAND = 0.1  # flanks that mislead more often than this are not asked for the strand
MOST_LAYOUTS = 3
FEWEST_READS = 4  # for a layout after the first
NEIGHBOUR = 0.9  # an overhang this long, as a share of a payload, may hold another
JOINED = 0.25  # with this share of such overhangs, the reads are taken for concatemers
# Payloads lie back to back if such overhangs without a flank are this share of all. Errors hide some flanks.
BACK_TO_BACK, BACK_TO_BACK_AMID_FLANKS = 0.05, 0.15
_SAME_END = 10  # bases by which the adapters of a run may differ in length
_DRIFT = 3  # bases by which insertions may push a flank's end outwards
_UNCODED = InnerCode.over(np.full(2 * FLANK_LENGTHS[0], FREE, np.int8), [])
_CONSENSUS_NOISE = Noise(0.04, 0.03, 0.04)

WORD = 12  # bases that a read must share with a payload
FEWEST_WORDS = 8  # in each mate
MOST_SHARED = 0.5  # of the words of a mate, that the other may hold too; copies on both strands share them all
FEWEST_FOLDED = 2
FOLDED_SHARE = 0.85  # of the reads of one size, for all of that size to be unfolded
# A chance match after the fold makes it seem later, and an error before it earlier. The first is the more common.
FOLD_QUANTILE = 0.35


class Overhangs(NamedTuple):
    """What one read holds beyond each end of its payload, read outwards; None where it does not reach that end."""

    left: np.ndarray | None  # on the other strand
    right: np.ndarray | None
    reverse: bool

    def as_read(self) -> "Overhangs":
        """With left and right as they were read, whichever strand that was."""
        return Overhangs(self.right, self.left, False) if self.reverse else self


def overhangs_of(read: np.ndarray, reverse: bool, payload: np.ndarray) -> Overhangs:
    """`read` is turned to the payload's strand; `reverse` says that it came as the other."""
    return Overhangs(_beyond(reverse_complement(read), reverse_complement(payload)), _beyond(read, payload), reverse)


def far_overhangs(batch: ReadBatch, payload: np.ndarray) -> list[Overhangs]:
    """Of the reads that hold the end of `payload`, on either strand."""
    found, probe = [], payload[-PROBE:]
    for reverse in False, True:
        edits = least_distances(reverse_complement(probe) if reverse else probe, batch.symbols, batch.offsets)
        for read in np.flatnonzero(edits <= LONE_PROBE_EDITS).tolist():
            found.append(overhangs_of(reverse_complement(batch[read]) if reverse else batch[read], reverse, payload))
    return found


def overhangs_at(read: np.ndarray, reverse: bool, span: Span, reaches: tuple[bool, bool]) -> Overhangs:
    """Of a read as it came, where `span` of it is matched to a payload and `reaches` its start, its end or both."""
    outer = reverse_complement(read[: span[0]]) & BASE_MASK, read[span[1] :] & BASE_MASK
    left, right = (
        bases if is_seen and GAP not in bases else None
        for bases, is_seen in zip(outer[:: 1 - 2 * reverse], reaches, strict=True)
    )
    return Overhangs(left, right, reverse)


def _beyond(read: np.ndarray, payload: np.ndarray) -> np.ndarray | None:
    """A further copy of the payload, as a rolling circle gives, is no flank: from there on, the bases are unknown."""
    edits, end = best_match(payload[-PROBE:], read)
    beyond = read[end:] & BASE_MASK
    if len(beyond) >= PROBE and GAP not in beyond:
        again, probe_end = best_match(payload[:PROBE], beyond[: len(payload)])
        if again <= LONE_PROBE_EDITS:
            beyond[max(0, probe_end - PROBE) :] = UNKNOWN
    return beyond if edits <= PROBE_EDITS and GAP not in beyond else None


def learn_layouts(reads: Sequence[Overhangs], primers: Sequence[str], length: int) -> tuple[Layout, ...]:
    """The commonest layout, then those of the reads that it leaves. `primers` are likely, as they are ordered."""
    known = [reverse_complement(to_codes(primer))[:LONGEST_FLANK] for primer in primers]
    known = [flank for flank in known if len(flank) >= FLANK_LENGTHS[-1]]
    layouts: list[Layout] = []
    overhangs = [beyond for read in reads for beyond in (read.left, read.right) if beyond is not None]
    unflanked = [beyond for beyond in overhangs if len(beyond) >= NEIGHBOUR * length]
    is_joined = len(unflanked) >= JOINED * len(overhangs)
    while not layouts or (len(layouts) < MOST_LAYOUTS and len(reads) >= FEWEST_READS):
        # Primers turn with the payload, but a spacer that joins payloads may keep to the strand that was read.
        ways = [reads, [read.as_read() for read in reads]] if is_joined else [reads]
        left, right, turned = _best_flanks(ways, known)
        lead = _usual_end([read.right if read.reverse else read.left for read in reads], left, right, length)
        trail = _usual_end([read.left if read.reverse else read.right for read in reads], right, left, length)
        layouts.append(
            Layout(
                to_letters(reverse_complement(left)), to_letters(right), lead, trail, _tells_strand(left, right, reads)
            )
        )
        reads = [
            read
            for read, one in zip(reads, turned, strict=True)
            if not _shows(one.left, left) and not _shows(one.right, right)
        ]
        unflanked = [beyond for beyond in unflanked if not _shows(beyond, left) and not _shows(beyond, right)]
    share = BACK_TO_BACK_AMID_FLANKS if layouts[0].left or layouts[0].right else BACK_TO_BACK
    back_to_back = len(unflanked) >= max(2, share * len(overhangs))
    return tuple(replace(layout, back_to_back=back_to_back) for layout in dict.fromkeys(layouts))


def _best_flanks(
    ways: Sequence[Sequence[Overhangs]], known: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, Sequence[Overhangs]]:
    """The left and right flanks for that way of turning the reads in which most show them, and that way."""
    found = [(_flank([one.left for one in way], known), _flank([one.right for one in way], known), way) for way in ways]
    if len(found) == 1:
        return found[0]
    shown = [sum(_shows(one.left, left) + _shows(one.right, right) for one in way) for left, right, way in found]
    return found[int(np.argmax(shown))]


def _usual_end(beyond: Sequence[np.ndarray | None], flank: np.ndarray, other: np.ndarray, length: int) -> int:
    """The usual length of the overhangs that hold no further payload. Concatemers may end anywhere, or never."""
    seen = [bases for bases in beyond if bases is not None]
    ends = [bases for bases in seen if not _holds_payload(bases, (flank, other), length)]
    usual = _usual_length(ends)
    agreeing = sum(abs(len(bases) - usual) <= _SAME_END for bases in ends)
    return usual if len(ends) >= (1 - JOINED) * len(seen) or 2 * agreeing > max(len(ends), FEWEST_READS) else len(flank)


def _holds_payload(beyond: np.ndarray, flanks: tuple[np.ndarray, np.ndarray], length: int) -> bool:
    """Whether a long overhang starts with no flank, or has one that faces away with room for a payload behind it."""
    if len(beyond) < NEIGHBOUR * length:
        return False
    before = beyond[: len(beyond) - int(NEIGHBOUR * length)]
    return not any(_shows(beyond, flank) for flank in flanks) or any(
        best_match(reverse_complement(flank), before)[0] < _limit(flank) for flank in flanks if len(flank)
    )


def _tells_strand(left: np.ndarray, right: np.ndarray, reads: Sequence[Overhangs]) -> bool:
    """Whether the flanks hardly ever fit better at the wrong end of the payload."""
    right_way = wrong_way = 0
    for side, own, other in ([read.left for read in reads], left, right), ([read.right for read in reads], right, left):
        fit, misfit = (_edits_if_shown(one, [bases for bases in side if bases is not None]) for one in (own, other))
        right_way += int(np.sum(fit < misfit))
        wrong_way += int(np.sum((misfit + SURE_STRAND <= fit) & (misfit < fit)))
    return wrong_way <= WRONG_STRAND * right_way


def _usual_length(beyond: Sequence[np.ndarray | None]) -> int:
    lengths = sorted(len(bases) for bases in beyond if bases is not None)
    return lengths[(len(lengths) - 1) // 2] if lengths else 0


def _shows(beyond: np.ndarray | None, flank: np.ndarray) -> bool:
    if beyond is None or not len(flank):
        return False
    return best_match(flank, beyond[: len(flank) + _DRIFT])[0] <= _limit(flank)


def _limit(flank: np.ndarray) -> int:
    return most_edits(int(np.count_nonzero(flank != UNKNOWN)))


def _edits(flank: np.ndarray, reads: Sequence[np.ndarray], drift: int = _DRIFT) -> np.ndarray:
    heads = ReadBatch.of_arrays([bases[: len(flank) + drift] for bases in reads])
    return least_distances(flank, heads.symbols, heads.offsets)


def _edits_if_shown(flank: np.ndarray, reads: Sequence[np.ndarray]) -> np.ndarray:
    """Infinite for a read that does not show the flank."""
    if not len(flank):
        return np.full(len(reads), np.inf)
    edits = _edits(flank, reads)
    return np.where(edits <= _limit(flank), edits, np.inf)


def _share(flank: np.ndarray, reads: Sequence[np.ndarray]) -> float:
    return float(np.isfinite(_edits_if_shown(flank, reads)).mean())


def _mean_edits(flank: np.ndarray, reads: Sequence[np.ndarray], drift: int = _DRIFT) -> float:
    return float(_edits(flank, reads, drift).mean())


def _flank(beyond: Sequence[np.ndarray | None], known: Sequence[np.ndarray]) -> np.ndarray:
    """It starts with unknown bases if it lies behind a spacer."""
    reaching = [bases for bases in beyond if bases is not None and len(bases) >= FLANK_LENGTHS[-1]]
    if len(reaching) <= FLANK_SHARE * sum(bases is not None and len(bases) > 2 for bases in beyond):
        return np.empty(0, np.uint8)
    reaching = reaching[-MAX_READS:]
    beside, spacer = _flank_beside(reaching, known), _spacer(reaching)
    if spacer and len(behind := _flank_beside([bases[spacer:] for bases in reaching if len(bases) > spacer], known)):
        behind = np.pad(behind, (spacer, 0), constant_values=UNKNOWN)
        if not len(beside) or _mean_edits(behind, reaching) + SPACER_GAIN <= _mean_edits(beside, reaching):
            return behind
    return beside


def _spacer(reaching: Sequence[np.ndarray]) -> int:
    """How far from the payload the reads first share a word about as widely as they share any."""
    places = defaultdict(list)
    for bases in reaching:
        words = {bases[at : at + _WORD].tobytes(): at for at in range(min(LONGEST_SPACER, len(bases) - _WORD), -1, -1)}
        for word, at in words.items():
            places[word].append(at)
    widest = max(map(len, places.values()))
    common = [int(np.median(found)) for found in places.values() if len(found) >= max(FEWEST_READS, 0.75 * widest)]
    return min(common, default=0)


def _flank_beside(reaching: Sequence[np.ndarray], known: Sequence[np.ndarray]) -> np.ndarray:
    consensus = _consensus(reaching)
    learnt = [consensus[:length] for length in FLANK_LENGTHS if length <= _usual_length(reaching) + 1]
    # A known primer is preferred only if it starts right at the payload, and fits as well as the consensus does.
    bar, *edits = (_mean_edits(flank[: FLANK_LENGTHS[0]], reaching, drift=0) for flank in (consensus, *known))
    fitting = [known[one] for one in np.argsort(edits, kind="stable") if edits[one] <= bar + 1.0]
    return next((flank for flank in fitting + learnt if _share(flank, reaching) >= FLANK_SHARE), np.empty(0, np.uint8))


def _consensus(reads: Sequence[np.ndarray]) -> np.ndarray:
    length = _UNCODED.length
    windows = Windows.around(
        [np.pad(read[:length], (0, length - len(read[:length])), constant_values=UNKNOWN) for read in reads], length
    )
    for row, read, end in zip(windows.rows, reads, windows.spans[:, 1], strict=True):
        more = read[length : length + len(row) - end]
        row[end : end + len(more)] = more
    windows.edges[:, 1] = OPEN
    words = search(windows, np.array([0, len(reads)]), _UNCODED, _CONSENSUS_NOISE, Beam(32, 12.0), -np.inf).words
    return words[0] if len(words) else windows.rows[0, windows.spans[0, 0] : windows.spans[0, 1]] & 3


class Turning(NamedTuple):
    size: int  # of a read
    place: int | None  # where it goes over to the payload's other strand


def turning_of(read: np.ndarray, payload: np.ndarray) -> Turning:
    """A read turns if it shows one part of `payload` on one strand, and after that another part on the other."""
    bases, own, other = ((one & BASE_MASK).tobytes() for one in (read, payload, reverse_complement(payload)))
    if not any(other[at : at + WORD] in bases for at in range(0, len(other) - WORD, FEWEST_WORDS)):
        return Turning(len(read), None)
    words = _words(bases)
    forward, backward = _places(words, _words(own)), _places(words, _words(other)[::-1])
    if min(len(forward), len(backward)) < FEWEST_WORDS:
        return Turning(len(read), None)
    first, second = sorted((forward, backward), key=min)
    shared = len(set(first.values()) & set(second.values()))
    turns = max(first) < min(second) and shared <= MOST_SHARED * min(len(first), len(second))
    return Turning(len(read), max(first) + WORD if turns else None)


def learn_fold(reads: Sequence[Turning]) -> Fold | None:
    """For the commonest size among the reads that turn, if nearly all reads of that size do."""
    for size, count in Counter(read.size for read in reads if read.place).most_common(1):
        if count >= max(FEWEST_FOLDED, FOLDED_SHARE * sum(read.size == size for read in reads)):
            places = sorted(read.place for read in reads if read.size == size and read.place)
            first = places[int(FOLD_QUANTILE * count)]
            return Fold(size, size // 2 if size % 2 == 0 and abs(first - size // 2) <= 1 else first)
    return None


def _words(bases: bytes) -> list[bytes]:
    return [bases[at : at + WORD] for at in range(len(bases) - WORD + 1)]


def _places(words: list[bytes], among: list[bytes]) -> dict[int, int]:
    """For each of `words` that is `among` the others, and follows one that is: its place, and its place there."""
    known = {word: at for at, word in enumerate(among)}
    return {at: known[word] for at, word in enumerate(words) if at and word in known and words[at - 1] in known}


def shows_primers(batch: ReadBatch, primers: Sequence[str]) -> bool:
    """Whether most of the first reads hold one of `primers`, and its partner's site a payload's length after it."""
    probes = _probes(primers)

    def is_primed(read: np.ndarray) -> bool:
        start, back = _opens_at(read, probes), _opens_at(reverse_complement(read), probes)
        return (
            start is not None and back is not None and LENGTHS[0] - 20 <= len(read) - back - start <= LENGTHS[-1] + 20
        )

    sample = range(min(len(batch), 40))
    return sum(is_primed(batch[read]) for read in sample) > len(sample) / 3


def shows_lone_primers(batch: ReadBatch, primers: Sequence[str]) -> bool:
    """The same for fragments, of which some start with a primer. A read that runs into an adapter shows no start."""
    probes = _probes(primers)
    ends = [_opens_at(batch[read], probes) for read in range(min(len(batch), 200))]
    return sum(end is not None and end <= 2 * LONGEST_FLANK for end in ends) > 2 + len(ends) / 25


def _probes(primers: Sequence[str]) -> list[np.ndarray]:
    return [to_codes(primer)[-LONGEST_FLANK:] for primer in primers if len(primer) >= FLANK_LENGTHS[-1]]


def _opens_at(read: np.ndarray, probes: Sequence[np.ndarray]) -> int | None:
    edits, end = min((best_match(probe, read) for probe in probes), default=(LONGEST_FLANK, 0))
    return end if edits <= most_edits(FLANK_LENGTHS[0]) - 1 else None
