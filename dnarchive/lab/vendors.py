"""The firms that synthesise pools: their limits, and what they charged when last we heard."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace

from dnarchive.errors import DnarchiveError


@dataclass(frozen=True)
class Vendor:
    title: str
    shortest: int  # nt, primers included
    longest: int
    pool_limit: int | None  # oligos in one pool, where a limit is known
    suffix: str  # of the file that the vendor takes
    currency: str
    second_hand: bool  # the limits are not from the vendor's own pages


@dataclass(frozen=True)
class Cost:
    low: float
    high: float
    currency: str
    note: str  # the date and the source, to be shown with the figure
    is_upper_bound: bool = False  # it is that of the next tier that we know of, and the vendor may have a nearer one


VENDORS = {
    "twist": Vendor("Twist", 20, 350, None, ".csv", "USD", second_hand=True),
    "idt": Vendor("IDT oPools", 40, 350, 20_000, ".xlsx", "EUR", second_hand=True),
    "agilent": Vendor("Agilent", 30, 230, None, ".zip", "USD", second_hand=False),
}
# Any other vendor gets a plain sheet. We know none of its limits, and of its prices only what the user tells.
UNLISTED = Vendor("another vendor", 1, 1 << 30, None, ".csv", "", second_hand=False)
_UNLISTED_NAMES = {"genscript": replace(UNLISTED, title="GenScript"), "other": UNLISTED, "plain": UNLISTED}
VENDOR_NAMES = (*VENDORS, *_UNLISTED_NAMES)
DEFAULT_VENDOR = "twist"
FULL_TIER = 0.99  # of a tier's oligos, from where no smaller tier can lie between

# Twist's price in USD for a pool of up to so many oligos, of up to so many nt.
_TWIST_PRICES = {
    1_000: {150: 1_400, 200: 1_560, 250: 2_068, 300: 3_090},
    12_000: {150: 3_744, 200: 4_056, 250: 5_148, 300: 7_694},
    54_000: {150: 11_240, 200: 12_177, 250: 15_456, 300: 23_100},
}
_TWIST_NOTE = "Twist's prices of June 2025, second-hand."
_BETWEEN_TIERS = "We know only three of its tiers, so a price between them is an upper bound."
_IDT_PRICE_PER_BASE = (0.013, 0.038)  # EUR
_IDT_NOTE = "IDT's range of prices a base, second-hand and undated."


def find_vendor(name: str) -> Vendor:
    if vendor := (VENDORS | _UNLISTED_NAMES).get(name.strip().lower()):
        return vendor
    raise DnarchiveError(f"There is no vendor {name!r}. Choose from {', '.join(VENDOR_NAMES)}.")


def estimate_cost(vendor: str, oligos: int, length: int, price_per_base: float | None = None) -> Cost | None:
    """What `oligos` oligos of `length` nt, primers included, may cost.

    None if the vendor does not make that length or no price is known. `price_per_base` replaces the known prices.
    """
    firm, bases = find_vendor(vendor), oligos * length
    if price_per_base is not None and not 0 <= price_per_base < math.inf:
        raise DnarchiveError(f"The price per base is {price_per_base:g}. Give a number from 0 up.")
    if not firm.shortest <= length <= firm.longest:
        return None
    if price_per_base is not None:
        return Cost(bases * price_per_base, bases * price_per_base, firm.currency, "At the price that you gave.")
    if firm is VENDORS["idt"]:
        return Cost(bases * _IDT_PRICE_PER_BASE[0], bases * _IDT_PRICE_PER_BASE[1], firm.currency, _IDT_NOTE)
    return _twist_cost(oligos, length) if firm is VENDORS["twist"] else None


@dataclass(frozen=True)
class Prices:
    """A vendor's as we know them, or the user's own quote."""

    vendor: str
    per_base: float | None = None

    def cost(self, oligos: int, length: int) -> Cost | None:
        return estimate_cost(self.vendor, oligos, length, self.per_base)

    def oligos_for(self, budget: float, length: int, most: int) -> int | None:
        """As many as it surely buys, up to `most`. None if no price is known."""
        if not self.cost(1, length):
            return None
        return bisect_right(range(1, most + 1), round(budget, 6), key=lambda oligos: self._highest(oligos, length))

    def _highest(self, oligos: int, length: int) -> float:
        cost = self.cost(oligos, length)
        return round(cost.high, 6) if cost else math.inf

    @property
    def has_tiers(self) -> bool:
        return find_vendor(self.vendor) is VENDORS["twist"] and self.per_base is None

    def tier_below(self, oligos: int) -> int | None:
        """The size of the largest that is too small for so many."""
        largest = max(_TWIST_PRICES)
        sizes = *_TWIST_PRICES, (oligos - 1) // largest * largest
        return max((size for size in sizes if 0 < size < oligos and self.has_tiers), default=None)

    def is_one_tier(self, oligos: int) -> bool:
        """More count as several pools."""
        return self.has_tiers and oligos <= max(_TWIST_PRICES)

    def longest_for_each_price(self) -> tuple[int, ...]:
        """Oligo lengths, primers included."""
        return tuple(_TWIST_PRICES[max(_TWIST_PRICES)]) if self.has_tiers else ()


def money(amount: float, currency: str) -> str:
    return f"{amount:,.0f} {currency}".strip()


def _twist_cost(oligos: int, length: int) -> Cost | None:
    largest = max(_TWIST_PRICES)
    column = next((nt for nt in _TWIST_PRICES[largest] if length <= nt), None)
    if column is None:
        return None

    def price(count: int) -> int:
        return next(prices[column] for size, prices in _TWIST_PRICES.items() if count <= size) if count else 0

    if oligos <= largest:
        is_between = oligos < FULL_TIER * next(size for size in _TWIST_PRICES if oligos <= size)
        return Cost(price(oligos), price(oligos), "USD", _TWIST_NOTE + f" {_BETWEEN_TIERS}" * is_between, is_between)
    full, rest = divmod(oligos, largest)
    note = f"{_TWIST_NOTE} They end at {largest:,} oligos, so more count as several pools; one pool may cost less."
    return Cost(price(largest) * oligos / largest, full * price(largest) + price(rest), "USD", note)
