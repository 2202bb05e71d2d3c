"""The primer pairs that flank every payload, and checks on a user's own."""

import re
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path

from dnarchive.arguments import check_fields, converts
from dnarchive.errors import DnarchiveError

MAX_LENGTH = 60  # vendors sell no longer standard primer

# The usual rules of thumb for PCR. Breaking one earns a warning, not a refusal.
MIN_USEFUL_LENGTH = 16  # a shorter one binds by chance somewhere in a large pool
MELTING_RANGE = (50.0, 68.0)  # °C, by nearest neighbours in 50 mM sodium
MAX_MELTING_GAP = 5.0  # °C: further apart, no annealing temperature suits both
GC_RANGE = (0.35, 0.65)
MAX_RUN = 4  # polymerases slip on longer runs
MAX_DIMER = 7  # bases in a row by which two primers may pair anywhere
MAX_END_DIMER = 4  # the same at a 3' end, which the polymerase would extend
MAX_HAIRPIN_STEM = 4
MIN_HAIRPIN_LOOP = 3  # a strand cannot turn in fewer bases

_COMPLEMENT = str.maketrans("ACGT", "TGCA")


@dataclass(frozen=True)
class Primers:
    """A PCR pair, each written 5' to 3' as it is ordered."""

    forward: str
    reverse: str

    def __post_init__(self) -> None:
        check_fields(self)
        for name, primer in ("forward", self.forward), ("reverse", self.reverse):
            if wrong := re.search("[^ACGT]", primer):
                raise DnarchiveError(f"The {name} primer {primer!r} holds {wrong[0]!r}. Use only A, C, G and T.")
            if len(primer) > MAX_LENGTH:
                raise DnarchiveError(
                    f"The {name} primer has {len(primer)} bases. Use at most {MAX_LENGTH}; 20 is usual."
                )

    @property
    def left(self) -> str:
        """The letters before the payload."""
        return self.forward

    @property
    def right(self) -> str:
        """The letters after the payload."""
        return other_strand(self.reverse)


NO_PRIMERS = Primers("", "")
DEFAULT_PRIMERS = Primers("ACACGACGCTCTTCCGATCT", "AGACGTGTGCTCTTCCGATCT")  # the ends of Illumina's adapters
TRUSEQ = Primers("ACACTCTTTCCCTACACGACGCTCTTCCGATCT", "GTGACTGGAGTTCAGACGTGTGCTCTTCCGATCT")  # of reads 1 and 2
P5, P7 = "AATGATACGGCGACCACCGAGATCTACAC", "CAAGCAGAAGACGGCATACGAGAT"  # anchor them, before an index, to the flow cell

# Pairs that let PCR pick one archive out of a shared tube. They are checked by calculation only, never at a bench.
BUILT_IN = {
    "default": DEFAULT_PRIMERS,
    "pair1": Primers("TGTATCTGCGATGCGGCAAG", "TCCTGGTCAGCAACTAACGC"),
    "pair2": Primers("ACCGCTGCCAAGTATGACTG", "TAGCAGGCACAGTGGCATTG"),
    "pair3": Primers("GCCACGCAGTGCTATCATTC", "GCATCAAGTCGCCGTTACTG"),
    "pair4": Primers("ACTTCCAAGGTGGCGTGAAC", "AATCGTCCGTCCGTGGTAAG"),
    "pair5": Primers("TGACTCATTGGCTCGGACAC", "AATCTGGCTGGACCGCAATC"),
    "pair6": Primers("ATGCCGAGAAGTCCTATGCG", "TGCGAACGAGGTCATCTCAC"),
}


INDEX_PAIR = 0  # the number, in the table, of the pair that every collection's index has


@cache
def primer_table() -> tuple[tuple[str, str], ...]:
    """The pairs of collections, by number. It is frozen, and `scripts/make_primer_table.py` tells how it was made."""
    primers = Path(__file__).with_name("primer_table.txt").read_text().split()
    return tuple(zip(primers[::2], primers[1::2], strict=True))


def table_pair(number: int) -> Primers:
    return Primers(*primer_table()[number])


def number_in_table(primers: Primers) -> int | None:
    return _numbers().get((primers.forward, primers.reverse))


@cache
def _numbers() -> dict[tuple[str, str], int]:
    return {pair: number for number, pair in enumerate(primer_table())}


def name_in_table(primers: Primers) -> str:
    """As `parse_primers` takes it. Empty for any other pair."""
    number = number_in_table(primers)
    return "" if number is None else "index" if number == INDEX_PAIR else f"c{number}"


