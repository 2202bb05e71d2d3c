"""What a user may ask of a pool and of its trials. Nothing here is slow to import."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, get_args

from dnarchive.arguments import WrongKindError, check_fields, converts
from dnarchive.errors import DnarchiveError
from dnarchive.lab.channel import Channel
from dnarchive.lab.primers import DEFAULT_PRIMERS, Primers
from dnarchive.lab.stages import Pcr
from dnarchive.lab.synthesis import Synthesis
from dnarchive.lab.vendors import DEFAULT_VENDOR, estimate_cost

Paths = str | Path | Sequence[str | Path]
Size = Annotated[int, "bytes"]
GcRange = Annotated[tuple[float, float], "the least and the most, as fractions"]
NamePattern = Annotated[str, "a stored name, with wildcards"]
Passphrase = Annotated[str, "never shown"]
Scheduler = Annotated[str, "a Dask address, or local"]
SweptField = Annotated[str, "error, or a numeric field of a channel"]

MOST_POINTS = 1000  # of a sweep that is given by its step


@dataclass(frozen=True, kw_only=True)
class PoolSettings:
    density: float | None = None  # a floor on stored bits per payload base; None lets the planner choose
    length: int = 150  # of the payload
    primers: Primers = DEFAULT_PRIMERS
    avoid: Sequence[str] = ()  # IUPAC motifs, or names of restriction enzymes
    max_run: int = 4
    gc: GcRange = (0.40, 0.60)
    solid: bool = False  # pack the files together before they are compressed
    marker_period: int | None = None  # bases from one pair of half-markers to the next; None lets the planner choose
    oligos: int | None = None  # the most that the pool may have, in place of `density`
    budget: float | None = None  # the most that its synthesis may cost, in the vendor's currency, in place of those two
    vendor: str = DEFAULT_VENDOR  # whose prices `budget` goes by
    price_per_base: float | None = None  # a quote, in place of those

    def __post_init__(self) -> None:
        check_fields(self)
        given = [f"--{name}" for name in ("density", "oligos", "budget") if getattr(self, name) is not None]
        if len(given) > 1:
            raise DnarchiveError(f"{' and '.join(given)} each set the number of oligos. Give only one of them.")
        if self.oligos is not None and self.oligos < 1:
            raise DnarchiveError(f"--oligos is {self.oligos}. Give the most that the pool may have, such as 12000.")
        if self.budget is not None and not 0 < self.budget < math.inf:
            raise DnarchiveError(f"--budget is {self.budget:g}. Give the most that the pool may cost, such as 5000.")
        estimate_cost(self.vendor, 1, 100, self.price_per_base)  # refuses a bad vendor or price


@dataclass(frozen=True)
class Sweep:
    """Values for one numeric field of a channel, such as "depth", or of a stage, such as "storage.years".

    "error" is the total error rate, which keeps the channel's shares of the three kinds.
    """

    over: SweptField
    values: Sequence[float]

    def __post_init__(self) -> None:
        check_fields(self)

    def channels(self, base: Channel) -> list[Channel]:
        if not self.values:
            raise DnarchiveError("A sweep needs at least one value, and its `values` are empty.")
        if self.over == "depth" and base.sampling.read_once:
            raise DnarchiveError("A channel that reads each fragment once has no depth to sweep.")
        if self.over != "error":
            return [_with_field(base, self.over, value) for value in self.values]
        if not base.error_rate:
            raise DnarchiveError("A sweep over the error rate scales the channel's errors, and it has none.")
        return [_with_errors_times(base, rate / base.error_rate) for rate in self.values]


def _with_field(channel: Channel, name: str, value: float) -> Channel:
    stage, _, field = name.rpartition(".")
    if not stage:
        return channel.changed(**{field: value})
    if stage == "storage" and not channel.storage:
        raise DnarchiveError(f"A sweep over {name} needs a channel with a storage. Give --storage.")
    if name == "pcr.cycles" and not (channel.pcr and channel.pcr.error_rate):
        raise DnarchiveError(
            f"A sweep over {name} needs a PCR that makes errors, as --synthesis electrochemical has. This has none."
        )
    own: Any = getattr(channel, stage) or {"synthesis": Synthesis, "pcr": Pcr}[stage]()
    return channel.changed(**{stage: replace(own, **{field: value})})


def _numeric_fields(kind: Any) -> tuple[str, ...]:
    """Of a dataclass, and after a dot those of the dataclasses in it."""
    names = []
    for field in fields(kind):
        own = get_args(field.type)[0] if isinstance(field.type, UnionType) else field.type  # without its None
        if own in (int, float):
            names.append(field.name)
        elif is_dataclass(own):
            names += [f"{field.name}.{name}" for name in _numeric_fields(own)]
    return tuple(names)


@converts('the name of a numeric field of a channel, such as "depth"')
def _as_swept_field(given: str) -> SweptField:
    names = dict.fromkeys(("depth", "error", *_numeric_fields(Channel)))
    if (name := given.strip().lower().replace("-", "_")) not in names:
        raise DnarchiveError(f"A channel has no numeric field {given!r} to sweep. Choose from {', '.join(names)}.")
    return name


def _with_errors_times(channel: Channel, factor: float) -> Channel:
    def scaled(stage: Channel | Synthesis) -> dict[str, Any]:
        return {kind: getattr(stage, kind) * factor for kind in ("substitution", "insertion", "deletion")}

    synthesis = channel.synthesis and replace(channel.synthesis, **scaled(channel.synthesis))
    pcr = channel.pcr and replace(channel.pcr, error_rate=channel.pcr.error_rate * factor)
    return channel.changed(**scaled(channel), synthesis=synthesis, pcr=pcr)


@converts('a dnarchive.Sweep, or a string such as "depth=2,3,5"')
def parse_sweep(text: str) -> Sweep:
    over, _, listed = text.partition("=")
    try:
        if ":" in listed:
            start, stop, step = map(float, listed.split(":"))
            count = math.floor((stop - start) / step + 1e-9) + 1
            values = [round(start + n * step, 10) for n in range(count)] if count <= MOST_POINTS else []
        else:
            values = [float(value) for value in listed.split(",")]
    except (ValueError, ArithmeticError):
        values = []
    if not values:
        raise DnarchiveError(f"--sweep {text} is not understood. Write depth=2,3,5 or error=0.02:0.10:0.02.")
    return Sweep(_as_swept_field(over), values)


@converts('a range such as (0.45, 0.55) or "45-55"')
def parse_gc(given: str | tuple[float, float]) -> GcRange:
    """Percentages or fractions."""
    if isinstance(given, str):
        if not (match := re.fullmatch(r"(\d*\.?\d+)%?\s*[-–,:]\s*(\d*\.?\d+)%?", given.strip())):
            raise DnarchiveError(f"--gc {given} is not a range. Write it as 45-55.")
        given = float(match[1]), float(match[2])
    low, high = given
    return (low / 100, high / 100) if high > 1 else (low, high)


@converts('a number of bytes, or a string such as "5MB"')
def parse_size(given: str | float) -> Size:
    return size_of_option(given, "--size")


def size_of_option(given: str | float, option: str) -> int:
    if isinstance(given, str):
        if not (match := re.fullmatch(r"(\d*\.?\d+)\s*(?:([kmgt])(i)?)?b?", given.strip().lower())):
            raise DnarchiveError(f"{option} {given} is not a size. Write it as 5MB, 300kB or 1024.")
        given = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    if not 0 <= given < math.inf:
        raise DnarchiveError(f"{option} is {given}. Give a finite number from 0 up.")
    return round(given)


@converts('a name or a pattern such as "*.jpg"')
def _as_name_pattern(given: str | Path) -> NamePattern:
    """A path is written as stored names are, with forward slashes."""
    return given.as_posix() if isinstance(given, Path) else given


@converts("a string")
def _as_passphrase(given: Any) -> Passphrase:
    """A refusal does not show the value."""
    if not isinstance(given, str):
        raise DnarchiveError(f"It is of the type {type(given).__name__}. Give a string.")
    return given


@converts('a Dask address or cluster, or "local"')
def _as_scheduler(given: Any) -> Scheduler:
    if not isinstance(address := getattr(given, "scheduler_address", given), str):
        raise WrongKindError(given)
    return address


def path_list(paths: Paths) -> list[str | Path]:
    return [paths] if isinstance(paths, str | Path) else list(paths)
