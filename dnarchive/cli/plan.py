"""The plan command."""

import re
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from dnarchive.cli.channel_options import channel_options
from dnarchive.cli.collection_options import addition_options
from dnarchive.cli.common import Terminal, facts, format_size, table, with_terminal
from dnarchive.cli.formatting import command_line
from dnarchive.cli.planning_text import (
    barcode_advice,
    brief_advice,
    cost_text,
    read_lengths_text,
    reads_to_order,
    split_text,
    storage_advice,
    years_text,
)
from dnarchive.cli.pool_options import pool_options
from dnarchive.jobs.settings import PoolSettings, parse_size
from dnarchive.lab.channel import Channel
from dnarchive.lab.vendors import find_vendor

if TYPE_CHECKING:
    from dnarchive.jobs.plan import Choice, PlanResult

BRIEF_ROWS = 5
# The options that are not passed on to `archive` as they were given.
_OWN = {"paths", "size", "vendor", "price_per_base", "as_json", "quiet", "verbose"}
_OWN |= {"density", "oligos", "budget", "length", "marker_period"}


@click.command("plan")
@click.argument("paths", nargs=-1, metavar="[PATH...]")
@click.option("--size", metavar="BYTES", help="Plan for so much data that does not compress, such as 5MB.")
@addition_options
@pool_options
@channel_options
@click.option("-v", "--verbose", is_flag=True, help="Print every choice with its command, and all the advice.")
@with_terminal
def command(
    terminal: Terminal,
    paths: tuple[str, ...],
    size: str | None,
    settings: PoolSettings,
    channel: Channel | None,
    verbose: bool,
    passphrase: bool,
    **options: Any,
) -> None:
    """Compare a few pools by oligos, reads to order, cost and years of storage, and recommend one. Writes no pool.

    Choice 1 is what `archive` writes with the same options.

    \b
    Examples:
      dnarchive plan photos/ --channel nanopore
      dnarchive plan photos/ --synthesis deposition --budget 5000
      dnarchive plan --size 5MB --channel illumina --vendor idt --verbose > budget.txt
      dnarchive plan photos/ --synthesis deposition --years 50 --storage dried --celsius 4 --depth 30
      dnarchive plan records/ --catalogue tube.json --split 100kB
    """
    from dnarchive.jobs.plan import plan

    size_bytes = None if size is None else parse_size(size)
    secret = "any" if passphrase else None  # a plan encrypts nothing with it
    result = plan(paths, settings, channel, size=size_bytes, passphrase=secret, progress=terminal.progress, **options)
    commands = [_archive_command(paths, choice) for choice in result.choices]
    data = asdict(result)
    for choice, line in zip(data["choices"], commands, strict=True):
        choice["command"] = line
    number = next(number for number, choice in enumerate(result.choices, 1) if choice.recommended)
    sizes = f"{format_size(result.input_bytes)}, stored in {format_size(result.stored_bytes)}."
    if result.split:
        archives = f"{result.archives:,} archive{'s' * (result.archives > 1)}"
        sizes = f"{sizes[:-1]}, in {archives}. In choice 1, {split_text(result.split, result.choices[0].oligos)}."
    terminal.listing(data, [sizes, *(_in_full if verbose else _in_brief)(result, number, commands, channel)])


def _in_brief(result: "PlanResult", number: int, commands: list[str], channel: Channel | None) -> list[Any]:
    """For a screen of 24 lines."""
    named = map(int, re.findall(r"choice (\d+)", result.recommendation))
    shown = sorted([*dict.fromkeys([*named, *range(1, len(commands) + 1)])][:BRIEF_ROWS])
    is_unsafe = not all(result.choices[one - 1].is_safe for one in shown)
    return [
        lambda: _brief_table(result, shown, channel),
        "(!) No safe margin. " * is_unsafe + _cost_note([result.choices[one - 1] for one in shown]),
        "",
        result.recommendation,
        commands[number - 1],
        "",
        lambda: facts(brief_advice(result.choices[number - 1], channel)),
        f"--verbose prints all {len(commands)} choices with their commands, and all the advice.",
    ]


def _in_full(result: "PlanResult", number: int, commands: list[str], channel: Channel | None) -> list[Any]:
    lengths = result.choices[number - 1].read_lengths
    return [
        lambda: _full_table(result, channel),
        "",
        *(f"{own}: {line}" for own, line in enumerate(commands, 1)),
        "",
        result.recommendation,
        "",
        *storage_advice(result.choices, number, channel),
        "",
        *(f"Illumina reads for choice {number}, {read_lengths_text(one)}." for one in lengths),
        *barcode_advice(lengths),
        *_marker_advice(result),
        *_depth_advice(result),
        *_length_advice(result),
        *result.assumptions,
        "Reads count those from the pool, of the channel's quality. Order more if the run will hold others.",
        f"Cost is an estimate, for synthesis alone. {_cost_note(result.choices)}",
    ]


def _cost_note(choices: Sequence["Choice"]) -> str:
    notes = [choice.cost.note for choice in choices if choice.cost]
    sentences = dict.fromkeys(sentence for note in notes for sentence in re.split(r"(?<=\.) ", note))
    if not sentences:
        return "No price is known for this vendor and length. Give --price-per-base."
    return " ".join([*sentences, *["A dash is a length with no known price."] * (len(notes) < len(choices))])


def _own_options(choice: "Choice") -> list[str]:
    words = [] if choice.density_option is None else ["--density", f"{choice.density_option:g}"]
    words += [] if choice.oligos_option is None else ["--oligos", str(choice.oligos_option)]
    words += [] if choice.length == PoolSettings().length else ["--length", str(choice.length)]
    return words + ([] if choice.marker_option is None else ["--marker-period", str(choice.marker_option)])


def _archive_command(paths: tuple[str, ...], choice: "Choice") -> str:
    context = click.get_current_context()
    words = ["dnarchive", "archive", *(paths or ["FILE"]), "-o", "pool.fasta", *_own_options(choice)]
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
    first = result.choices[0]
    number = next(
        number
        for number, choice in enumerate(result.choices, 1)
        if (choice.length, choice.density_option) == (result.best_length, first.density_option)
        and bool(choice.oligos_option) == bool(first.oligos_option)
    )
    is_sized = first.density_option or first.oligos_option
    reason = "the widest margin at this size" if is_sized else "the fewest bases to synthesise for a safe pool"
    return [f"A payload of {result.best_length} nt suits this breakage best: choice {number} has {reason}.", legend]


def _brief_table(result: "PlanResult", shown: list[int], channel: Channel | None) -> Any:
    has_years, rows = bool(channel and channel.storage), []
    for number in shown:
        choice = result.choices[number - 1]
        lasts = [years_text(choice.lifetimes[0].years)] * has_years
        survived = f"{choice.loss_survived:.0%}{'' if choice.is_safe else ' (!)'}"
        rows.append([number, choice.oligos, survived, *lasts, cost_text(choice.cost), " ".join(_own_options(choice))])
    return table(["", "Oligos", "Loss survived", *["Years"] * has_years, _cost_header(result), "Options"], rows)


def _cost_header(result: "PlanResult") -> str:
    return f"Cost at {find_vendor(result.vendor).title}"


def _full_table(result: "PlanResult", channel: Channel | None) -> Any:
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
            "yes" if choice.is_safe else "no",
            cost_text(choice.cost),
        ]
        for number, choice in enumerate(result.choices, 1)
    ]
    return table([*headers, "Safe", _cost_header(result)], rows)
