"""What a user may ask of a pool and of its trials. Nothing here is slow to import."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from dnarchive.codes.checked_numbers import use_plain_numbers
from dnarchive.errors import DnarchiveError
from dnarchive.lab.channel import Channel
from dnarchive.lab.primers import DEFAULT_PRIMERS, Primers
from dnarchive.lab.synthesis import Synthesis

Paths = str | Path | Sequence[str | Path]


@dataclass(frozen=True, kw_only=True)
class PoolSettings:
    density: float | None = None  # a floor on stored bits per payload base; None lets the planner choose
    length: int = 150  # of the payload
    primers: Primers = DEFAULT_PRIMERS
    avoid: Sequence[str] = ()  # IUPAC motifs, or names of restriction enzymes
    max_run: int = 4
    gc: tuple[float, float] = (0.40, 0.60)
    solid: bool = False  # pack the files together before they are compressed
    marker_period: int | None = None  # bases from one pair of half-markers to the next; None lets the planner choose

    def __post_init__(self) -> None:
        use_plain_numbers(self)


@dataclass(frozen=True)
class Sweep:
    """Depths, or total error rates. An error rate keeps the channel's shares of the three kinds."""

    over: Literal["depth", "error"]
    values: Sequence[float]

    def channels(self, base: Channel) -> list[Channel]:
        if self.over not in ("depth", "error") or not self.values:
            raise DnarchiveError("A sweep is over depth or error, and needs at least one value.")
        if self.over == "depth" and base.sampling.read_once:
            raise DnarchiveError("A channel that reads each fragment once has no depth to sweep.")
        if self.over == "depth":
            return [base.changed(depth=depth) for depth in self.values]
        if not base.error_rate:
            raise DnarchiveError("A sweep over the error rate scales the channel's errors, and it has none.")
        return [_with_errors_times(base, rate / base.error_rate) for rate in self.values]


def _with_errors_times(channel: Channel, factor: float) -> Channel:
    def scaled(stage: Channel | Synthesis) -> dict[str, Any]:
        return {kind: getattr(stage, kind) * factor for kind in ("substitution", "insertion", "deletion")}

    synthesis = channel.synthesis and replace(channel.synthesis, **scaled(channel.synthesis))
    pcr = channel.pcr and replace(channel.pcr, error_rate=channel.pcr.error_rate * factor)
    return channel.changed(**scaled(channel), synthesis=synthesis, pcr=pcr)


def path_list(paths: Paths) -> list[str | Path]:
    return [paths] if isinstance(paths, str | Path) else list(paths)
