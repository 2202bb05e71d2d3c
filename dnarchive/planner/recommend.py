"""The pools that are worth comparing with the one that was asked for, and the one to order."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from dnarchive.errors import DnarchiveError
from dnarchive.format.descriptor import MAX_OLIGOS
from dnarchive.format.profile import LENGTHS
from dnarchive.lab.chain import is_broken
from dnarchive.lab.vendors import FULL_TIER, Cost, money
from dnarchive.planner.budget import Request
from dnarchive.planner.choose import PoolDesign, is_safe, smallest_safe

OTHER_DENSITIES = (0.7, 1.0, 1.3, 1.5)
OTHER_LENGTHS = (250,)
LENGTHS_IF_BROKEN = (80, 110, 150, 200, 250, 300)  # broken strands make the length matter, so more are compared
SAME_SIZE = 0.04  # a pool whose oligos differ less than this from an earlier one's is left out
NEAR_A_TIER = 0.85  # of a pool's oligos; a tier of more is shown even if the files have no safe margin in it
AS_STURDY = 0.9  # of the first pool's tolerance, for another to stand in for it
WORTH_ANOTHER_LENGTH = 0.85  # of the cost, or its inverse of the tolerance. A length also changes the reads to order.


@dataclass(frozen=True)
class Candidate:
    request: Request
    design: PoolDesign

    @staticmethod
    def of(request: Request) -> "Candidate":
        return Candidate(request, request.design())

    @cached_property
    def cost(self) -> Cost | None:
        return self.request.prices.cost(self.design.oligos, self.request.oligo_length)

    @cached_property
    def is_safe(self) -> bool:
        return is_safe(self.design, self.request.channel)

    @cached_property
    def tier(self) -> int | None:
        """The most oligos for its price, if the vendor prices by tiers."""
        prices, length = self.request.prices, self.request.oligo_length
        return prices.oligos_for(self.cost.high, length, MAX_OLIGOS) if self.cost and prices.has_tiers else None

    @property
    def fills_tier(self) -> bool:
        return self.tier is not None and self.design.oligos >= FULL_TIER * self.tier


class Shortlist(NamedTuple):
    candidates: list[Candidate]  # the first is what was asked for
    lengths: list[Candidate]  # it, and those that differ from it only in their length
    recommended: Candidate
    reason: str  # a clause


def shortlist(request: Request) -> Shortlist:
    first = Candidate.of(request)
    asked = [first, *([Candidate.of(replace(request, period=None))] if request.period else [])]
    lengths = _made([replace(request, length=length) for length in _other_lengths(request)])
    densities = _made([request.sized(density) for density in OTHER_DENSITIES])
    others = lengths + densities if request.is_limited else densities + lengths
    fitted = [] if first.is_safe else _smallest_safe(request)
    if request.is_limited:
        best, reason = _within_the_limit(first, lengths, fitted)
    else:
        below = _in_the_tier_below(first)
        cheapest = _cheapest(first, fitted + below + others)
        filled = _filled(cheapest)
        best = max([cheapest, *filled], key=lambda one: (one.is_safe, one.design.tolerance))
        fitted += [*_filled(first), *below, *filled]
        reason = _why(best, first)

    listed = list(asked)
    for one in fitted:
        listed += [one] * all(one.design != other.design for other in listed)
    for one in others:
        listed += [one] * (one is best or not any(_are_alike(one, other) for other in listed) or one in lengths)
    return Shortlist(listed, [first, *lengths], next(one for one in listed if one.design == best.design), reason)


def _other_lengths(request: Request) -> list[int]:
    lengths: Sequence[int] = OTHER_LENGTHS
    if request.channel and is_broken(request.channel):
        lengths = LENGTHS_IF_BROKEN
    elif request.budget and (longest := request.prices.longest_for_each_price()):
        lengths = [whole - request.oligo_length + request.length for whole in longest]
    return [length for length in lengths if length != request.length and length in LENGTHS]


def _made(requests: Sequence[Request]) -> list[Candidate]:
    """A pool that cannot be made is not offered."""
    made = []
    for request in requests:
        with suppress(DnarchiveError):
            made.append(Candidate.of(request))
    return made


def _are_alike(one: Candidate, other: Candidate) -> bool:
    return one.request.length == other.request.length and abs(one.design.oligos / other.design.oligos - 1) <= SAME_SIZE


def _smallest_safe(request: Request) -> list[Candidate]:
    """What `archive` writes if it is given no size, or within a limit the least that is safe."""
    if request.is_limited and request.channel is None:
        with suppress(DnarchiveError):
            least = smallest_safe(request.sizes, request.length, None, request.constraints, request.period).oligos
            sizes = (least + step * (1 + least // 200) for step in range(4))
            return [one for one in _made([request.sized(oligos=oligos) for oligos in sizes]) if one.is_safe][:1]
    return [one for one in _made([request.sized()]) if one.is_safe]


def _in_the_tier_below(first: Candidate) -> list[Candidate]:
    tier = first.request.prices.tier_below(first.design.oligos) if first.cost else None
    made = _made([first.request.sized(oligos=tier)]) if tier else []
    return [one for one in made if one.is_safe or one.design.oligos >= NEAR_A_TIER * first.design.oligos]


def _filled(one: Candidate) -> list[Candidate]:
    made = _made([one.request.sized(oligos=one.tier)]) if one.tier and not one.fills_tier else []
    return [fuller for fuller in made if fuller.design.oligos > one.design.oligos]


def _cheapest(first: Candidate, others: Sequence[Candidate]) -> Candidate:
    """Of those that are safe. A density, or the default pool's, is a wish for about so much protection."""
    is_wish = first.is_safe and (first.request.density is not None or first.request.channel is None)

    def price(one: Candidate) -> float:
        bases = one.design.oligos * one.request.oligo_length
        amount = one.cost.high if one.cost else bases
        return amount if one.request.length == first.request.length else amount / WORTH_ANOTHER_LENGTH

    fit = [
        one
        for one in (first, *others)
        if one.is_safe
        and (one.cost or not first.cost)
        and (one.design.tolerance >= AS_STURDY * first.design.tolerance or not is_wish)
    ]
    return min([one for one in fit if one.cost] or fit, key=price, default=first)


