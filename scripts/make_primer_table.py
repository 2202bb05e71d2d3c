"""Write dnarchive/lab/primer_table.txt, the primer pairs of collections. It needs `pip install primer3-py`.

The table is frozen: tubes rely on it, and their payloads avoid its ends. This script is the record of how it was made,
and `--check` measures the table with primer3 without writing.
"""

import hashlib
import re
import sys
from collections.abc import Iterator
from itertools import combinations_with_replacement, count
from pathlib import Path

import numpy as np
import primer3

from dnarchive.bases import to_codes, to_letters
from dnarchive.codes.edit_distance import least_distances
from dnarchive.format.descriptor import TAGS
from dnarchive.lab.molecules import ILLUMINA_TAILS, NANOPORE_ADAPTER, NANOPORE_BARCODE, NEXTERA_TAILS
from dnarchive.lab.motifs import resolve_motifs
from dnarchive.lab.primers import BUILT_IN, Primers, melting_temperature, other_strand, primer_warnings

TABLE = Path(__file__).parents[1] / "dnarchive/lab/primer_table.txt"
PAIRS = 400  # beside the index's, which comes first
LENGTH = 20
MELTING = (54.0, 55.5)  # °C, as for the numbered pairs
SHARED_WORD = 9  # no two primers share so many bases in a row, on either strand,
SHARED_END = 8  # nor does one hold so many of another's last bases
LEAST_EDITS = 6  # from a primer to any stretch of another, on either strand
MOST_DIMER_CELSIUS = 40.0  # of any two primers,
MOST_OWN_DIMER_CELSIUS = 20.0  # and of those that meet in one PCR
BUFFER = {"mv_conc": 50, "dv_conc": 1.5, "dntp_conc": 0.8, "dna_conc": 500}
SITES = re.compile("|".join(resolve_motifs(["BsaI", "BsmBI", "BbsI", "SapI"])))  # the others are palindromes
OTHERS = [
    *(primer for pair in BUILT_IN.values() for primer in (pair.forward, pair.reverse)),
    *map(to_letters, TAGS),
    *(*ILLUMINA_TAILS, *NEXTERA_TAILS, NANOPORE_ADAPTER, NANOPORE_BARCODE),
]


def candidates() -> Iterator[str]:
    """Sound primers, each on its own."""
    for number in count():
        draws = np.frombuffer(hashlib.shake_128(b"%d" % number).digest(LENGTH << 16), np.uint8).reshape(-1, LENGTH) & 3
        strong = (draws == 1) | (draws == 2)
        has_run = ((draws[:, 2:] == draws[:, 1:-1]) & (draws[:, 2:] == draws[:, :-2])).any(axis=1)
        is_plain = np.isin(strong.sum(axis=1), (10, 11)) & ~has_run
        has_good_ends = strong[:, -1] & np.isin(strong[:, -5:].sum(axis=1), (2, 3)) & (strong[:, :4].sum(axis=1) <= 2)
        for primer in map(to_letters, draws[is_plain & has_good_ends]):
            has_motif = re.search(r"(..)\1\1", primer) or SITES.search(primer)
            if not (has_motif or words(primer, 4) & words(other_strand(primer), 4)):
                yield primer


def words(letters: str, size: int) -> set[str]:
    return {letters[at : at + size] for at in range(len(letters) - size + 1)}


def dimer_celsius(one: str, other: str) -> float:
    return max(primer3.calc_heterodimer_tm(one, other, **BUFFER), primer3.calc_heterodimer_tm(other, one, **BUFFER))


def least_edits(primer: str, others: list[str]) -> int:
    offsets = np.cumsum([0, *map(len, others)])
    return int(least_distances(to_codes(primer), to_codes("".join(others)), offsets).min())


def make_table() -> list[str]:
    chosen: list[str] = []
    strands = [one for other in OTHERS for one in (other, other_strand(other))]
    taken, short = ({word for one in strands for word in words(one, size)} for size in (SHARED_WORD, SHARED_END))
    ends = {other[-SHARED_END:] for other in OTHERS}
    for primer in candidates():
        both = words(primer, SHARED_END) | words(other_strand(primer), SHARED_END)
        if words(primer, SHARED_WORD) & taken or primer[-SHARED_END:] in short or both & ends:
            continue
        if not MELTING[0] <= melting_temperature(primer) <= MELTING[1] or primer3.calc_hairpin_tm(primer, **BUFFER) > 0:
            continue
        partner = chosen[-1:] * (len(chosen) % 2)
        if any(dimer_celsius(primer, other) > MOST_OWN_DIMER_CELSIUS for other in [primer, *partner]):
            continue
        if any(primer_warnings(Primers(other, primer)) for other in partner):
            continue
        if least_edits(primer, strands + chosen + [*map(other_strand, chosen)]) < LEAST_EDITS:
            continue
        if any(least_edits(other, [primer, other_strand(primer)]) < LEAST_EDITS for other in chosen):
            continue
        if any(dimer_celsius(primer, other) > MOST_DIMER_CELSIUS for other in chosen):
            continue
        chosen.append(primer)
        taken |= words(primer, SHARED_WORD) | words(other_strand(primer), SHARED_WORD)
        short |= both
        ends.add(primer[-SHARED_END:])
        print(f"\r{len(chosen)} primers", end="", file=sys.stderr)
        if len(chosen) == 2 * (PAIRS + 1):
            break
    return chosen


def check(primers: list[str]) -> None:
    melting = [primer3.calc_tm(primer, **BUFFER) for primer in primers]
    print(f"\n{len(primers) // 2} pairs, which melt at {min(melting):.1f} to {max(melting):.1f} °C.")
    print(f"Primers with a hairpin: {sum(primer3.calc_hairpin_tm(primer, **BUFFER) > 0 for primer in primers)}.")
    worst = max(dimer_celsius(*two) for two in combinations_with_replacement(primers, 2))
    print(f"The most stable dimer melts at {worst:.1f} °C.")


if sys.argv[1:] != ["--check"]:
    table = make_table()
    TABLE.write_bytes("".join(f"{one} {other}\n" for one, other in zip(table[::2], table[1::2], strict=True)).encode())
check(TABLE.read_text().split())
