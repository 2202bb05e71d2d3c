"""Density against the least depth that restores, as a table and as the plot in docs/performance.md."""

from pathlib import Path

from matplotlib.figure import Figure

import dnarchive
from benchmarks.common import NANOPORE, mixed, print_table
from benchmarks.frontier import SIZE, breaking_point, by_depth
from dnarchive.lab.channel import Channel

PLOT = Path(__file__).parent.parent / "docs/img/density-depth.png"
CHANNELS = {"1%": mixed(0.01), "nanopore": NANOPORE}
DENSITIES = (0.5, 0.75, 1.0, 1.25, 1.5)
PEERS = {"DNA-MGC+, 1%": (2, 1.0, "C0"), "DNA-MGC+, nanopore": (5, 1.0, "C1")}
SEEDS = 6  # all of which must restore
STEP = 0.05  # of the planner's depth


def least_depth(density: float, channel: Channel) -> float:
    depth = 1.0
    for _ in range(3):  # the pool depends on the depth that it is planned for
        planned = dnarchive.plan(None, dnarchive.PoolSettings(density=density), channel.changed(depth=depth), size=SIZE)
        depth = planned.choices[0].forecasts[0].depth or depth
    return breaking_point(density, by_depth(channel), depth * (1 - 2 * STEP), -STEP * depth, SEEDS, 0)


def main(quick: bool) -> None:
    densities = DENSITIES[::4] if quick else DENSITIES
    depths = {name: [least_depth(density, channel) for density in densities] for name, channel in CHANNELS.items()}
    rows = zip(densities, *([f"{depth:.2g}" for depth in column] for column in depths.values()), strict=True)
    print_table(["Density", *(f"Least depth, {name}" for name in depths)], rows)
    if quick:
        return
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, column in depths.items():
        axes.plot(column, densities, marker="o", label=f"dnarchive, {name}")
    for name, (depth, density, colour) in PEERS.items():
        axes.plot(depth, density, "x", color=colour, markersize=9, label=name)
    axes.set(xlabel="Least depth that restores, reads per oligo", ylabel="Density, bits per payload base", xlim=0)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(PLOT, dpi=100)