@cache
def reserved_primers() -> tuple[str, ...]:
    """Those that a collection's tube may come to hold, and whose ends its payloads therefore avoid."""
    built_in = ((pair.forward, pair.reverse) for pair in BUILT_IN.values())
    return tuple(primer for pair in (*primer_table(), *built_in) for primer in pair)


def parse_primers(text: str) -> Primers:
    """Read `FWD,REV`, `none` or the name of a built-in pair."""
    text = "".join(text.split())
    if text.lower() == "none":
        return NO_PRIMERS
    if text.lower() in BUILT_IN:
        return BUILT_IN[text.lower()]
    if text.lower() == "index":
        return table_pair(INDEX_PAIR)
    if re.fullmatch(r"c[1-9][0-9]{0,3}", text.lower()) and int(text[1:]) < len(primer_table()):
        return table_pair(int(text[1:]))
    parts = text.upper().split(",")
    if len(parts) != 2 or not all(parts):
        raise DnarchiveError(
            f"{text!r} is not a primer pair. Give two sequences as FWD,REV, or none, or one of {', '.join(BUILT_IN)}, "
            f"or a collection's: index, or c1 to c{len(primer_table()) - 1}."
        )
    return Primers(*parts)


@converts('a dnarchive.Primers, a name such as "pair1", "FWD,REV" or a pair of strings')
def _as_primers(given: str | tuple[str, str]) -> Primers:
    return parse_primers(given) if isinstance(given, str) else Primers(*("".join(one.split()).upper() for one in given))


def primer_warnings(primers: Primers) -> list[str]:
    """What may make PCR with this pair fail, one sentence a fault."""
    named = {"forward": primers.forward, "reverse": primers.reverse}
    warnings = [f"The {name} primer {fault}." for name, primer in named.items() if primer for fault in _faults(primer)]
    if not all(named.values()):
        return warnings
    if primers.forward == primers.reverse:
        return [*warnings, "The two primers are the same, so the ends of each oligo pair with each other."]
    gap = abs(melting_temperature(primers.forward) - melting_temperature(primers.reverse))
    if gap > MAX_MELTING_GAP:
        warnings.append(f"The primers melt {gap:.1f} °C apart; aim for {MAX_MELTING_GAP:.0f} °C at most.")
    if _dimerises(primers.forward, primers.reverse) or _dimerises(primers.reverse, primers.forward):
        warnings.append("The two primers pair with each other and may form a dimer.")
    return warnings


def _faults(primer: str) -> list[str]:
    faults = []
    if len(primer) < MIN_USEFUL_LENGTH:
        faults.append(f"is only {len(primer)} nt long; aim for {MIN_USEFUL_LENGTH} or more")
    melting = melting_temperature(primer)
    if not MELTING_RANGE[0] <= melting <= MELTING_RANGE[1]:
        faults.append(f"melts at {melting:.1f} °C; aim for {MELTING_RANGE[0]:.0f} to {MELTING_RANGE[1]:.0f} °C")
    gc = (primer.count("G") + primer.count("C")) / len(primer)
    if not GC_RANGE[0] <= gc <= GC_RANGE[1]:
        faults.append(f"has {gc:.0%} GC; aim for {GC_RANGE[0]:.0%} to {GC_RANGE[1]:.0%}")
    run = max(len(list(letters)) for _, letters in groupby(primer))
    if run > MAX_RUN:
        faults.append(f"has a run of {run} equal bases; aim for {MAX_RUN} at most")
    if _folds(primer):
        faults.append("may fold into a hairpin")
    if _dimerises(primer, primer):
        faults.append("pairs with itself and may form a dimer")
    return faults


def melting_temperature(primer: str, **buffer: float) -> float:
    """By nearest neighbours. `buffer` takes Biopython's names, and is 50 mM sodium by default."""
    from Bio.SeqUtils.MeltingTemp import Tm_NN

    return float(Tm_NN(primer, **buffer))


def _dimerises(primer: str, partner: str) -> bool:
    target = other_strand(partner)
    end = primer[-(MAX_END_DIMER + 1) :]
    stretches = (primer[i : i + MAX_DIMER + 1] for i in range(len(primer) - MAX_DIMER))
    return (len(end) > MAX_END_DIMER and end in target) or any(stretch in target for stretch in stretches)


def _folds(primer: str) -> bool:
    stem = MAX_HAIRPIN_STEM + 1
    return any(other_strand(primer[i : i + stem]) in primer[i + stem + MIN_HAIRPIN_LOOP :] for i in range(len(primer)))


def other_strand(letters: str) -> str:
    return letters.translate(_COMPLEMENT)[::-1]
