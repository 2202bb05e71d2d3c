"""The options that shape a pool, shared by archive, roundtrip and plan."""

import re
from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from dnarchive.jobs.settings import PoolSettings, parse_gc
from dnarchive.lab.primers import BUILT_IN, parse_primers
from dnarchive.lab.vendors import DEFAULT_VENDOR, VENDOR_NAMES


class Amount(click.ParamType):
    """A number, also as `plan` prints it: 12,000."""

    def __init__(self, kind: type) -> None:
        self._plain = click.INT if kind is int else click.FLOAT
        self.name = self._plain.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        is_grouped = re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", str(value))
        if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", str(value)):
            self.fail(f"{value} may or may not mean thousands. Write {value.replace('.', '')} if it does.", param, ctx)
        return self._plain.convert(value.replace(",", "") if is_grouped else value, param, ctx)


def price_options(command: Callable[..., Any]) -> Callable[..., Any]:
    vendor = click.option(
        "--vendor",
        type=click.Choice(VENDOR_NAMES, case_sensitive=False),
        default=DEFAULT_VENDOR,
        show_default=True,
        help="Whose prices to go by.",
    )
    quote = click.option(
        "--price-per-base", type=float, metavar="PRICE", help="Your own quote, in place of the dated prices."
    )
    return vendor(quote(command))


_DEFAULTS = PoolSettings()
_OPTIONS = (
    click.option(
        "--density",
        type=float,
        metavar="BITS",
        help="Bits of your compressed files per payload base, at least. Lower means more oligos and more protection.  "
        "[default: 1.0, less for small inputs; with a channel, the densest that is safe]",
    ),
    click.option(
        "--oligos", type=Amount(int), metavar="N", help="In place of --density: the sturdiest pool of at most N oligos."
    ),
    click.option(
        "--budget",
        type=Amount(float),
        metavar="AMOUNT",
        help="Or the sturdiest pool whose synthesis costs at most this, in the currency of --vendor.",
    ),
    price_options,
    click.option(
        "--length",
        default=_DEFAULTS.length,
        show_default=True,
        metavar="NT",
        help="The payload's length: the bases between the primers, 80 to 300.",
    ),
    click.option(
        "--primers",
        default="default",
        metavar="FWD,REV|none",
        help=f"Your two PCR primers, each 5' to 3', or none, or a built-in pair: {', '.join(BUILT_IN)}. "
        "The numbered pairs are checked by calculation only.",
    ),
    click.option("--avoid", multiple=True, metavar="MOTIF", help="Motifs or enzymes to keep out, such as EcoRI,GGNCC."),
    click.option(
        "--max-run",
        default=_DEFAULTS.max_run,
        show_default=True,
        metavar="N",
        help="Longest run of one base, 4 or less.",
    ),
    click.option(
        "--gc",
        default="40-60",
        show_default=True,
        metavar="LOW-HIGH",
        help="Each payload's GC in percent, within 40-60.",
    ),
    click.option(
        "--solid",
        is_flag=True,
        help="Pack the files together before compression. Many small files take far fewer oligos, "
        "but come back only all together.",
    ),
    click.option(
        "--marker-period",
        type=int,
        metavar="N",
        help="For experiments with the code: bases from one pair of half-markers to the next, such as 6.  "
        "[default: the planner's choice]",
    ),
)


def pool_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and pass `command` one argument `settings`."""

    @wraps(command)
    def with_settings(*args: Any, primers: str, gc: str, **options: Any) -> Any:
        plain = {name: options.pop(name) for name in vars(_DEFAULTS) if name in options}
        return command(
            *args, settings=PoolSettings(primers=parse_primers(primers), gc=parse_gc(gc), **plain), **options
        )

    for option in reversed(_OPTIONS):
        with_settings = option(with_settings)  # type: ignore[assignment]
    return with_settings
