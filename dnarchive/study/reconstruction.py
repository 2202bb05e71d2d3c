"""The tree search on a researcher's own reads: learn a run's errors from known pairs, and reconstruct its clusters."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property, partial
from itertools import islice
from typing import Annotated, Any

import numpy as np

from dnarchive.arguments import WrongKindError, check_fields, checked, converts
from dnarchive.bases import BASE_MASK, QUALITY_SHIFT, UNKNOWN, reverse_complement, to_letters
from dnarchive.codes.bands import STRAY_READ
from dnarchive.codes.beam import TRUSTED_BITS, Beam, Candidates
from dnarchive.codes.edit_distance import edit_distance
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.learning import Examples, learn
from dnarchive.codes.learnt_errors import LearntErrors
from dnarchive.codes.markers import FREE
from dnarchive.codes.noise import Noise
from dnarchive.codes.tree_search import MAX_READS, search
from dnarchive.codes.windows import Windows
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.errors import DnarchiveError
from dnarchive.format.profile import LENGTHS, MIN_CHECKS, best_period, inner_code, marker_bits
from dnarchive.reads.in_memory import KINDS, symbols_of
from dnarchive.runners.threads import ThreadRunner
from dnarchive.system.notebook import Rows, Tabular

LONGEST_WORD = 1000  # bases
WIDEST_BEAM = 1 << 16
MOST_PAIRS = 50_000  # that are learnt from; of more, so many at random
MOST_STEPS, PILOT_STEPS = 80_000, 6_000  # of learning, each on one read; and for choosing whether strands are hidden
LEAST_HIDDEN_GAIN = 0.25  # bits a read, for which hidden strands are worth twice the time
COUNTED_PAIRS = 5000  # that are aligned for the rates
BOTH_STRANDS = 0.05  # if so many of the reads are of their oligo's other strand, the reads come as they were read
MOST_EDITS = 0.4  # for each base, between an oligo and a read of it. Unrelated sequences have about 0.52.
SURE_STRAND = 0.08  # edits a base by which the other strand must fit better, for a read to be turned
WIDTHS = 32, 1024  # of the beam, without a code and with one
DEPTH = 18.0  # of the beam
BATCH_CLUSTERS = 64

Pairs = Annotated[Iterable[Any], "each an oligo and a read of it"]
Clusters = Annotated[Iterable[Any], "each an iterable of reads"]


def _iterated(given: Any) -> Iterable[Any]:
    if isinstance(given, Mapping):
        raise DnarchiveError("It is a mapping, which would give its keys. Give its items() or its values().")
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise WrongKindError(given)
    return given


@converts("an iterable of pairs, each an oligo and a read of it")
def _as_pairs(given: Any) -> Pairs:
    return _iterated(given)


@converts("an iterable of clusters, each a list of reads")
def _as_clusters(given: Any) -> Clusters:
    return _iterated(given)


@dataclass(frozen=True, eq=False)
class ErrorModel(Tabular):
    """What `learn_errors` found. The bits are those that it takes to tell a read's oligo, for reads held out."""

    reads: int
    left_out: int  # pairs whose read does not resemble the oligo, on either strand
    substitution: float
    insertion: float
    deletion: float
    strands: str  # "both" as they were read, "hidden" by turning the reads to one, or "one"
    qualities: bool
    bits_without_context: float
    bits: float
    _errors: LearntErrors = field(repr=False, metadata={"json": False})
    _examples: Examples | None = field(repr=False, metadata={"json": False})  # if they have qualities

    @property
    def noise(self) -> Noise:
        """The same run with no context: its rates, its bursts, and what a base's own quality tells."""
        return self._errors.noise

    @cached_property
    def _errors_without_qualities(self) -> LearntErrors:
        """Learnt when the first read without qualities needs it."""
        if self._examples is None:
            return self._errors
        rows, *others = self._examples.windows.columns
        examples = self._examples._replace(windows=Windows(rows & BASE_MASK, *others))
        noise = Noise(*astuple(self.noise)[:5])
        return learn(examples, noise, MOST_STEPS, sides=self._errors.network.sides)


@dataclass(frozen=True)
class RankedWord(Tabular):
    word: str
    confidence: float  # the chance that it is the cluster's word, if the model is true


