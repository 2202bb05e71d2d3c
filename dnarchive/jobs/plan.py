"""The plan job: a few pools side by side, before anything is written or paid for."""

from contextlib import suppress
from dataclasses import dataclass

from dnarchive.errors import DnarchiveError
from dnarchive.files.gather import pack
from dnarchive.jobs.archive import constraints_of, sizes_of
from dnarchive.jobs.settings import Paths, PoolSettings, path_list
from dnarchive.lab.channel import Channel
from dnarchive.lab.vendors import Cost, estimate_cost
from dnarchive.planner.choose import Design, Sizes, design_pool
from dnarchive.planner.forecast import Forecast, forecasts
from dnarchive.progress import SILENT, Progress

FRAME_BYTES = 120  # what the container adds to one file with a short name
ALTERNATIVES = ((0.7, None), (1.0, None), (1.3, None), (1.5, None), (None, 250))  # density and length
SAME_SIZE = 0.04  # a choice whose oligos differ less than this from an earlier one's is left out


@dataclass(frozen=True)
class Choice:
    density_option: float | None  # what to give `archive`
    length: int
    oligo_length: int  # with the primers
    oligos: int
    density: float
    loss_survived: float
    forecasts: tuple[Forecast, ...]
    cost: Cost | None  # of synthesis


@dataclass(frozen=True)
class PlanResult:
    input_bytes: int
    stored_bytes: int
    vendor: str
    choices: tuple[Choice, ...]  # the first is what `archive` writes with these settings


def plan(
    paths: Paths | None = None,
    settings: PoolSettings | None = None,
    channel: Channel | None = None,
    *,
    size: int | None = None,
    vendor: str = "twist",
    price_per_base: float | None = None,
    progress: Progress = SILENT,
) -> PlanResult:
    """Plan for `paths`, or for one file of `size` bytes that does not compress."""
    settings = settings or PoolSettings()
    if bool(paths) == (size is not None) or (size or 0) < 0:
        raise DnarchiveError("Give either files and folders or a --size, such as 5MB.")
    constraints = constraints_of(settings, progress)
    sizes = (
        sizes_of(pack(path_list(paths), progress)) if paths else Sizes((size or 0) + FRAME_BYTES, size or 0, size or 0)
    )

    def choice(density: float | None, length: int) -> Choice:
        design: Design = design_pool(sizes, length, density, channel, constraints)
        whole = length + len(constraints.left + constraints.right)
        return Choice(
            density,
            length,
            whole,
            design.oligos,
            design.density(sizes.stored),
            design.loss_survived,
            forecasts(design, channel),
            estimate_cost(vendor, design.oligos, whole, price_per_base),
        )

    choices = [choice(settings.density, settings.length)]
    for density, length in ALTERNATIVES:
        with suppress(DnarchiveError):  # an alternative that cannot be made is not offered
            other = choice(density or settings.density, length or settings.length)
            if all(one.length != other.length or abs(other.oligos / one.oligos - 1) > SAME_SIZE for one in choices):
                choices.append(other)
    return PlanResult(sizes.input, sizes.stored, vendor, tuple(choices))
