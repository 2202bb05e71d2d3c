"""How much of a restore on Dask is left to the client, which no number of workers can speed up."""

import filecmp
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import WARM_UP_BYTES, Usage, print_table, scratch, simulated_run, timed, wait_for
from benchmarks.scale import CHANNELS
from dnarchive.lab.channel import Channel

WORKERS = 2
CLIENT = f"""
import sys, time, dnarchive
dnarchive.restore(sys.argv[1], sys.argv[2], scheduler="local", jobs={WORKERS})
print(time.process_time())
"""


def on_dask(reads: Path, output: Path) -> tuple[float, Usage]:
    """The client's CPU time, and the usage of the client, the scheduler and the workers together."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, "-c", CLIENT, reads, output], stdout=subprocess.PIPE) as client:
        usage = wait_for(client, start)
        assert client.stdout
        return float(client.stdout.read()), usage


def measure(size: int, channel: Channel) -> list[str]:
    with scratch() as folder:
        original, reads = simulated_run(folder, size, (), channel)
        client, everyone = on_dask(reads, folder / "out")
        if not filecmp.cmp(original, folder / "out" / original.name, shallow=False):
            raise AssertionError("restore wrote a file with wrong bytes")
        threads = timed("restore", reads, "-o", folder / "again", "--jobs", WORKERS)
    return [f"{client:.1f} s", f"{everyone.cpu:.1f} s", f"{client / everyone.cpu:.1%}", f"{threads.cpu:.1f} s"]


def main(quick: bool) -> None:
    size = 2_000_000 if quick else 20_000_000
    for channel in CHANNELS.values():
        measure(WARM_UP_BYTES, channel)  # or compiling would count as the workers' work
    print_table(
        [f"{size / 1e6:g} MB, {WORKERS} workers", "Client's CPU", "All CPU", "Client's share", "CPU without Dask"],
        ([name, *measure(size, channel)] for name, channel in CHANNELS.items()),
    )
