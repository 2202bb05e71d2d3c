"""Run the benchmarks, and print their tables in Markdown."""

from collections.abc import Callable
from pathlib import Path

import click

from benchmarks import (
    advice,
    amplification,
    challenges,
    cluster,
    collection,
    curve,
    follow_advice,
    forecasts,
    fragments,
    frontier,
    margin,
    noisy,
    real_reads,
    real_runs,
    rescue,
    scale,
    soak,
    speed,
    start,
    tubes,
    watch,
)
from benchmarks.common import NANOPORE

QUICK_PARTS = ("frontier", "real-runs", "fragments", "speed", "forecasts", "soak")
PARTS = (*QUICK_PARTS, "growth", "limits", "fragment-limits", "fragment-forecasts", "curve", "pipes", "cluster")
PARTS += ("noisy", "failures", "margin", "challenges", "large-forecasts", "untold", "told", "workflows", "start")
PARTS += ("watch", "follow-advice", "saved-channels", "breaks", "refills", "comparison", "amplification", "hazards")
PARTS += ("rescue", "collections", "real-reads", "real-markers", "context")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--quick", is_flag=True, help="Fewer seeds and smaller files: minutes instead of hours.")
@click.option(
    "--shared",
    type=click.Path(exists=True, path_type=Path),
    help="The folder with replay.py, its data and hard_runs.py.",
)
@click.option(
    "--challenge",
    type=click.Path(exists=True, dir_okay=False, executable=True, resolve_path=True, path_type=Path),
    help="The challenges' simulator, dt4dds-challenges.",
)
@click.option(
    "--workflows",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    help="The folder of dt4dds-benchmark that holds workflow_bestcase and workflow_worstcase.",
)
@click.option(
    "--pcr-bias",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder of BorgwardtLab/PCR-bias that holds GCall and GCfix.",
)
def main(
    parts: tuple[str, ...],
    quick: bool,
    shared: Path | None,
    challenge: Path | None,
    workflows: Path | None,
    pcr_bias: Path | None,
) -> None:
    """Run PARTS, or all of them. Let nothing else run meanwhile."""
    functions: dict[str, Callable[[bool], None]] = {
        "frontier": frontier.targets,
        "limits": frontier.limits,
        "curve": curve.main,
        "real-runs": lambda quick: real_runs.main(quick, shared),
        "real-reads": lambda quick: real_reads.by_redundancy(quick, shared),
        "real-markers": lambda quick: real_reads.markers(quick, shared),
        "context": lambda quick: real_reads.in_a_restore(quick, shared),
        "fragments": lambda quick: fragments.targets(quick, shared, challenge),
        "fragment-limits": lambda quick: fragments.limits(quick, shared, challenge),
        "speed": speed.main,
        "start": start.main,
        "growth": scale.growth,
        "pipes": scale.pipes,
        "noisy": noisy.against_release,
        "failures": noisy.failures,
        "margin": margin.main,
        "challenges": lambda quick: challenges.main(quick, challenge),
        "cluster": cluster.main,
        "forecasts": forecasts.main,
        "fragment-forecasts": forecasts.broken,
        "large-forecasts": forecasts.large,
        "untold": lambda quick: advice.untold(quick, shared),
        "told": advice.told_against_untold,
        "workflows": lambda quick: advice.workflows(quick, workflows),
        "follow-advice": lambda quick: follow_advice.main(quick, shared),
        "saved-channels": lambda quick: tubes.saved_channels(quick, shared),
        "breaks": tubes.breaks,
        "refills": tubes.refills,
        "comparison": tubes.cost,
        "amplification": lambda quick: amplification.fit_and_check(pcr_bias),
        "hazards": amplification.own_pools,
        "rescue": lambda quick: rescue.main(quick, shared),
        "collections": lambda quick: collection.main(quick, shared),
        "soak": soak.main,
        "watch": lambda quick: watch.main(quick, shared),
    }
    frontier.trial(1.0, NANOPORE, 0)  # compiles the kernels, so that no measurement has to
    for part in parts or (QUICK_PARTS if quick else PARTS):
        print(f"\n## {part}", flush=True)
        functions[part](quick)


main()
