"""Design the archives of a collection as one pool, which has one price and is read in one run."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from dnarchive.errors import DnarchiveError
from dnarchive.format.descriptor import MAX_OLIGOS, Descriptor, storable
from dnarchive.planner.budget import Request
from dnarchive.planner.choose import PoolDesign, Sizes

ALIKE = 0.03  # an archive that is so much smaller than another takes its design, less the rows that it does not fill
MOST_FITTINGS = 6


@dataclass(frozen=True)
class SharedDesign(PoolDesign):
    """Its own layout is that of the archive which stands the least."""

    parts: tuple[PoolDesign, ...] = ()  # of each archive
    models: tuple[PoolDesign, ...] = ()  # for each of those, the design that it was made from

    @property
    def oligos(self) -> int:
        return sum(part.oligos for part in self.parts)

    @property
    def archives(self) -> int:
        return len(self.parts)

    @property
    def layouts(self) -> tuple[Descriptor, ...]:
        return tuple(dict.fromkeys(model.layout for model in self.models))


@dataclass(frozen=True)
class SharedRequest(Request):
    """A density is each archive's. A number of oligos or a budget is shared out by what each needs to be safe."""

    parts: tuple[Sizes, ...] = ()  # the index's come last

    @staticmethod
    def of(whole: Request, parts: tuple[Sizes, ...]) -> "SharedRequest":
        """`whole` has the sizes of all the files."""
        return SharedRequest(**vars(whole), parts=parts)

    @property
    def archives(self) -> int:
        return len(self.parts)

    def for_one(self, sizes: Sizes) -> Request:
        """With no limit."""
        return Request(sizes, self.channel, self.constraints, self.prices, self.length, self.period, self.density)

    def design(self) -> PoolDesign:
        design = super().design() if self.is_limited else self._joined(self._unlimited)
        assert design
        if design.oligos > MAX_OLIGOS:
            raise DnarchiveError(f"This takes more than {MAX_OLIGOS:,} oligos, the limit for a tube. Archive less.")
        return design

    def smallest_safe(self) -> PoolDesign:
        design = self._joined(lambda sizes: _smallest_safe(self.for_one(sizes).sized()))
        assert design
        return design

    def within(self, oligos: int) -> PoolDesign | None:
        """Rounding leaves a few oligos over or to spare, so the shares are fitted again."""
        needs = {sizes: self._need(sizes) for sizes in set(self._models)}
        total = sum(needs[model] * own.container / model.container for own, model in self._pairs)
        best, aim = None, oligos
        for _ in range(MOST_FITTINGS):
            factor = aim / total
            design = self._joined(lambda sizes: _within(self.for_one(sizes), int(factor * needs[sizes])))  # noqa: B023
            if design is None or (best and design.oligos <= best.oligos):
                break
            best = design if design.oligos <= oligos else best
            aim += oligos - design.oligos - (design.oligos > oligos) * (1 + oligos // 1000)
            if best and best.oligos >= 0.997 * oligos:
                break
        return best

    def _safe_room(self, oligos: int) -> int:
        return 0  # it depends on which files are left out

    def _need(self, sizes: Sizes) -> float:
        with suppress(DnarchiveError):
            return _smallest_safe(self.for_one(sizes).sized()).oligos
        return sizes.container + 1000  # no pool is safe

    def _unlimited(self, sizes: Sizes) -> PoolDesign:
        """An archive that is too small for the density gets the usual pool. The index is never the weaker for it."""
        request, designs = self.for_one(sizes), []
        try:
            designs.append(_design(request))
        except DnarchiveError:
            if self.density is None or sizes == max(self.parts[:-1], key=lambda one: one.container):
                raise
        if self.density is not None and (not designs or sizes == self.parts[-1]):
            with suppress(DnarchiveError) if designs else nullcontext():
                designs.append(_design(request.sized()))
        return max(designs, key=lambda design: design.oligos)

    @property
    def _models(self) -> tuple[Sizes, ...]:
        return _models_of(self.parts)

    @property
    def _pairs(self) -> Iterator[tuple[Sizes, Sizes]]:
        return zip(self.parts, self._models, strict=True)

    def _joined(self, design_for: Callable[[Sizes], PoolDesign | None]) -> SharedDesign | None:
        designs = {}
        for sizes in dict.fromkeys(self._models):
            if (design := design_for(sizes)) is None:
                return None
            designs[sizes] = design
        parts = tuple(_cut_down(designs[model], own) for own, model in self._pairs)
        weakest = min(designs.values(), key=lambda one: one.tolerance)
        own = weakest.layout, weakest.descriptors, weakest.tolerance, weakest.flanks
        return SharedDesign(*own, parts, tuple(designs[model] for model in self._models))


@lru_cache(maxsize=4)
def _models_of(parts: tuple[Sizes, ...]) -> tuple[Sizes, ...]:
    """For each, the sizes that its design is made for. Designing hundreds one by one would take a minute."""
    models: dict[Sizes, Sizes] = {}
    model = Sizes(0, 0, 0)
    for own in sorted(set(parts[:-1]), key=lambda one: (-one.container, -one.stored, -one.input)):
        gap = max(abs(model.container - own.container), abs(model.stored - own.stored))
        model = models[own] = model if gap <= ALIKE * model.container else own
    return *(models[own] for own in parts[:-1]), parts[-1]


def _cut_down(model: PoolDesign, sizes: Sizes) -> PoolDesign:
    layout = model.layout
    data = storable(-(-sizes.container // (2 * layout.columns)), round_up=True)
    parity = min(storable(-(-layout.parity_oligos * data // layout.data_oligos), round_up=True), layout.parity_oligos)
    return replace(model, layout=replace(layout, data_oligos=data, parity_oligos=parity))


_design = lru_cache(maxsize=4096)(Request.design)
_smallest_safe = lru_cache(maxsize=4096)(Request.smallest_safe)
_within = lru_cache(maxsize=4096)(Request.within)
