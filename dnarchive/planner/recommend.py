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
from dnarchive.planner.choose import PoolDesign, is_safe

OTHER_DENSITIES = (0.7, 1.0, 1.3, 1.5)
OTHER_LENGTHS = (250,)
LENGTHS_IF_BROKEN = (80, 110, 150, 200, 250, 300)  # broken strands make the length matter, so more are compared
SAME_SIZE = 0.04  # a pool whose oligos differ less than this from an earlier one's is left out
NEAR_A_TIER = 0.85  # of a pool's oligos; a tier of more is shown even if the files have no safe margin in it
AS_STURDY = 0.9  # of the first pool's tolerance, for another to stand in for it
WORTH_A_CHANGE = 0.85  # of the cost, for another length, which also changes the reads to order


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


def shortlist(first: Candidate, keeps_length: bool) -> Shortlist:
    """With `keeps_length`, other lengths are shown but not recommended."""
    request = first.request
    asked = [first, *([Candidate.of(replace(request, period=None))] if request.period else [])]
    lengths = _made([replace(request, length=length) for length in _other_lengths(request)])
    densities = _made([request.sized(density) for density in OTHER_DENSITIES])
    fitted, rivals = [] if first.is_safe else _smallest_safe(request), [] if keeps_length else lengths
    if request.is_limited:
        others = lengths + densities
        fitted = [fuller for one in fitted if request.budget for fuller in _filled(one)] or fitted
        best, reason = _within_the_limit(first, rivals if request.budget else [], fitted)
    else:
        others, below = densities + lengths, _in_the_tier_below(first, keeps_length)
        cheapest = _cheapest(first, fitted + below + densities + rivals)
        filled = _filled(cheapest)
        best = max([cheapest, *filled], key=lambda one: (one.is_safe, one.design.tolerance))
        fitted += [*_filled(first), *below, *filled]
        reason = _why(best, first)

    listed = list(asked)
    for one in fitted:
        listed += [one] * all(one.design != other.design for other in listed)
    for one in others:
        listed += [one] * (one is best or one in lengths or not any(_are_alike(one, other) for other in listed))
    best = next(one for one in listed if one.design == best.design)
    thrifty = _safe_for_less(best, listed)
    if thrifty and thrifty.cost and best.cost:
        saved = money(best.cost.high - thrifty.cost.high, best.cost.currency)
        reason += f", though choice {listed.index(thrifty) + 1} is safe too and saves up to {saved}"
    return Shortlist(listed, [first, *lengths], best, reason)


def _other_lengths(request: Request) -> list[int]:
    lengths: Sequence[int] = OTHER_LENGTHS
    if request.channel and is_broken(request.channel):
        lengths = LENGTHS_IF_BROKEN
    elif request.budget and request.prices.has_tiers:
        lengths = _lengths_by_price(request)
    return [length for length in lengths if length != request.length and length in LENGTHS]


