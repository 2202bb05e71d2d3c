"""The firms that synthesise pools: their limits, and what they charged when last we heard."""

import math
from dataclasses import dataclass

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


VENDORS = {
    "twist": Vendor("Twist", 20, 350, None, ".csv", "USD", second_hand=True),
    "idt": Vendor("IDT oPools", 40, 350, 20_000, ".xlsx", "EUR", second_hand=True),
    "agilent": Vendor("Agilent", 30, 230, None, ".zip", "USD", second_hand=False),
}

# Twist's price in USD for a pool of up to so many oligos, of up to so many nt.
_TWIST_PRICES = {
    1_000: {150: 1_400, 200: 1_560, 250: 2_068, 300: 3_090},
    12_000: {150: 3_744, 200: 4_056, 250: 5_148, 300: 7_694},
    54_000: {150: 11_240, 200: 12_177, 250: 15_456, 300: 23_100},
}
_TWIST_NOTE = "Twist's prices of June 2025, second-hand."
_IDT_PRICE_PER_BASE = (0.013, 0.038)  # EUR
_IDT_NOTE = "IDT's range of prices a base, second-hand and undated."


def find_vendor(name: str) -> Vendor:
    if vendor := VENDORS.get(name.strip().lower()):
        return vendor
    raise DnarchiveError(f"There is no vendor {name!r}. Choose from {', '.join(VENDORS)}.")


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


def _twist_cost(oligos: int, length: int) -> Cost | None:
    largest = max(_TWIST_PRICES)
    column = next((nt for nt in _TWIST_PRICES[largest] if length <= nt), None)
    if column is None:
        return None

    def price(count: int) -> int:
        return next(prices[column] for size, prices in _TWIST_PRICES.items() if count <= size) if count else 0

    if oligos <= largest:
        return Cost(price(oligos), price(oligos), "USD", _TWIST_NOTE)
    full, rest = divmod(oligos, largest)
    note = f"{_TWIST_NOTE} They end at {largest:,} oligos, so more count as several pools; one pool may cost less."
    return Cost(price(largest) * oligos / largest, full * price(largest) + price(rest), "USD", note)
