"""Long Reed-Solomon blocks over GF(2^16), many columns at once.

A block is an array (n, columns) of uint16 whose every column is a codeword, with the parity in the last rows.
They are the codewords of `reedsolo.RSCodec(parity, nsize=65535, c_exp=16, prim=0x1100B)`. A row is an oligo, so it
is lost or wrong as a whole: wrong rows are located once, in a blend of the columns, and then erased.
"""

from dataclasses import dataclass

import numpy as np

from dnarchive.codes.galois import BITS, ORDER, Field, derivatives_at, eliminate, field, log_locator, times_power
from dnarchive.codes.splitmix import mix
from dnarchive.jit import i64, kernel

MAX_BLOCK = ORDER
MOST_CHOICES = 6000  # between two rows. The work grows with the cube, and is then some seconds.
_SURE_BITS = 48  # equations beyond the unknowns
_BLENDS = 3  # a blend hides a wrong row once in 65,536; further blends find it
_SPARE_SYNDROMES = 6  # an error locator that also fits so many more syndromes is taken as final


@dataclass(frozen=True)
class Repair:
    wrong: np.ndarray  # the known rows that were changed
    checked: bool  # whether any parity was left over to confirm the result


def encode(block: np.ndarray, parity: int) -> None:
    """Fill in the last `parity` rows."""
    _fill(block, np.arange(len(block)) < len(block) - parity)


