"""Charts as inline SVG. Marks stretch to the page's width, and labels keep their size."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate
from statistics import fmean

from dnarchive.diagnose.outcome import COVERAGE_BINS
from dnarchive.system.markup import Html, join, table, tag

Series = Mapping[tuple[str, str], Sequence[float]]  # by label and colour, which is a class in the page's style

PLOT_HEIGHT = 150  # pixels
MOST_X_STEPS = 6  # more labels would touch on a phone
MOST_Y_STEPS = 4
MOST_SPACED_COLUMNS = 60  # gaps between more would shimmer
FEWEST_COLUMNS = 8  # of a histogram; fewer would be slabs
SMOOTHED_BASES = 7  # errors are counted in a sample of the reads, so single positions are mostly noise


def meter(label: str, parts: Iterable[tuple[float, str]], whole: float, mark: float | None = None) -> Html:
    """One bar of (amount, colour) parts, with a line at `mark`."""

    def place(amount: float) -> str:
        return f"{100 * amount / (whole or 1):.2f}%"

    marks, start = [tag("rect", width="100%", y=3, height=16, class_="track")], 0.0
    for amount, colour in parts:
        marks.append(tag("rect", x=place(start), width=place(amount), y=3, height=16, class_=colour))
        start += amount
    if mark is not None:
        marks.append(tag("line", x1=place(mark), x2=place(mark), y1=0, y2=22, class_="limit"))
    return tag("svg", *marks, width="100%", height=22, role="img", aria_label=label, class_="meter")


def shares(fates: Sequence[tuple[int, str, str]], heading: str, reads: int) -> Html:
    """A bar and a table of (reads, colour, words)."""
    rows = [
        (join([tag("i", class_=colour), fate]), f"{count:,}", f"{count / max(reads, 1):.1%}")
        for count, colour, fate in fates
    ]
    bar = meter("What became of the reads", [(count, colour) for count, colour, _ in fates], reads)
    return join([bar, table((heading, "Reads", "Share"), rows, "reads")])


def coverage(oligos: Sequence[int], read_label: str, unread_label: str) -> Html:
    """A histogram of how many oligos have 0, 1, ... reads."""
    unread, *read = oligos
    read += [0] * (FEWEST_COLUMNS - len(oligos))
    series = {(read_label, "blue"): [0, *read], (f"{unread_label}: {unread:,}", "red"): [unread] + [0] * len(read)}
    capped = f" ({COVERAGE_BINS - 1} stands for more too)" if len(oligos) == COVERAGE_BINS else ""
    return columns(series, f"Reads of an oligo{capped}", "Oligos")


def errors_by_position(
    rates: Mapping[str, float], by_position: Mapping[str, Sequence[float]], of: str, reads: str
) -> Html:
    reach = SMOOTHED_BASES // 2
    series = {
        (f"{kind.capitalize()}s {rates[kind]:.2%}", colour): [
            fmean(by_position[kind][max(0, place - reach) : place + reach + 1])
            for place in range(len(by_position[kind]))
        ]
        for kind, colour in (("substitution", "blue"), ("insertion", "green"), ("deletion", "red"))
    }
    return lines(series, f"Position in the {of}", f"In {reads}, averaged over {SMOOTHED_BASES} bases")


def legend(entries: Iterable[tuple[str, str]]) -> Html:
    return tag("ul", *(tag("li", tag("i", class_=colour), label) for label, colour in entries), class_="legend")


def columns(
    series: Series,
    x_label: str,
    y_label: str,
    first: int = 0,
    percent: bool = False,
    limit: float | None = None,
    width: int = 1,
) -> Html:
    """Stacked columns, each for `width` numbers from `first` on, with a line at the height `limit`."""
    stacks = [[0.0, *accumulate(stack)] for stack in zip(*series.values(), strict=True)]
    gap = 0.1 if len(stacks) <= MOST_SPACED_COLUMNS else 0.0

    def draw(top: float) -> Iterable[Html]:
        for layer, (_, colour) in enumerate(series):
            spans = ((_y(stack[layer], top), _y(stack[layer + 1], top)) for stack in stacks)
            boxes = (f"M{x + gap:g} {a}V{b}h{1 - 2 * gap:g}V{a}z" for x, (a, b) in enumerate(spans) if a != b)
            yield tag("path", d="".join(boxes), class_=colour, shape_rendering="crispEdges")
        if limit is not None:
            yield tag("path", d=f"M0 {_y(limit, top)}H{len(stacks)}", class_="limit")

    highest = max(limit or 0, *(stack[-1] for stack in stacks))
    return _chart(series, draw, highest, x_label, y_label, first, percent, width)


def lines(series: Series, x_label: str, y_label: str) -> Html:
    """Shares, at places numbered from 1."""

    def draw(top: float) -> Iterable[Html]:
        for (_, colour), values in series.items():
            points = " ".join(f"{x + 0.5},{_y(value, top)}" for x, value in enumerate(values))
            yield tag("polyline", points=points, class_=colour)

    return _chart(series, draw, max(map(max, series.values())), x_label, y_label, first=1, percent=True)


def _chart(
    series: Series,
    draw: Callable[[float], Iterable[Html]],
    highest: float,
    x_label: str,
    y_label: str,
    first: int,
    percent: bool,
    width: int = 1,
) -> Html:
    """`draw` takes the value at the top, and gives marks in a box one unit wide for each place."""
    places = max(map(len, series.values()))
    y_step = _step(highest / MOST_Y_STEPS, least=0.0001 if percent else 1)
    steps = max(1, math.ceil(highest / y_step - 1e-9))
    axes = []
    for number in range(steps + 1):
        y, value = _y(number, steps), number * y_step
        axes.append(tag("line", x1=0, x2="100%", y1=y, y2=y, class_="grid"))
        axes.append(tag("text", f"{100 * value:g}%" if percent else _count(value), x=-6, y=y, dy=4, text_anchor="end"))
    x_step = int(_step(places * width / MOST_X_STEPS, least=1))
    for value in range(-(-first // x_step) * x_step, first + places * width, x_step):
        x = f"{100 * (value - first + 0.5) / (places * width):.2f}%"
        axes.append(tag("text", _count(value), x=x, y=PLOT_HEIGHT + 16, text_anchor="middle"))
    axes.append(tag("text", x_label, x="50%", y=PLOT_HEIGHT + 34, text_anchor="middle"))
    box = f"0 0 {places} {PLOT_HEIGHT}"
    marks = tag("svg", *draw(steps * y_step), viewBox=box, preserveAspectRatio="none", height=PLOT_HEIGHT)
    label = f"{y_label} against {x_label.lower()}"
    picture = tag("svg", *axes, marks, width="100%", height=PLOT_HEIGHT + 40, role="img", aria_label=label)
    return tag("figure", tag("figcaption", y_label), tag("div", picture, class_="plot"), legend(series))


def _y(value: float, top: float) -> str:
    return f"{PLOT_HEIGHT * (1 - value / top):.1f}"


def _step(wanted: float, least: float) -> float:
    """The next round number: 1, 2 or 5 times a power of ten."""
    wanted = max(wanted, least)
    power = 10.0 ** math.floor(math.log10(wanted))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= wanted * (1 - 1e-9))


def _count(value: float) -> str:
    return f"{value / 1e6:g}M" if value >= 1e6 else f"{value / 1e3:g}k" if value >= 1e4 else f"{value:,.0f}"
