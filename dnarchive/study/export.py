"""Results as CSV and as plots."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dnarchive.errors import DnarchiveError
from dnarchive.study.estimates import Curves, Estimate
from dnarchive.system.output import atomic_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOT_FORMATS = ("png", "svg", "pdf")
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")  # told apart also by colour-blind readers
_MARKERS = "os^D"


def write_csv(path: str, header: Sequence[str], rows: Iterable[Sequence[object]], force: bool = False) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    with atomic_output(path, force) as file:
        file.write(text.getvalue().encode())


def plot_format(path: str) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in PLOT_FORMATS:
        raise DnarchiveError(f"Cannot tell a picture format from the name {path}. End it in .png, .svg or .pdf.")
    return suffix


def plot_curves(
    path: str, curves: Curves, title: str, x_label: str, y_label: str, log: bool = False, force: bool = False
) -> None:
    """Lines in their confidence bands. A logarithmic plot leaves out the points where no error was seen."""
    axes = _axes(title, x_label, height=4.0)
    log = log and any(point.value for curve in curves.values() for point in curve.values())
    for number, (name, curve) in enumerate(curves.items()):
        shown = {x: point for x, point in curve.items() if point.value or not log}
        colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
        values, lows, highs = ([getattr(point, part) for point in shown.values()] for part in ("value", "low", "high"))
        axes.plot(list(shown), values, color=colour, marker=marker, markersize=4, label=name)
        axes.fill_between(list(shown), lows, highs, color=colour, alpha=0.15, linewidth=0)
    axes.set(ylabel=y_label, yscale="log" if log else "linear")
    axes.legend(frameon=False)
    _save(axes, path, force)


def plot_bars(path: str, bars: Mapping[str, Estimate], title: str, x_label: str, force: bool = False) -> None:
    axes = _axes(title, x_label, height=1.2 + 0.7 * len(bars))
    points = list(bars.values())
    whiskers = [[point.value - point.low for point in points], [point.high - point.value for point in points]]
    axes.barh(list(bars), [point.value for point in points], xerr=whiskers, height=0.5, color=_COLOURS[0], capsize=3)
    axes.invert_yaxis()
    axes.tick_params(axis="y", labelsize=8)
    axes.grid(False, axis="y")
    _save(axes, path, force)


def _axes(title: str, x_label: str, height: float) -> "Axes":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, height), layout="constrained")
    figure.suptitle(title, fontsize=10)
    axes = figure.add_subplot(xlabel=x_label, axisbelow=True)
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _save(axes: "Axes", path: str, force: bool) -> None:
    picture = io.BytesIO()
    axes.figure.figure.savefig(picture, format=plot_format(path), dpi=100)
    with atomic_output(path, force) as file:
        file.write(picture.getvalue())