def _lengths_by_price(request: Request) -> list[int]:
    """The longest payload at each of the vendor's prices."""
    return [whole - request.oligo_length + request.length for whole in request.prices.longest_for_each_price()]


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
            least = request.smallest_safe().oligos
            sizes = (least + step * (1 + least // 200) for step in range(4))
            return [one for one in _made([request.sized(oligos=oligos) for oligos in sizes]) if one.is_safe][:1]
    return [one for one in _made([request.sized()]) if one.is_safe]


def _in_the_tier_below(first: Candidate, keeps_length: bool) -> list[Candidate]:
    """If the files have no safe margin there, a payload that is as long as the same price allows may give them one."""
    request = first.request
    if not (first.cost and (tier := request.prices.tier_below(first.design.oligos))):
        return []
    made = _made([request.sized(oligos=tier)])
    longer = min(length for length in _lengths_by_price(request) if length >= request.length)
    if not (keeps_length or any(one.is_safe for one in made)) and longer in LENGTHS:
        made += [one for one in _made([replace(request, length=longer).sized(oligos=tier)]) if one.is_safe]
    return [one for one in made if one.is_safe or one.design.oligos >= NEAR_A_TIER * first.design.oligos]


def _safe_for_less(best: Candidate, listed: Sequence[Candidate]) -> Candidate | None:
    """The sturdiest at the least price, if that is much less."""
    prices = {one.cost.high: one for one in sorted(listed, key=_tolerance) if one.cost and one.is_safe}
    return prices[min(prices)] if best.cost and prices and min(prices) < WORTH_A_CHANGE * best.cost.high else None


def _tolerance(one: Candidate) -> float:
    return one.design.tolerance


def _filled(one: Candidate) -> list[Candidate]:
    made = _made([one.request.sized(oligos=one.tier)]) if one.tier and not one.fills_tier else []
    return [fuller for fuller in made if fuller.design.oligos > one.design.oligos]


def _cheapest(first: Candidate, others: Sequence[Candidate]) -> Candidate:
    """Of those that are safe. A density is a wish for about so much protection, and so is the default pool's,
    unless a whole tier is at stake.
    """
    request = first.request
    is_wish = first.is_safe and (request.density is not None or not (request.channel or request.prices.has_tiers))

    def price(one: Candidate) -> float:
        amount = one.cost.high if one.cost and first.cost else one.design.oligos * one.request.oligo_length
        return amount if one.request.length == first.request.length else amount / WORTH_A_CHANGE

    fit = [
        one
        for one in (first, *others)
        if one.is_safe
        and (one.cost or not first.cost)
        and (one.design.tolerance >= AS_STURDY * first.design.tolerance or not is_wish)
    ]
    return min(fit, key=price, default=first)


def _within_the_limit(
    first: Candidate, rivals: Sequence[Candidate], safe: Sequence[Candidate]
) -> tuple[Candidate, str]:
    def sturdiness(one: Candidate) -> float:
        is_dearer = one.cost and first.cost and one.cost.high > first.cost.high * (2 - FULL_TIER)
        return one.design.tolerance * (WORTH_A_CHANGE if is_dearer else 1)

    request = first.request
    limit = "the budget" if request.budget else f"{request.oligos:,} oligos"
    if sound := [one for one in (first, *rivals) if one.is_safe]:
        best = max(sound, key=sturdiness)
        if best is not max(sound, key=_tolerance):
            return best, f"the dearer pools within {limit} are hardly sturdier"
        kept = " and ".join(["length"] * (not rivals) + ["marker period"] * bool(request.period))
        return best, f"it is the sturdiest pool {f'of this {kept}' if kept else 'here'} within {limit}"
    if safe and safe[0].design.oligos > first.design.oligos:
        over = f"{safe[0].design.oligos - (request.oligos or 0):,} oligos over"
        if request.budget and (cost := safe[0].cost):
            over = f"up to {money(cost.high - request.budget, cost.currency)} over the budget"
        return safe[0], f"it is {over}, but it has a safe margin, which choice 1 lacks"
    return first, f"no pool of this length within {limit} is sturdier, but it has no safe margin"


def _why(best: Candidate, first: Candidate) -> str:
    if not best.is_safe:
        return "it is what you asked for, but no pool here has a safe margin"
    if not first.is_safe:
        return "it has a safe margin, which choice 1 lacks"
    if not (best.cost and first.cost):
        return "it is safe, and " + ("we know no price to compare it by" if best is first else "has fewer bases")
    size, price = "is safe", money(best.cost.high, best.cost.currency)
    if best.fills_tier:
        is_one = best.request.prices.is_one_tier(best.design.oligos)
        size = f"fills the tier of {best.tier:,} oligos" if is_one else "fills the tiers of several pools"
    if saved := round(first.cost.high - best.cost.high):
        return f"it {size}{', is safe,' * best.fills_tier} and saves up to {money(saved, best.cost.currency)}"
    if best.design != first.design or best.fills_tier:
        return f"it {size} and is the sturdiest of its length for {price}"
    return "it is safe, and no pool as sturdy costs much less"