@checked
def learn_errors(pairs: Pairs) -> ErrorModel:
    """A run's errors by their context, strand and qualities. A read is trimmed to its oligo, and of either strand."""
    by_length: dict[int, list[tuple[np.ndarray, np.ndarray, bool]]] = defaultdict(list)
    sample = _sample(_pair(number, pair) for number, pair in enumerate(pairs))
    for word, read in sample:
        distances = [_distance(word, one) for one in (read, reverse_complement(read))]
        if min(distances) <= MOST_EDITS * len(word):
            is_turned = distances[1] < distances[0]
            by_length[len(word)].append((word, reverse_complement(read) if is_turned else read, is_turned))
    if not by_length:
        fault = "No read of `pairs` resembles its oligo" if sample else "`pairs` is empty"
        raise DnarchiveError(f"{fault}. Give pairs of an oligo and a read of it, trimmed of primers and adapters.")
    parts = [_examples(own) for own in by_length.values()]
    counts, examples = _counts(parts), _of_one_shape(parts)
    noise, are_both = counts.noise(counts.rates()), examples.windows.turned.mean() >= BOTH_STRANDS
    errors = learn(examples, noise, MOST_STEPS, sides=1 if are_both else _sides(examples, noise))
    strands = "both" if are_both else "hidden" if errors.network.sides == 2 else "one"
    reads, has_qualities = len(examples.words), _has_qualities(examples.windows.rows)
    facts = reads, len(sample) - reads, *counts.rates(), strands, has_qualities, errors.bits_before, errors.bits_after
    return ErrorModel(*facts, errors, examples if has_qualities else None)


def _sides(examples: Examples, noise: Noise) -> int:
    """2 if reads that are all on their oligos' strand still show the errors of two."""
    one, two = (learn(examples, noise, PILOT_STEPS, sides=sides).bits_after for sides in (1, 2))
    return 1 + (two < one - LEAST_HIDDEN_GAIN)


