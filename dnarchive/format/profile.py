"""A profile: how one payload's bits are split between markers, LDPC checks, the header and the data."""

from dataclasses import dataclass
from functools import lru_cache

from dnarchive.codes.ldpc import InnerCode, banded_graph
from dnarchive.codes.markers import HMC1, marker_template

LENGTHS = range(80, 301)
PERIODS = (6, 7, 8, 9, 10, 12, 14, 16, 20, 24, 28, 36, 48, 64, 96, 150)
CHECKSUM_BITS = (8, 12, 16, 20)
MAX_SEED_BITS = 15
SYMBOL_BITS = 16  # of a Reed-Solomon symbol
MIN_CHECKS = 3
MAX_HEADER_BITS = 64

# The LDPC graph. Of the graphs that `dnarchive study design` favours, this is the lightest, which turbo needs.
COLUMN_WEIGHT = 4
WINDOW = 24
TAIL = 4
MARKER_SHARE = 0.12  # of the redundancy: the tree search likes fewer markers, and the turbo decoder more


@dataclass(frozen=True)
class Profile:
    length: int  # of the payload, in bases
    period: int  # of the half-markers
    columns: int  # Reed-Solomon symbols in each oligo
    checksum_bits: int
    seed_bits: int
    index_bits: int

    @property
    def row_bytes(self) -> int:
        return 2 * self.columns

    @property
    def header_bits(self) -> int:
        return self.seed_bits + self.checksum_bits + self.index_bits

    @property
    def message_bits(self) -> int:
        return self.header_bits + SYMBOL_BITS * self.columns

    @property
    def marker_bits(self) -> int:
        return marker_bits(self.length, self.period)

    @property
    def redundancy(self) -> int:
        """Markers and LDPC checks together, in bits."""
        return 2 * self.length - self.message_bits

    @property
    def checks(self) -> int:
        return self.redundancy - self.marker_bits

    @property
    def is_valid(self) -> bool:
        fits = self.columns > 0 and self.header_bits <= MAX_HEADER_BITS
        return fits and self.checks >= MIN_CHECKS and self.marker_bits >= 2


@lru_cache(maxsize=64)
def inner_code(length: int, period: int, checks: int) -> InnerCode:
    template = marker_template(HMC1, period, length, offset=period // 2)
    free = int((template < 0).sum())
    return InnerCode.over(template, banded_graph(free, checks, COLUMN_WEIGHT, WINDOW, min(TAIL, checks // 3)))


def best_period(length: int, redundancy: int) -> int:
    """The period whose markers come nearest to their share of the redundancy."""
    wanted = max(2.0, MARKER_SHARE * redundancy)
    fitting = [period for period in PERIODS if period // 2 + 1 < length]
    return min(fitting, key=lambda period: abs(marker_bits(length, period) - wanted))


def marker_bits(length: int, period: int) -> int:
    return len(range(period // 2, length, period)) + len(range(period // 2 + 1, length, period))
