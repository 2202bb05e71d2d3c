"""The study design command."""

import dataclasses
from typing import TYPE_CHECKING, Any

import click

from dnarchive.cli.channel_options import PresetOrFile
from dnarchive.cli.common import Terminal, table, with_terminal
from dnarchive.cli.study_options import Exports, study_options
from dnarchive.lab.channel import PRESETS, make_channel

if TYPE_CHECKING:
    from dnarchive.study.design import Design, Finalist

# The paper's word: 300 bits and HMC1 in 180 bases. Two of its Gallager code's 150 checks are redundant.
PAPER_LENGTH, PAPER_RATE = 180, 152 / 360
LENGTHS = click.IntRange(30, 1000)  # graphs are built in Python, which is slow beyond this
_COLUMNS = ("family", "markers", "period", "graph", "parity_bits", "decoder", "frames", "fer", "low", "high")


@click.command("design", short_help="Search markers and LDPC graphs together.")
@click.option("--length", type=LENGTHS, default=PAPER_LENGTH, metavar="NT", help="Bases in a word.")
@click.option(
    "--rate",
    type=float,
    metavar="R",
    help=f"Message bits / (2 * length), as in the paper.  [default: {PAPER_RATE:.3f}, that of its code]",
)
@click.option("--message-bits", type=int, metavar="K", help="The same as a number of bits.")
@click.option(
    "--channel",
    "preset",
    type=PresetOrFile(),
    metavar="PRESET|FILE",
    help=f"The errors within a read of one of {', '.join(PRESETS)}, or of a file. The next three options change it.",
)
@click.option("--sub", "substitution", type=float, metavar="P", help="Substitutions per base: 0.02 is 2%.")
@click.option("--ins", "insertion", type=float, metavar="P", help="Insertions per base.")
@click.option("--del", "deletion", type=float, metavar="P", help="Deletions per base.")
@click.option("--depth", type=int, default=1, metavar="N", help="Reads of each word.")
@click.option("--family", type=click.Choice(["peg", "banded"]), help="Search only this family of graphs.")
@click.option("--checksum", type=click.IntRange(0, 32), metavar="BITS", help="Fix the banded family's checksum.")
@click.option("--effort", type=float, default=1.0, metavar="X", help="Search X times as long.")
@click.option(
    "--frames",
    type=click.IntRange(min=1),
    default=2000,
    metavar="N",
    help="Fresh frames for each winner, and ten times as many for the turbo loop.",
)
@study_options
@with_terminal
def design(
    terminal: Terminal,
    length: int,
    rate: float | None,
    message_bits: int | None,
    depth: int,
    family: str | None,
    checksum: int | None,
    effort: float,
    frames: int,
    seed: int,
    exports: Exports,
    **errors: Any,
) -> None:
    """Search marker patterns, periods and LDPC graphs together, and compare the winners with the paper's code.

    The baseline is a Gallager code with HMC1 at its best period, at the same length and rate. With no channel, the
    paper's mix of deletions and substitutions is scaled until the baseline loses a tenth of its frames.

    \b
    Examples:
      dnarchive study design
      dnarchive study design --length 150 --rate 0.75 --channel nanopore --depth 2
    """
    if rate is not None and message_bits is not None:
        raise click.UsageError("--rate and --message-bits say the same thing. Give only one.")
    if rate is not None and not 0 < rate < 1:
        raise click.UsageError(f"The rate is {rate:g}. Give a share of the two bits in a base, between 0 and 1.")
    from dnarchive.study.design import Task, operating_point, search_design

    if message_bits is None:
        message_bits = round(2 * length * (rate or PAPER_RATE))
    if any(value is not None for value in errors.values()):
        task = Task(length, message_bits, make_channel(**errors), depth)
    else:
        task = operating_point(length, message_bits, depth, seed, terminal.progress)
    families = [family] if family else ["peg", "banded"]
    _report(terminal, exports, search_design(task, families, frames, effort, checksum, seed, terminal.progress), seed)


def _report(terminal: Terminal, exports: Exports, result: "Design", seed: int) -> None:
    from dnarchive.study.export import plot_bars, write_csv

    task, finalists = result.task, result.finalists
    rates = {kind: getattr(task.channel, kind) for kind in ("substitution", "insertion", "deletion")}
    title = f"{task.message_bits} bits in {task.length} nt, depth {task.depth}: " + ", ".join(
        f"{100 * rate:.3g}% {kind}s" for kind, rate in rates.items() if rate or kind == "deletion"
    )
    rows = [_fields(finalist, result) for finalist in finalists]
    if exports.csv:
        write_csv(exports.csv, _COLUMNS, ([row[column] for column in _COLUMNS] for row in rows), exports.force)
    if exports.plot:
        bars = {f"{_markers(f)}\n{f.candidate.graph}\n{f.candidate.decoder}": f.loss for f in finalists}
        plot_bars(exports.plot, bars, title, "Frame error rate", exports.force)
    cells = [
        (
            _markers(f),
            f.candidate.graph,
            f.candidate.decoder,
            f.frames,
            f.loss.shown(),
            f.ratio.shown() if f.ratio else "-",
        )
        for f in finalists
    ]
    settings = {"length": task.length, "message_bits": task.message_bits, "depth": task.depth, **rates, "seed": seed}
    terminal.result(
        {"codes": rows, **settings, "rate": task.message_bits / (2 * task.length)},
        table(("Markers", "Graph", "Decoder", "Frames", "Frame error rate", "÷ baseline"), cells, title),
        "The first row is the baseline. In brackets: 95% confidence intervals.",
    )


def _fields(finalist: "Finalist", result: "Design") -> dict[str, Any]:
    candidate, markers = finalist.candidate, finalist.candidate.markers
    values = (
        finalist.family,
        markers.name,
        markers.period if markers.pattern else None,
        str(candidate.graph),
        candidate.parity_bits(result.task.length, result.task.message_bits),
        candidate.decoder,
        finalist.frames,
        *dataclasses.astuple(finalist.loss),
    )
    return dict(zip(_COLUMNS, values, strict=True)) | {"parameters": candidate.graph, "ratio": finalist.ratio}


def _markers(finalist: "Finalist") -> str:
    markers = finalist.candidate.markers
    return f"{markers.name} every {markers.period}" if markers.pattern else "no markers"
