"""The options that describe a channel, shared by every command that takes one."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from dnarchive.lab.channel import PRESETS, is_channel_file, make_channel
from dnarchive.lab.stages import Library
from dnarchive.lab.storage import MEDIA, ROOM_CELSIUS
from dnarchive.lab.synthesis import SYNTHESES


class PresetOrFile(click.Choice):
    def __init__(self) -> None:
        super().__init__(list(PRESETS), case_sensitive=False)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if is_channel_file(value) else super().convert(value, param, ctx)


_SETTINGS = (
    *("preset", "substitution", "insertion", "deletion", "dropout", "depth", "spread", "fixed_depth", "breakage"),
    *("synthesis", "copies", "years", "storage", "celsius", "library"),
)
_OPTIONS = (
    click.option(
        "--channel",
        "preset",
        type=PresetOrFile(),
        metavar="PRESET|FILE",
        help=f"A sequencer or a test case: {', '.join(PRESETS)}. Or a file from `inspect --save-channel`. "
        "The options below change it.",
    ),
    click.option("--sub", "substitution", type=float, metavar="P", help="Substitutions per base: 0.02 is 2%."),
    click.option("--ins", "insertion", type=float, metavar="P", help="Insertions per base."),
    click.option("--del", "deletion", type=float, metavar="P", help="Deletions per base."),
    click.option("--dropout", type=float, metavar="P", help="Share of the oligos that are lost outright."),
    click.option(
        "--depth",
        type=float,
        metavar="X",
        help="Mean reads per oligo. With --years, give 30 or more.  [default: 10, or the preset's]",
    ),
    click.option(
        "--spread",
        type=float,
        metavar="CV",
        help="How unevenly common the oligos are: standard deviation / mean. With 0, all are equally common.",
    ),
    click.option("--fixed-depth", is_flag=True, help="Exactly --depth reads of each oligo that is not lost."),
    click.option("--breakage", type=float, metavar="P", help="Breaks per base of each strand: 0.02 is one in 50."),
    click.option(
        "--synthesis",
        type=click.Choice(list(SYNTHESES), case_sensitive=False),
        metavar="KIND",
        help="How the pool is made: deposition (Twist, Agilent), electrochemical (GenScript) or photolithography.",
    ),
    click.option("--copies", type=float, metavar="X", help="Mean molecules of each oligo in the sample that is read."),
    click.option("--years", type=float, metavar="N", help="How long the pool is kept before it is read."),
    click.option(
        "--storage",
        type=click.Choice(list(MEDIA), case_sensitive=False),
        metavar="NAME",
        help="How it is kept: solution (in water or buffer), dried (in air), silica (sealed in particles) "
        "or capsule (sealed in steel).",
    ),
    click.option("--celsius", type=float, metavar="T", help=f"How warm it is kept.  [default: {ROOM_CELSIUS:g}]"),
    click.option(
        "--library",
        type=click.Choice([kind.value for kind in Library], case_sensitive=False),
        metavar="KIND",
        help=f"How the adapters are added: {', '.join(Library)}.  [default: as by ligation]",
    ),
)


def channel_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and pass `command` one argument `channel`: a `Channel`, or None if none of them was given."""

    @wraps(command)
    def with_channel(*args: Any, **options: Any) -> Any:
        settings = {name: options.pop(name) for name in _SETTINGS}
        settings["fixed_depth"] = settings["fixed_depth"] or None
        given = any(value is not None for value in settings.values())
        return command(*args, channel=make_channel(**settings) if given else None, **options)

    for option in reversed(_OPTIONS):
        with_channel = option(with_channel)  # type: ignore[assignment]
    return with_channel
