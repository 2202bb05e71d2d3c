"""Collections: fetching one file by PCR, and what many archives cost beside one."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import dnarchive
from benchmarks.common import NANOPORE, Usage, mixed, print_table, scratch, timed
from benchmarks.real_runs import replay
from dnarchive import Channel, make_channel

FIRST_SEED = 900
PICKED_DEPTH, CARRIED_DEPTH = 10, 0.02


def main(quick: bool, shared: Path | None) -> None:
    print_table(["Reads after PCR", "Restored"], _fetches(5 if quick else 20, shared))
    runs = {"1%, depth 8": mixed(0.01).changed(depth=8), "nanopore, depth 5": NANOPORE.changed(depth=5)}
    cases = [(100, 8000, "10kB")] + [(200, 100_000, "120kB")] * (not quick)
    rows = (row for case in cases for row in _costs(*case, runs))
    print_table(["Files", "Command", "CPU", "Wall time", "Peak memory"], rows)


def _random_files(folder: Path, count: int, size: int) -> Path:
    (files := folder / "files").mkdir()
    for number in range(count):
        (files / f"{number:03}.bin").write_bytes(np.random.default_rng([FIRST_SEED, number]).bytes(size))
    return files


def _fetches(trials: int, shared: Path | None) -> Iterator[list[object]]:
    with scratch() as folder:
        files, pool, catalogue = _random_files(folder, 100, 8000), folder / "pool.fasta", folder / "tube.json"
        dnarchive.archive(files, pool, catalogue=catalogue, split="10kB")
        matches = dnarchive.find("*", catalogue).matches[:: 100 // trials]
        for name in ["`nanopore`", "`nanopore`, as many as `find` says", *["Replayed nanopore"] * bool(shared)]:
            restored = 0
            for seed, match in enumerate(matches, FIRST_SEED):
                if shared and name.startswith("Replayed"):
                    reads = _replayed(shared, pool, match.primers.forward, seed)
                else:
                    depth = match.forecasts[0].depth if "find" in name else PICKED_DEPTH
                    picking = {"select": match.primers, "carry_over": CARRIED_DEPTH / PICKED_DEPTH, "force": True}
                    run = dnarchive.simulate(
                        pool, folder / "r.fastq", make_channel("nanopore", depth=depth), seed=seed, **picking
                    )
                    reads = [Path(one) for one in run.outputs]
                with scratch() as out:
                    if dnarchive.restore(reads, out, catalogue=catalogue, only=match.name).complete:
                        assert (out / match.name).read_bytes() == (folder / match.name).read_bytes()
                        restored += 1
            yield [name, f"{restored} of {len(matches)}"]


def _replayed(shared: Path, pool: Path, primer: str, seed: int) -> list[Path]:
    oligos, reads = pool.read_text().splitlines()[1::2], []
    for is_picked, depth in (True, PICKED_DEPTH), (False, CARRIED_DEPTH):
        (part := pool.with_name(f"{is_picked}") / pool.name).parent.mkdir(exist_ok=True)
        part.write_text("".join(f">oligo\n{oligo}\n" for oligo in oligos if oligo.startswith(primer) == is_picked))
        found = replay(shared, "nanopore", depth, part, seed)
        reads += found if isinstance(found, list) else [found]
    return reads


def _costs(count: int, size: int, split: str, runs: dict[str, Channel]) -> Iterator[list[object]]:
    """Each cell has the split pool's figure, and its ratio to that of one archive of the same files."""

    def row(command: str, one: Usage, many: Usage) -> list[object]:
        cells = ((many.cpu, one.cpu, "s"), (many.wall, one.wall, "s"), (many.megabytes, one.megabytes, "MB"))
        return [
            f"{count} of {size // 1000} kB",
            command,
            *(f"{a:.{unit == 's':d}f} {unit}, {a / b:.1f} ×" for a, b, unit in cells),
        ]

    def best(*arguments: object) -> Usage:
        """The first of two runs may have to compile."""
        return min((timed(*arguments, "--force") for _ in range(2)), key=lambda usage: usage.cpu)

    with scratch() as folder:
        files, pools = _random_files(folder, count, size), (folder / "one.fasta", folder / "many.fasta")
        yield row(
            "`archive`",
            best("archive", files, "-o", pools[0]),
            best("archive", files, "-o", pools[1], "--split", split),
        )
        for name, channel in runs.items():
            usages = []
            for pool in pools:
                dnarchive.simulate(pool, folder / "reads.fastq", channel, seed=FIRST_SEED, force=True)
                usages.append(best("restore", folder / "reads.fastq", "-o", out := folder / pool.stem))
                assert all((out / "files" / file.name).read_bytes() == file.read_bytes() for file in files.iterdir())
            yield row(f"`restore`: {name}", *usages)