def _pair(number: int, pair: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        if not (isinstance(pair, tuple | list) and len(pair) in (2, 3)):
            raise DnarchiveError(f"It is no pair. Give an oligo and a read of it, which is {KINDS}.")
        word, read = symbols_of(pair[0]) & BASE_MASK, symbols_of(pair[1] if len(pair) == 2 else pair[1:])
        if not 0 < len(word) <= LONGEST_WORD or word.max() >= UNKNOWN:
            raise DnarchiveError(f"The oligo must be 1 to {LONGEST_WORD:,} of the bases A, C, G and T.")
    except DnarchiveError as error:
        raise DnarchiveError(f"`pairs`, at index {number}: {error}") from None
    return word, read


def _sample(pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Up to MOST_PAIRS, each as likely as any other."""
    pairs, rng = iter(pairs), np.random.default_rng(0)
    kept = list(islice(pairs, MOST_PAIRS))
    for seen, pair in enumerate(pairs, MOST_PAIRS + 1):
        if (place := rng.integers(seen)) < MOST_PAIRS:
            kept[place] = pair
    return kept


def _distance(one: np.ndarray, other: np.ndarray) -> int:
    return edit_distance(one & BASE_MASK, other & BASE_MASK)


def _has_qualities(symbols: np.ndarray) -> bool:
    return bool(symbols.max(initial=0) >> QUALITY_SHIFT)


def _examples(pairs: Sequence[tuple[np.ndarray, np.ndarray, bool]]) -> Examples:
    """Of one length."""
    words, reads, are_turned = zip(*pairs, strict=True)
    windows = Windows.around(reads, len(words[0]))
    windows.turned[:, 0] = are_turned
    return Examples(windows, np.array(words))


def _counts(parts: Sequence[Examples]) -> ErrorCounts:
    counts, stride = ErrorCounts(np.zeros((6, 1))), 1 + sum(len(part.words) for part in parts) // COUNTED_PAIRS
    for part in parts:
        own = ErrorCounts.of(*part.take(np.arange(0, len(part.words), stride)))
        own.by_place = own.by_place.sum(axis=1, keepdims=True)
        counts.add(own)
    return counts


def _of_one_shape(parts: Sequence[Examples]) -> Examples:
    def widened(rows: np.ndarray, width: int) -> np.ndarray:
        return np.pad(rows, ((0, 0), (0, width - rows.shape[1])), constant_values=UNKNOWN)

    width, length = max(part.windows.rows.shape[1] for part in parts), max(part.words.shape[1] for part in parts)
    windows = [Windows(widened(part.windows.rows, width), *part.windows.columns[1:]) for part in parts]
    return Examples(Windows.joined(windows), np.concatenate([widened(part.words, length) for part in parts]))


@checked
def banded_code(length: int, redundancy: int) -> InnerCode:
    """The inner code that dnarchive's format has for so many bases, and so many bits of half-markers and checks."""
    if length not in LENGTHS:
        raise DnarchiveError(f"`length` is {length}. Give {LENGTHS[0]} to {LENGTHS[-1]} bases.")
    period = best_period(length, redundancy)
    checks = redundancy - marker_bits(length, period)
    if checks < MIN_CHECKS or redundancy >= 2 * length:
        least = MIN_CHECKS + marker_bits(length, best_period(length, 0))
        raise DnarchiveError(f"`redundancy` is {redundancy}. Give {least} to {2 * length - 1} bits.")
    return InnerCode(*astuple(inner_code(length, period, checks)))


@checked
def reconstruct(
    clusters: Clusters,
    length: int,
    model: ErrorModel | Noise,
    code: InnerCode | Sequence[InnerCode] | None = None,
    *,
    ranked: int | None = None,
    beam: int | None = None,
    jobs: int | None = None,
) -> list[Any]:
    """Each cluster's likeliest word of `length` bases, or with `ranked` a list of up to so many `RankedWord`s.

    `code` is one for all clusters, or one for each. `beam` is the number of prefixes that the search keeps.
    """
    width = WIDTHS[code is not None] if beam is None else beam
    for name, value, most in ("length", length, LONGEST_WORD), ("beam", width, WIDEST_BEAM):
        if not 1 <= value <= most:
            raise DnarchiveError(f"`{name}` is {value}. Give 1 to {most:,}.")
    if ranked is not None and not 1 <= ranked <= WIDEST_BEAM:
        raise DnarchiveError(f"`ranked` is {ranked}. Give 1 to {WIDEST_BEAM:,}, or None for the best word alone.")
    if isinstance(model, Noise):
        check_fields(model, skip="frayed")
        model.check()
    clusters = _oriented(clusters, length)
    codes, listed = _codes(code, length, len(clusters)), ranked or 1
    if isinstance(model, ErrorModel) and not all(_has_qualities(read) for reads in clusters for read, _ in reads):
        model._errors_without_qualities  # noqa: B018  (learnt once, before the threads start)
    decode = partial(_decode, length, model, Beam(max(width, listed * (beam is None)), DEPTH), listed)
    batches = (
        zip(clusters[first : first + BATCH_CLUSTERS], codes[first : first + BATCH_CLUSTERS], strict=True)
        for first in range(0, len(clusters), BATCH_CLUSTERS)
    )
    lists = [
        one for batch in ThreadRunner(jobs).map(lambda own: [decode(*one) for one in own], batches) for one in batch
    ]
    return lists if ranked else [words[0].word if words else "" for words in lists]


def _oriented(clusters: Clusters, length: int) -> list[list[tuple[np.ndarray, bool]]]:
    oriented, has_reads = [], False
    for number, given in enumerate(clusters):
        try:
            if (
                isinstance(given, str | bytes)
                or hasattr(given, "reverse_complement")
                or not isinstance(given, Iterable)
            ):
                raise DnarchiveError("It is no list of reads. Give a list even for one read.")
            reads = list(islice(filter(len, map(symbols_of, given)), MAX_READS))
        except DnarchiveError as error:
            raise DnarchiveError(f"`clusters`, at index {number}: {error}") from None
        has_reads |= bool(reads)
        oriented.append(_on_one_strand([read for read in reads if len(read) <= 2 * length], length))
    if has_reads and not any(oriented):
        raise DnarchiveError(f"Every read has over twice the `length` of {length} bases. Trim them to their oligos.")
    return oriented


def _on_one_strand(reads: list[np.ndarray], length: int) -> list[tuple[np.ndarray, bool]]:
    """That of the first read of about the right length. Each comes with whether it was turned for that."""
    first = min(reads, key=lambda read: abs(len(read) - length) > length // 10, default=None)
    if first is None:
        return []
    others = [reverse_complement(read) for read in reads]
    turns = [
        _distance(first, read) - _distance(first, other) > SURE_STRAND * length
        for read, other in zip(reads, others, strict=True)
    ]
    return [(other if turn else read, turn) for read, other, turn in zip(reads, others, turns, strict=True)]


def _codes(code: InnerCode | Sequence[InnerCode] | None, length: int, clusters: int) -> list[InnerCode]:
    """Checked copies, since the caller may have changed the arrays."""
    if code is None:
        return [InnerCode.over(np.full(2 * length, FREE), [])] * clusters
    codes = [InnerCode(*astuple(one)) for one in ([code] if isinstance(code, InnerCode) else code)]
    if wrong := {one.length for one in codes} - {length}:
        raise DnarchiveError(f"`code` has words of {min(wrong)} bases, and `length` is {length}. Give the same.")
    if not isinstance(code, InnerCode) and len(codes) != clusters:
        raise DnarchiveError(
            f"`code` is a list of {len(codes):,}, and `clusters` of {clusters:,}. Give one code, or one for each."
        )
    return codes * clusters if isinstance(code, InnerCode) else codes


def _decode(
    length: int, model: ErrorModel | Noise, beam: Beam, most: int, reads: list[tuple[np.ndarray, bool]], code: InnerCode
) -> Rows[RankedWord]:
    if not reads:
        return Rows()
    symbols, has_code = [read for read, _ in reads], bool(len(code.parity) or (code.template != FREE).any())
    if isinstance(model, Noise):
        errors: Noise | LearntErrors = model
    elif model.qualities and all(map(_has_qualities, symbols)):
        errors = model._errors
    else:
        errors, symbols = model._errors_without_qualities, [read & BASE_MASK for read in symbols]
    windows = Windows.around(symbols, length)
    windows.turned[:, 0] = [is_turned for _, is_turned in reads]
    if has_code and (windows.turned.any() or getattr(model, "strands", "") == "both"):  # the code tells the strand
        windows = Windows.joined([windows, windows.flipped(np.ones(len(reads), np.bool_))])
    starts = np.arange(0, len(windows) + 1, len(reads))
    listed = search(windows, starts, code, errors, beam, -np.inf, most_listed=most, least_odds=0.0)
    chances = _chances(listed, has_code, len(starts) - 1)
    best = np.argsort(-chances, kind="stable")[:most]
    if len(best) and len(reads) > 1:
        word = listed.words[best[0]]
        chances *= _share_of_cluster(reverse_complement(word) if listed.group[best[0]] else word, symbols)
    return Rows(RankedWord(to_letters(listed.words[one]), float(chances[one])) for one in best)


def _share_of_cluster(word: np.ndarray, reads: list[np.ndarray]) -> float:
    """The chance that the reads which resemble the word are the cluster's own, and the others strangers.

    The search soon settles on one oligo of a mixed cluster, and cannot tell that the others were as likely.
    """
    sizes, leader = [], word
    while reads:
        others = [read for read in reads if _distance(leader, read) > MOST_EDITS * len(word)]
        sizes.append(len(reads) - len(others))
        reads, leader = others, others[0] if others else leader
    odds = STRAY_READ ** (max(sizes) - np.array(sizes))
    return float(odds[0] / odds.sum())


def _chances(listed: Candidates, has_code: bool, strands: int) -> np.ndarray:
    """A word's odds against all that the beam held, and all that it dropped.

    With no code, the evidence is the share that the beam held. With one, what it dropped is worth odds of about 1.
    """
    evidence = listed.evidence.astype(np.float64)
    shares = listed.confidence - np.minimum(evidence, TRUSTED_BITS)
    held = evidence[np.unique(listed.group, return_index=True)[1]]
    whole = np.logaddexp2.reduce([*held, np.log2(strands)]) if has_code else 0.0
    return np.exp2(np.minimum(shares + evidence - whole, 0))
