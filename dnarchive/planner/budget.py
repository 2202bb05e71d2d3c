"""Fit a pool to a number of oligos or to an amount of money, or say by how much the files miss it."""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, replace

from dnarchive.errors import DnarchiveError
from dnarchive.format.constraints import Constraints
from dnarchive.format.descriptor import MAX_OLIGOS
from dnarchive.lab.channel import Channel
from dnarchive.lab.vendors import Prices, find_vendor, money
from dnarchive.planner.choose import PoolDesign, Sizes, check_length, design_pool, design_within, is_safe, smallest_safe


@dataclass(frozen=True)
class Request:
    """All that decides a pool's design. At most one of `density`, `oligos` and `budget` is set."""

    sizes: Sizes
    channel: Channel | None
    constraints: Constraints
    prices: Prices
    length: int
    period: int | None
    density: float | None = None
    oligos: int | None = None
    budget: float | None = None

    @property
    def oligo_length(self) -> int:
        return self.length + len(self.constraints.left + self.constraints.right)

    @property
    def archives(self) -> int:
        return 1

    @property
    def is_limited(self) -> bool:
        return self.oligos is not None or self.budget is not None

    def sized(self, density: float | None = None, oligos: int | None = None) -> "Request":
        return replace(self, density=density, oligos=oligos, budget=None)

    def most_oligos(self) -> int | None:
        if self.budget is None:
            return self.oligos
        check_length(self.length)
        if (oligos := self.prices.oligos_for(self.budget, self.oligo_length, MAX_OLIGOS)) is None:
            firm = find_vendor(self.prices.vendor)
            is_made = firm.shortest <= self.oligo_length <= firm.longest
            raise DnarchiveError(
                f"--budget needs a price, and we know none for oligos of {self.oligo_length} nt from {firm.title}. "
                + ("Give --price-per-base, or --oligos." if is_made else f"It makes up to {firm.longest} nt.")
            )
        return oligos

    def design(self) -> PoolDesign:
        if (most := self.most_oligos()) is None:
            return design_pool(self.sizes, self.length, self.density, self.channel, self.constraints, self.period)
        if design := self.within(most):
            return design
        raise DnarchiveError(self._miss(most))

    def within(self, oligos: int) -> PoolDesign | None:
        return design_within(self.sizes, self.length, oligos, self.channel, self.constraints, self.period)

    def smallest_safe(self) -> PoolDesign:
        return smallest_safe(self.sizes, self.length, self.channel, self.constraints, self.period)

    def safe_pool(self) -> str:
        """A sentence on what the smallest would take. Empty if there is none, or if it is within the limit."""
        with suppress(DnarchiveError):
            oligos = self.smallest_safe().oligos
            if oligos > (self.most_oligos() or 0):
                return f"With a safe margin, a pool of this length takes {self._beyond_the_limit(oligos)}."
        return ""

    def _miss(self, most: int) -> str:
        def fits(oligos: int) -> bool:
            return self.within(oligos) is not None

        enough = max(2 * most, 16 * self.sizes.container // self.length, 400 * self.archives)
        if not fits(enough):
            return "No pool holds these files with these settings. Give another --length or --marker-period."
        least = most + 1 + bisect_left(range(most + 1, enough), True, key=fits)
        bought = f"buys {most:,} oligos" if most else "is below the price of the smallest order"
        room = self._safe_room(most)
        cut = f", or store at most {room:,} bytes after compression, in place of {self.sizes.stored:,}" * (room > 0)
        sentences = [
            "The files do not fit.",
            f"The budget {bought}." * bool(self.budget),
            f"With hardly any protection they take {self._beyond_the_limit(least)}.",
            self.safe_pool(),
            f"Raise --{'budget' if self.budget else 'oligos'}{cut}.",
        ]
        return " ".join(filter(None, sentences))

    def _safe_room(self, oligos: int) -> int:
        """The stored bytes that so many oligos hold with a safe margin, beside a manifest like this one."""

        def is_too_much(stored: int) -> bool:
            sizes = Sizes(self.sizes.container - self.sizes.stored + stored, stored, stored)
            design = replace(self, sizes=sizes).within(oligos)
            return not (design and is_safe(design, self.channel))

        most = min(self.sizes.stored, oligos * self.length // 4)
        amounts = range(0, most, 10 ** max(0, len(str(most)) - 3))
        enough = bisect_left(amounts, True, key=is_too_much)
        return amounts[enough - 1] if enough else 0

    def _beyond_the_limit(self, oligos: int) -> str:
        if self.budget and (cost := self.prices.cost(oligos, self.oligo_length)):
            price, over = (money(amount, cost.currency) for amount in (cost.high, max(1, cost.high - self.budget)))
            return f"{oligos:,} oligos, for up to {price}, which is {over} over"
        most = self.oligos or 1
        return f"{oligos:,} oligos, which is {oligos - most:,} ({oligos / most - 1:.1%}) over"
