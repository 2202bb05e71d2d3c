"""The roundtrip command."""

from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from dnarchive.cli.archive import pool_facts
from dnarchive.cli.channel_options import channel_options
from dnarchive.cli.common import Terminal, facts, jobs_option, table, with_terminal
from dnarchive.cli.pool_options import pool_options
from dnarchive.jobs.settings import PoolSettings, parse_sweep
from dnarchive.lab.channel import Channel
from dnarchive.system.output import check_not_input

if TYPE_CHECKING:
    from dnarchive.jobs.roundtrip import RoundtripResult


@click.command("roundtrip")
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@pool_options
@channel_options
@click.option("--trials", default=1, show_default=True, metavar="N", help="Simulated runs, at each point of a sweep.")
@click.option(
    "--seed",
    type=int,
    metavar="N",
    help="Give the same number to get the same trials again.  [default: a new one, which is reported]",
)
@click.option(
    "--sweep",
    metavar="FIELD=VALUES",
    help="Repeat the trials at several values of the error rate or of a numeric field of the channel: depth=2,3,5, "
    "error=0.02:0.10:0.02 (from:to:step) or storage.years=100,500.",
)
@click.option("--plot", metavar="FILE", help="Draw the success of a sweep, as PNG, SVG or PDF.")
@click.option("--scheduler", metavar="ADDRESS|local", help="Run on a Dask cluster, or start one on this machine.")
@jobs_option
@click.option("-f", "--force", is_flag=True, help="Overwrite the plot if it exists.")
@with_terminal
def command(
    terminal: Terminal,
    paths: tuple[str, ...],
    settings: PoolSettings,
    channel: Channel | None,
    sweep: str | None,
    plot: str | None,
    force: bool,
    **options: Any,
) -> None:
    """Archive, simulate and restore, and compare with the originals. Exits 1 if a trial fails, unless in a sweep.

    The pool is planned for the channel given. With none, the default pool meets 1% errors at depth 10.

    \b
    Examples:
      dnarchive roundtrip photos/ --channel nanopore --depth 5 --trials 20
      dnarchive roundtrip photos/ --density 1.0 --channel nanopore --trials 10 \\
          --sweep depth=2:6:0.5 --plot depth.png
    """
    from dnarchive.jobs.roundtrip import roundtrip

    swept = None if sweep is None else parse_sweep(sweep)
    if plot is not None:
        from dnarchive.report.sweep import check_plot, plot_sweep

        if swept is None:
            raise click.UsageError("--plot draws a sweep. Add one, such as --sweep depth=2,3,5.")
        check_not_input(plot, paths)
        check_plot(plot, force)
    result = roundtrip(paths, settings, channel, sweep=swept, progress=terminal.progress, **options)
    if plot is not None:
        plot_sweep(result, plot, force)
    terminal.result(
        result,
        lambda: facts([*pool_facts(result.pool), ("Seed", str(result.seed))]),
        lambda: _points(result),
        *_decoders(result),
    )
    if result.wrong_files or (swept is None and result.successes < result.trials):
        more = "give the pool more oligos" if settings.oligos or settings.budget else "lower --density"
        terminal.progress.say(
            f"{result.trials - result.successes} of {result.trials} trials failed. Raise --depth, or {more}."
        )
        raise SystemExit(1)


def _points(result: "RoundtripResult") -> Any:
    def percent(share: float | None) -> str:
        return "-" if share is None else f"{share:.1%}"

    swept = [result.sweep] if result.sweep and result.sweep not in ("depth", "error") else []
    rows = [
        (
            *(f"{point.value:g}" for _ in swept),
            f"{point.depth:g}",
            f"{point.error_rate:.2%}",
            f"{point.successes} of {len(point.trials)}",
            f"{point.success_rate:.0%}",
            percent(point.mean_margin),
            percent(point.least_margin),
        )
        for point in result.points
    ]
    return table((*swept, "Depth", "Errors", "Restored", "Success", "Mean margin", "Least margin"), rows)


def _decoders(result: "RoundtripResult") -> list[str]:
    from dnarchive.diagnose.outcome import DECODERS

    counts: Counter[str] = Counter()
    for point in result.points:
        for trial in point.trials:
            counts.update(asdict(trial.decoded_by) if trial.decoded_by else {})
    shares = (f"{DECODERS[name]}: {count / counts.total():.1%}" for name, count in counts.items() if count)
    return [f"Share of the oligos that each decoder gave first. {'; '.join(shares)}."] if counts.total() else []
