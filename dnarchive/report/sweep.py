"""A roundtrip's sweep as a picture."""

import statistics
from collections import defaultdict
from pathlib import Path

from dnarchive.jobs.roundtrip import RoundtripResult
from dnarchive.study.estimates import Curves, Estimate, share
from dnarchive.study.export import plot_curves, plot_format
from dnarchive.system.output import check_output

SUCCESS = "Trials restored (95% interval)"
MARGIN_LABEL = "Margin, of the oligos (mean and range)"


def check_plot(path: str | Path, force: bool = False) -> None:
    """Refuse, before any trial is run, a name that `plot_sweep` would refuse."""
    plot_format(str(path))
    check_output(path, force)


def plot_sweep(result: RoundtripResult, path: str | Path, force: bool = False) -> None:
    """Success and margin against what is swept, as PNG, SVG or PDF."""
    if result.sweep == "error":
        x_label, held = "Errors per base (%)", f"at depth {result.channel.depth:g}"
    elif result.sweep == "depth":
        x_label, held = "Depth (reads per oligo)", f"with {result.channel.error_rate:.1%} errors"
    else:
        x_label, held = str(result.sweep), f"at depth {result.channel.depth:g}"
    title = (
        f"{result.pool.oligos:,} oligos of {result.pool.density:.2f} bits per base {held}, "
        f"trials per point: {len(result.points[0].trials):,}"
    )
    plot_curves(str(path), sweep_curves(result), title, x_label, "Percent", force=force)


def sweep_curves(result: RoundtripResult) -> Curves:
    """In percent. A point at which no trial found the archive has no margin."""
    scale = 100 if result.sweep == "error" else 1
    trials = {scale * (point.depth if point.value is None else point.value): point.trials for point in result.points}
    curves: Curves = defaultdict(dict)
    for x, some in sorted(trials.items()):
        success = share(sum(trial.restored for trial in some), len(some))
        curves[SUCCESS][x] = Estimate(100 * success.value, 100 * success.low, 100 * success.high)
        if margins := [100 * trial.margin for trial in some if trial.margin is not None]:
            curves[MARGIN_LABEL][x] = Estimate(statistics.fmean(margins), min(margins), max(margins))
    return dict(curves)
