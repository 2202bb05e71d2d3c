"""The study commands that repeat the paper's experiments."""

from typing import TYPE_CHECKING, Any, NamedTuple

import click

from dnarchive.cli.common import Terminal, table, with_terminal
from dnarchive.cli.study_design import design
from dnarchive.cli.study_options import Exports, Numbers, study_options
from dnarchive.lab.channel import MAX_ERROR_RATE

if TYPE_CHECKING:
    from dnarchive.study.estimates import Curves

MAX_BITS = 100_000  # the trellis of such a block takes a gigabyte or two
_RATE = click.FloatRange(0, MAX_ERROR_RATE)


class _Labels(NamedTuple):
    key: str  # of the values in the JSON
    title: str
    x: str
    y: str
    is_error_rate: bool = True


@click.group("study", commands=[design], context_settings={"show_default": True})
def command() -> None:
    """Run experiments on half-marker codes: those of Haghighat and Duman's paper, and a search for better codes.

    \b
    Example:
      dnarchive study rates --bits 2000 --plot rates.png
    """


@command.command(short_help="Achievable rates of the paper's four codes.")
@click.option("--del", "deletion", type=float, default=0.05, metavar="P", help="The paper's p_d.")
@click.option("--sub", "substitution", type=float, default=0.02, metavar="P", help="The paper's p_s.")
@click.option("--ins", "insertion", type=float, default=0.0, metavar="P", help="The paper's p_i.")
@click.option("--bits", type=click.IntRange(2, MAX_BITS), default=10_000, metavar="N", help="Data bits in a block.")
@click.option("--periods", type=Numbers(click.IntRange(4, MAX_BITS)), metavar="N,...", help="N_p.  [default: 5 to 17]")
@click.option("--blocks", type=int, metavar="N", help="Blocks for each rate.  [default: two million bits' worth]")
@study_options
@with_terminal
def rates(
    terminal: Terminal,
    deletion: float,
    substitution: float,
    insertion: float,
    bits: int,
    periods: list[int] | None,
    blocks: int | None,
    seed: int,
    exports: Exports,
) -> None:
    """Measure the achievable rate R_a of SMC1, HMC1, SMC2 and HMC2 over the marker period N_p.

    The defaults are those of the paper's Table I. In blocks that long, short periods fall below it, because the
    decoder slips by whole periods.

    \b
    Examples:
      dnarchive study rates --bits 2000
      dnarchive study rates --del 0.02 --sub 0.01 --csv rates.csv --plot rates.png
    """
    from dnarchive.codes.noise import Noise
    from dnarchive.study.rates import PERIODS, default_blocks, rate_table

    blocks = default_blocks(bits) if blocks is None else blocks
    noise = Noise(substitution, insertion, deletion)
    measured = rate_table(noise, bits, periods or PERIODS, blocks, seed, terminal.progress)
    curves: Curves = {name: {period: cell.rate for period, cell in row.items()} for name, row in measured.items()}
    slipped = {name: {period: cell.slipped for period, cell in row.items()} for name, row in measured.items()}
    title = f"Achievable rate: p_d = {deletion:g}, p_s = {substitution:g}, p_i = {insertion:g}, {bits:,} bits"
    settings = {"deletion": deletion, "substitution": substitution, "insertion": insertion, "bits": bits}
    labels = _Labels("rates", title, "N_p", "R_a", is_error_rate=False)
    _report(terminal, exports, curves, labels, slipped=slipped, **settings, blocks=blocks, seed=seed)


@command.command(short_help="Bit error rates with a (300,150) Gallager code.")
@click.option(
    "--del",
    "deletions",
    type=Numbers(_RATE),
    default="0.02,0.03,0.04,0.05,0.06,0.07,0.08,0.09,0.1",
    metavar="P,...",
    help="The values of p_d.",
)
@click.option("--sub", "substitution", type=float, default=0.02, metavar="P", help="The paper's p_s.")
@click.option("--frames", type=click.IntRange(min=1), default=30_000, metavar="N", help="Frames for each point.")
@study_options
@with_terminal
def ber(
    terminal: Terminal, deletions: list[float], substitution: float, frames: int, seed: int, exports: Exports
) -> None:
    """Measure the bit error rate of a (300,150) Gallager code with SMC1 and HMC1 at N_p = 6.

    5x4 is five forward-backward passes with four LDPC iterations after each; 1x20 is one pass and twenty.

    \b
    Example:
      dnarchive study ber --del 0.04,0.06 --plot ber.png
    """
    from dnarchive.study.ber import bit_error_rates

    curves = bit_error_rates(deletions, substitution, frames, seed, terminal.progress)
    labels = _Labels("ber", f"Bit error rate: (300,150) Gallager code, N_p = 6, p_s = {substitution:g}", "p_d", "BER")
    _report(terminal, exports, curves, labels, substitution=substitution, frames=frames, seed=seed)


@command.command(short_help="Symbol error rates beside watermark and DNA-LM codes.")
@click.option(
    "--errors",
    type=Numbers(_RATE),
    default="0.002,0.005,0.01,0.02,0.04,0.06,0.1",
    metavar="P,...",
    help="The values of p_r: half substitutions, a quarter each insertions and deletions.",
)
@click.option("--frames", type=click.IntRange(min=1), default=4000, metavar="N", help="Frames for each point.")
@study_options
@with_terminal
def ser(terminal: Terminal, errors: list[float], frames: int, seed: int, exports: Exports) -> None:
    """Measure the symbol error rate of SMC2, HMC2, a watermark code and DNA-LM, with no outer code.

    Each carries 180 symbols: DNA-LM in 246 and the others in 240.

    \b
    Example:
      dnarchive study ser --errors 0.01,0.04 --csv ser.csv
    """
    from dnarchive.study.ser import symbol_error_rates

    curves = symbol_error_rates(errors, frames, seed, terminal.progress)
    labels = _Labels("ser", "Symbol error rate: 180 symbols, p_s = 2 p_i = 2 p_d", "p_r", "SER")
    _report(terminal, exports, curves, labels, frames=frames, seed=seed)


def _report(terminal: Terminal, exports: Exports, curves: "Curves", labels: _Labels, **more: Any) -> None:
    from dnarchive.study.export import plot_curves, write_csv

    if exports.csv:
        rows = [(name, x, at.value, at.low, at.high) for name, curve in curves.items() for x, at in curve.items()]
        write_csv(exports.csv, ("code", labels.x, labels.y, "low", "high"), rows, exports.force)
    if exports.plot:
        plot_curves(exports.plot, curves, labels.title, labels.x, labels.y, labels.is_error_rate, exports.force)
    data = {
        labels.key: {name: {x: at.value for x, at in curve.items()} for name, curve in curves.items()},
        "intervals": {name: {x: (at.low, at.high) for x, at in curve.items()} for name, curve in curves.items()},
    }
    digits = ".2e" if labels.is_error_rate else ".3f"
    cells = [[f"{x:g}", *(curve[x].shown(digits) for curve in curves.values())] for x in next(iter(curves.values()))]
    shown = table([labels.x, *curves], cells, labels.title)
    terminal.result(data | more, shown, "In brackets: 95% confidence intervals.")
