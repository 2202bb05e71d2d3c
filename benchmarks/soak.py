"""Random round trips on both sides of the failure threshold. None may write a file with wrong bytes."""

from collections import Counter

import numpy as np

import dnarchive
from benchmarks.common import fix_times, print_table, scratch
from dnarchive.lab.channel import make_channel
from dnarchive.lab.primers import DEFAULT_PRIMERS, NO_PRIMERS
from dnarchive.runners.threads import ThreadRunner

DEPTH_FACTORS = (0.45, 1.1)  # of the depth that the planner recommends
OUTCOMES = ("restored", "some files", "no file", "wrong bytes")


def trial(seed: int) -> str | None:
    """None if `archive` refuses the settings that were drawn."""
    rng = np.random.default_rng(seed)
    files = {f"file{number}": rng.bytes(int(2500 ** rng.random())) for number in range(rng.integers(1, 5))}
    primers = DEFAULT_PRIMERS if rng.random() < 0.5 else NO_PRIMERS
    settings = dnarchive.PoolSettings(length=int(rng.integers(80, 301)), density=rng.uniform(0.3, 1.4), primers=primers)
    substitution, insertion, deletion = (rng.dirichlet([1, 1, 1]) * 0.1 * rng.random() ** 2).tolist()
    channel = make_channel(
        substitution=substitution, insertion=insertion, deletion=deletion, spread=rng.uniform(0, 0.7)
    )
    with scratch() as folder:
        for name, content in files.items():
            (folder / name).write_bytes(content)
            fix_times(folder / name)
        try:
            pool = dnarchive.archive([folder / name for name in files], folder / "pool", settings, channel)
        except dnarchive.DnarchiveError:
            return None
        depth = min(pool.forecasts[0].depth or 30, 30) * rng.uniform(*DEPTH_FACTORS)
        dnarchive.simulate(folder / "pool", folder / "reads", channel.changed(depth=depth), seed=seed)
        result = dnarchive.restore(folder / "reads", folder / "out", jobs=1)
        written = {path.name: path.read_bytes() for path in (folder / "out").glob("*")}
    if any(files.get(name) != content for name, content in written.items()) or (result.complete and written != files):
        return "wrong bytes"
    return "restored" if result.complete else "some files" if written else "no file"


def main(quick: bool) -> None:
    wanted, outcomes = 50 if quick else 2000, Counter[str]()
    for outcome in ThreadRunner().map(trial, range(10 * wanted)):
        outcomes.update([outcome] if outcome else [])
        if outcomes.total() == wanted:
            break
    print_table(
        ["Round trips", *map(str.capitalize, OUTCOMES)], [[outcomes.total(), *(outcomes[name] for name in OUTCOMES)]]
    )
    if outcomes["wrong bytes"]:
        raise AssertionError("restore wrote a file with wrong bytes")
