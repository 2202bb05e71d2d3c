"""The settings of single stages of the lab, which a `Channel` holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, TypeVar

from dnarchive.arguments import check_fields, converts
from dnarchive.errors import DnarchiveError

T = TypeVar("T")
Label = Annotated[str, "what results call a channel or a synthesis"]

FRACTION_HINT = " It is a fraction: write 0.1 for 10%."
RATE_HINT = " Rates are fractions: write 0.02 for 2%."
MAX_ERROR_RATE = 0.75  # of the three rates together: a read with more is as good as random
MAX_SPREAD = 10.0  # at this, a few oligos in a hundred take nearly all the reads
MAX_SHARE = 0.99  # a chance of 1 that something goes on would never end
MAX_CYCLES = 200  # of PCR, over all its rounds
STORED_PURINE_SHARE = 0.88  # of the breaks in stored DNA, which most often start with the loss of an A or a G
MAX_KEPT_LENGTH = 1_000  # nt; no size selection for oligos asks for more
MAX_TAIL = 100  # nt; kits add about a tenth of this


@dataclass(frozen=True, kw_only=True)
class Fragmentation:
    """Where strands break, which fragments the library keeps, and what it adds to them. Lengths are in nt."""

    purine_share: float = 0.5  # of the breaks, in random DNA, that are at A or G; 0.5 is anywhere
    loses_base: bool = False  # a break destroys the base that it is at, as depurination does
    shortest: int = 20  # shorter fragments are never kept
    surely_kept: int | None = None  # the chance of being kept rises evenly to 1 at this length; None is `shortest`
    tail_letters: str = "CT"  # drawn at random for a tail at each fragment's 3' end; repeat one to favour it
    tail_lengths: tuple[int, int] = (0, 0)  # the least and the most
    keeps_ends: bool = True  # otherwise a fragment is read only if it lies between two breaks
    frayed_ends: float = 0.0  # share of the molecules' ends that lack a few bases

    def __post_init__(self) -> None:
        check_fields(self)
        check_range("share of frayed ends", self.frayed_ends, MAX_SHARE, FRACTION_HINT)
        check_range("purine share", self.purine_share, 1, FRACTION_HINT)
        if not _are_rising(1, *self.ramp, MAX_KEPT_LENGTH):
            raise DnarchiveError(
                f"The shortest fragment is {self.shortest} and the surely kept one {self.ramp[1]}. "
                f"Give whole numbers from 1 to {MAX_KEPT_LENGTH:,}, the second at least the first."
            )
        lengths = self.tail_lengths
        if not _are_rising(0, *lengths, MAX_TAIL):
            raise DnarchiveError(
                f"The tail lengths are {lengths}. Give the least and the most, from 0 to {MAX_TAIL}, such as (6, 8)."
            )
        if not self.tail_letters or set(self.tail_letters) - set("ACGT"):
            raise DnarchiveError(f"The tail letters are {self.tail_letters!r}. Give some of A, C, G and T.")

    @property
    def ramp(self) -> tuple[int, int]:
        """The shortest length that may be kept, and the shortest that always is."""
        return self.shortest, self.shortest if self.surely_kept is None else self.surely_kept


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """What the molecules of a sample are like, and how they are read."""

    double_stranded: bool = True  # otherwise a molecule is one strand, either of the two
    shared_substitutions: float = 0.0  # share of them made before the sampling, which all reads of a molecule show
    shared_indels: float = 0.0  # the same, of the insertions and deletions
    read_once: bool = False  # exactly one read of each fragment that is kept, whatever the depth is

    def __post_init__(self) -> None:
        check_fields(self)
        check_range("share of shared substitutions", self.shared_substitutions, 1, FRACTION_HINT)
        check_range("share of shared indels", self.shared_indels, 1, FRACTION_HINT)

    @property
    def strands(self) -> int:
        return 2 if self.double_stranded else 1


@dataclass(frozen=True, kw_only=True)
class Pcr:
    """The amplification of the sample."""

    cycles: float = 25
    error_rate: float = 0.0  # substitutions per base and cycle

    def __post_init__(self) -> None:
        check_fields(self)
        check_range("number of PCR cycles", self.cycles, MAX_CYCLES)
        check_range("error rate of the polymerase", self.error_rate, MAX_ERROR_RATE, RATE_HINT)

    @property
    def substitution(self) -> float:
        return self.cycles * self.error_rate


class Library(StrEnum):
    """How the sequencer's adapters get onto the molecules."""

    PCR = "pcr"  # on the primers: only whole molecules are read, and on Illumina R1 is always of the forward strand
    LIGATION = "ligation"  # onto both ends of any fragment, either way round
    TAGMENTATION = "tagmentation"  # by a transposase, which cuts the molecules to do so

    @classmethod
    def _missing_(cls, value: object) -> "Library":
        if member := cls.__members__.get(str(value).strip().upper()):
            return member
        raise _NoSuchLibraryError(f"There is no library {value!r}. Choose from {', '.join(cls)}.")


class _NoSuchLibraryError(DnarchiveError, ValueError):
    """Callers expect a ValueError of an enum."""


@converts(f"one of {', '.join(Library)}")
def _as_library(name: str) -> Library:
    return Library(name)


@converts("a string or a number")
def _as_label(given: str | float | None) -> Label:
    return "custom" if given is None else str(given)


def named(choices: Mapping[str, T], kind: str, name: str) -> T:
    if name.strip().lower() not in choices:
        raise DnarchiveError(f"There is no {kind} {name!r}. Choose from {', '.join(choices)}.")
    return choices[name.strip().lower()]


def check_range(what: str, value: float, most: float, hint: str = "") -> None:
    if not 0 <= value <= most:
        raise DnarchiveError(f"The {what} is {value:g}, but must lie between 0 and {most:g}.{hint}")


def _are_rising(*numbers: int) -> bool:
    return list(numbers) == sorted(numbers)
