"""The settings of single stages of the lab, which a `Channel` holds."""

from dataclasses import dataclass

from dnarchive.errors import DnarchiveError

FRACTION_HINT = " It is a fraction: write 0.1 for 10%."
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

    def __post_init__(self) -> None:
        check_range("purine share", self.purine_share, 1, FRACTION_HINT)
        if not _are_rising(1, *self.ramp, MAX_KEPT_LENGTH):
            raise DnarchiveError(
                f"The shortest fragment is {self.shortest} and the surely kept one {self.ramp[1]}. "
                f"Give whole numbers from 1 to {MAX_KEPT_LENGTH:,}, the second at least the first."
            )
        lengths = self.tail_lengths
        if not (isinstance(lengths, tuple) and len(lengths) == 2 and _are_rising(0, *lengths, MAX_TAIL)):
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
        check_range("share of shared substitutions", self.shared_substitutions, 1, FRACTION_HINT)
        check_range("share of shared indels", self.shared_indels, 1, FRACTION_HINT)

    @property
    def strands(self) -> int:
        return 2 if self.double_stranded else 1


def check_range(what: str, value: float, most: float, hint: str = "") -> None:
    if not 0 <= value <= most:
        raise DnarchiveError(f"The {what} is {value:g}, but must lie between 0 and {most:g}.{hint}")


def _are_rising(*numbers: int) -> bool:
    return all(isinstance(number, int) for number in numbers) and list(numbers) == sorted(numbers)
