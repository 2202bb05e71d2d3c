"""The plan command."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from dnarchive.cli.channel_options import channel_options
from dnarchive.cli.common import Terminal, format_size, table, with_terminal
from dnarchive.cli.formatting import command_line
from dnarchive.cli.planning_text import (
    barcode_advice,
    cost_text,
    price_options,
    read_lengths_text,
    reads_to_order,
    storage_advice,
    years_text,
)
from dnarchive.cli.pool_options import pool_options
from dnarchive.jobs.settings import PoolSettings, parse_size
from dnarchive.lab.channel import Channel
from dnarchive.lab.vendors import VENDORS

if TYPE_CHECKING:
    from dnarchive.jobs.plan import Choice, PlanResult

# The options that are not passed on to `archive` as they were given.
_OWN = {"paths", "size", "vendor", "price_per_base", "density", "length", "marker_period", "as_json", "quiet"}


@click.command("plan")
@click.argument("paths", nargs=-1, metavar="[PATH...]")
@click.option("--size", metavar="BYTES", help="Plan for so much data that does not compress, such as 5MB.")
@pool_options
@channel_options
@price_options
@with_terminal
def command(
    terminal: Terminal,
    paths: tuple[str, ...],
    size: str | None,
    settings: PoolSettings,
    channel: Channel | None,
    **options: Any,
) -> None:
    """Compare oligos, reads to order, cost and years of storage for a few settings. Writes no pool.

    \b
    Examples:
      dnarchive plan photos/ --channel nanopore
      dnarchive plan --size 5MB --channel illumina --vendor idt > budget.txt
      dnarchive plan --size 5MB --channel illumina --depth 30 --breakage 0.02
      dnarchive plan photos/ --synthesis deposition --years 50 --storage dried --celsius 4 --depth 30
    """
    from dnarchive.jobs.plan import plan

    size_bytes = None if size is None else parse_size(size)
    result = plan(paths, settings, channel, size=size_bytes, progress=terminal.progress, **options)
    commands = [_archive_command(paths, choice) for choice in result.choices]
    data = asdict(result)
    for choice, line in zip(data["choices"], commands, strict=True):
        choice["command"] = line
    note = max((choice.cost.note for choice in result.choices if choice.cost), key=len, default="")  # holds the others
    parts = [
        f"{format_size(result.input_bytes)}, stored in {format_size(result.stored_bytes)}.",
        lambda: _choices(result, channel),
        "",
        *(f"{number}: {line}" for number, line in enumerate(commands, 1)),
        "",
        *storage_advice(result.choices, channel),
        "",
        *(f"Illumina reads for choice 1, {read_lengths_text(one)}." for one in result.choices[0].read_lengths),
        *barcode_advice(result.choices[0].read_lengths),
        *_marker_advice(result),
        *_depth_advice(result),
        *_length_advice(result),
        *result.assumptions,
        "Reads count those from the pool, of the channel's quality. Order more if the run will hold others.",
        f"Cost is an estimate, for synthesis alone. {note}"
        if note
        else "No price is known for this vendor and length. Give --price-per-base.",
    ]
    terminal.listing(data, parts)


def _archive_command(paths: tuple[str, ...], choice: "Choice") -> str:
    context = click.get_current_context()
    words = ["dnarchive", "archive", *(paths or ["FILE"]), "-o", "pool.fasta"]
    words += [] if choice.density_option is None else ["--density", f"{choice.density_option:g}"]
    words += [] if choice.length == PoolSettings().length else ["--length", str(choice.length)]
    words += [] if choice.marker_option is None else ["--marker-period", str(choice.marker_option)]
    for option in context.command.params:
        if option.name not in _OWN and context.get_parameter_source(option.name or "") == ParameterSource.COMMANDLINE:
            given = context.params[option.name or ""]
            for value in given if isinstance(given, tuple) else [given]:
                words += [option.opts[-1]] if value is True else [option.opts[-1], str(value).removesuffix(".0")]
    return command_line(words)


def _marker_advice(result: "PlanResult") -> list[str]:
    if result.choices[0].marker_option is None:
        return []
    return [
        "Choice 2 has the planner's own marker period. Closer markers help the forward-backward decoder keep its "
        "place in a lone read, but their bits mend less than LDPC checks do. "
        "`roundtrip` counts the oligos that each decoder gives."
    ]


def _depth_advice(result: "PlanResult") -> list[str]:
    if not (deeper := result.deeper):
        return []
    return [f"More reads would save synthesis: with --depth {deeper.depth:g}, choice 1 takes {deeper.oligos:,} oligos."]


def _length_advice(result: "PlanResult") -> list[str]:
    if result.choices[0].covered is None:
        return []
    legend = "Covered is the share of the oligos that overlapping fragments would span, at the channel's depth."
    if result.best_length is None:
        return [legend]
    density = result.choices[0].density_option
    number = next(
        number
        for number, choice in enumerate(result.choices, 1)
        if (choice.length, choice.density_option) == (result.best_length, density)
    )
    reason = "the widest margin at this density" if density else "the fewest bases to synthesise for a safe pool"
    best = f"A payload of {result.best_length} nt suits this breakage best: choice {number} has {reason}."
    return [best if density else f"{best} Vendors price by tiers, so compare the costs too.", legend]


def _choices(result: "PlanResult", channel: Channel | None) -> Any:
    has_markers, has_years = result.choices[0].marker_option is not None, bool(channel and channel.storage)
    headers = ["", "Oligos", "Length", "Density", "Loss survived"]
    headers += ["Marker period"] * has_markers + [
        f"Years, at depth {result.choices[0].lifetimes[0].depth:g}"
    ] * has_years
    headers += [] if result.choices[0].covered is None else ["Covered"]
    headers += [f"Reads to order, {forecast.channel}" for forecast in result.choices[0].forecasts]
    rows = [
        [
            number,
            choice.oligos,
            f"{choice.oligo_length} nt",
            f"{choice.density:.2f}",
            f"{choice.loss_survived:.0%}",
            *[choice.marker_period] * has_markers,
            *[years_text(choice.lifetimes[0].years)] * has_years,
            *([] if choice.covered is None else [f"{choice.covered:.0%}"]),
            *map(reads_to_order, choice.forecasts),
            cost_text(choice.cost),
        ]
        for number, choice in enumerate(result.choices, 1)
    ]
    return table([*headers, f"Cost at {VENDORS[result.vendor].title}"], rows)