def _within_the_limit(
    first: Candidate, lengths: Sequence[Candidate], safe: Sequence[Candidate]
) -> tuple[Candidate, str]:
    def sturdiness(one: Candidate) -> float:
        return one.design.tolerance * (1 if one is first else WORTH_ANOTHER_LENGTH)

    limit = "the budget" if first.request.budget else f"{first.request.oligos:,} oligos"
    if rivals := [one for one in (first, *lengths) if one.is_safe and (first.request.budget or one is first)]:
        best = max(rivals, key=sturdiness)
        return best, f"it is the sturdiest pool {'of this length ' * (best is first)}within {limit}"
    if safe and safe[0].design.oligos > first.design.oligos:
        return safe[0], f"it is the smallest pool with a safe margin, which choice 1, within {limit}, lacks"
    return first, f"it is the sturdiest of this length within {limit}, though it has no safe margin"


def _why(best: Candidate, first: Candidate) -> str:
    if not best.is_safe:
        return "it is what you asked for, though no pool here has a safe margin"
    if not first.is_safe:
        return "it has a safe margin, which choice 1 lacks"
    if not (best.cost and first.cost):
        return "it is safe, and " + ("no other is clearly better" if best is first else "has fewer bases to pay for")
    size = f"fills the tier of {best.tier:,} oligos" if best.fills_tier else "is safe"
    if saved := round(first.cost.high - best.cost.high):
        return f"it {size}{', is safe,' * best.fills_tier} and saves up to {money(saved, best.cost.currency)}"
    if best.design != first.design or best.fills_tier:
        return f"it {size} and is the sturdiest here for {money(best.cost.high, best.cost.currency)}"
    return "it is safe, and no pool as sturdy costs much less"