def repair(
    block: np.ndarray, known: np.ndarray, parity: int, doubtful: np.ndarray | None = None, fills_parity: bool = True
) -> Repair | None:
    """Fill in the unknown rows and correct the wrong ones, or leave the block alone and give None.

    Succeeds whenever unknown + 2 × wrong ≤ parity. Past that it erases more and more of the `doubtful` rows,
    least trusted first, since an erasure costs half of what an error does.
    """
    spare = parity - int(np.count_nonzero(~known))
    if spare < 0:
        return None
    doubtful = np.empty(0, np.int64) if doubtful is None else doubtful
    for erased in sorted({min(count, len(doubtful)) for count in (0, spare // 2, spare * 3 // 4, spare)}):
        trusted = known.copy()
        trusted[doubtful[:erased]] = False
        if _drop_wrong_rows(block, trusted, spare - erased):
            suspects = np.flatnonzero(known & ~trusted)
            before = block[suspects]
            _fill(block, trusted, None if fills_parity else known | (np.arange(len(block)) < len(block) - parity))
            return Repair(suspects[(block[suspects] != before).any(axis=1)], checked=spare > erased)
    return None


def choose_rows(block: np.ndarray, others: np.ndarray, known: np.ndarray, parity: int) -> np.ndarray | None:
    """Where two codewords are mixed, so that `block` and `others` hold their rows in any order: the rows of one.

    Each choice is one unknown bit, and each spare row gives at least 16 equations. The result is a mask of the rows
    that it has set in `block`, which are enough for a repair. None if the `known` are too few, or some are wrong.
    """
    gf, points = field(), _points(len(block))
    choices = np.flatnonzero(known & (block != others).any(axis=1))
    needed = max(0, len(block) - parity - (int(np.count_nonzero(known)) - len(choices)))
    unneeded, choices = choices[(count := needed + (needed + _SURE_BITS) // (BITS - 1) + 1) :], choices[:count]
    known = known & ~np.isin(np.arange(len(block)), unneeded)
    spare, equations = parity - int(np.count_nonzero(~known)), (len(choices) + _SURE_BITS) // BITS
    if len(choices) > MOST_CHOICES or spare * block.shape[1] < equations:
        return None
    weights, spare = log_locator(points[~known])[points], min(spare, equations)
    blends = range(-(-equations // spare))

    def syndromes(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Of each row alone."""
        powers = (weights[rows, None] + (len(block) - 1 - rows[:, None]) * np.arange(spare)) % ORDER
        return np.hstack([gf.exp[gf.log[_blended(values, blend)][:, None] + powers] for blend in blends])

    parts = np.array_split(np.flatnonzero(known), 1 + len(block) // 1024)
    total = np.bitwise_xor.reduce([np.bitwise_xor.reduce(syndromes(rows, block[rows])) for rows in parts])
    terms = [*syndromes(choices, block[choices] ^ others[choices]), total]
    null_sets = eliminate(int.from_bytes(term.tobytes()) for term in terms)[1]
    if not (null_sets and null_sets[-1] >> len(choices)):
        return None
    swapped = [row for number, row in enumerate(choices) if null_sets[-1] >> number & 1]
    block[swapped] = others[swapped]
    return known


def _blended(rows: np.ndarray, blend: int) -> np.ndarray:
    gf, factors = field(), np.array([mix(blend << 16 | column) % ORDER for column in range(rows.shape[1])], np.int32)
    return np.bitwise_xor.reduce(gf.exp[gf.log[rows] + factors], axis=1)


def _points(rows: int) -> np.ndarray:
    return field().exp[rows - 1 - np.arange(rows)].astype(np.int64)


def _fill(block: np.ndarray, known: np.ndarray, wanted: np.ndarray | None = None) -> None:
    """With zeros at the unused points, a column is the values of one polynomial f of low degree. The product of f
    and the erasure locator is known everywhere, and at an erased point its derivative is f times the locator's.
    """
    due = ~known if wanted is None else ~known & wanted
    if not due.any():
        return
    gf, points = field(), _points(len(block))
    locator = log_locator(points[~known])
    products = gf.exp[gf.log[block[known]] + locator[points[known], None]]
    derivatives = derivatives_at(points[due], points[known], products)
    block[due] = gf.exp[gf.log[derivatives] + (ORDER - locator[points[due], None])]


def _drop_wrong_rows(block: np.ndarray, trusted: np.ndarray, spare: int) -> bool:
    """Clear `trusted` for each wrong row. False if there are more than half of `spare`."""
    gf, points = field(), _points(len(block))
    for blend in range(_BLENDS):
        if spare == 0:
            break
        rows = np.flatnonzero(trusted)
        blended = _blended(block[rows], blend)
        weighted = gf.exp[gf.log[blended] + log_locator(points[~trusted])[points[rows]]]
        wrong = _locate(weighted, len(block) - 1 - rows, spare)
        if wrong is None:
            return False
        trusted[rows[wrong]] = False
        spare -= len(wrong)
        if blend and not len(wrong):
            break
    return True


def _locate(values: np.ndarray, powers: np.ndarray, spare: int) -> np.ndarray | None:
    """Which values are wrong. Takes only as many syndromes as the number of errors needs."""
    count = _SPARE_SYNDROMES
    while True:
        count = min(count, spare)
        syndromes, rows = np.zeros(count, np.uint16), np.zeros((3, count + 1), np.uint16)
        _add_power_sums(values, powers, field(), syndromes)
        errors = _berlekamp_massey(syndromes, field(), rows)
        if count == spare or 2 * errors + _SPARE_SYNDROMES <= count:
            break
        count *= 3
    if 2 * errors > count:
        return None
    totals = np.zeros(len(powers), np.uint16)
    _evaluate(rows[0, : errors + 1], powers, field(), totals)
    wrong = np.flatnonzero(totals == 0)
    return wrong if len(wrong) == errors else None


@kernel
def _add_power_sums(values: np.ndarray, powers: np.ndarray, gf: Field, sums: np.ndarray) -> None:
    """Add to sums[j] the sum over i of values[i] × generator^(powers[i] × j)."""
    for i in range(len(values)):
        if values[i]:
            power = i64(gf.log[values[i]])
            for j in range(len(sums)):
                sums[j] ^= gf.exp[power]
                power += powers[i]
                power -= ORDER * (power >= ORDER)


@kernel
def _berlekamp_massey(syndromes: np.ndarray, gf: Field, rows: np.ndarray) -> int:
    """Put the shortest recurrence that yields the syndromes into the first of three `rows` of zeros, lowest
    coefficient first. Gives its degree.
    """
    current, previous, before = rows[0], rows[1], rows[2]
    current[0] = previous[0] = 1
    degree, previous_degree, gap, log_last = 0, 0, 1, 0
    for n in range(len(syndromes)):
        miss = 0
        for i in range(degree + 1):
            miss ^= times_power(gf, current[i], gf.log[syndromes[n - i]])
        if miss:
            for i in range(degree + 1):
                before[i] = current[i]
            factor = (gf.log[miss] + ORDER - log_last) % ORDER
            for i in range(min(previous_degree + 1, len(current) - gap)):
                current[i + gap] ^= times_power(gf, previous[i], factor)
            if 2 * degree <= n:
                previous, before = before, previous
                previous_degree, degree, gap, log_last = degree, n + 1 - degree, 0, gf.log[miss]
        gap += 1
    return degree


@kernel
def _evaluate(locator: np.ndarray, powers: np.ndarray, gf: Field, totals: np.ndarray) -> None:
    """Each of `totals`, which start at zero, ends at zero if the locator vanishes at the inverse of generator^power."""
    for coefficient in locator:
        for i in range(len(powers)):
            totals[i] = times_power(gf, totals[i], powers[i]) ^ coefficient
