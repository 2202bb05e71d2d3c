"""Archives with one id: twins, which share their layout too, and the same files in two layouts."""

from dataclasses import replace

import pytest
from helpers import MILD, Archived, random_bytes, run, write_file

import dnarchive
from dnarchive.files.gather import pack
from dnarchive.format.constraints import Constraints
from dnarchive.format.descriptor import Descriptor, distinct_labels
from dnarchive.format.pool import Pool, make_pool

LAYOUT = Descriptor(150, 36, 14, 12, 4, 160, 90)
FIRST = random_bytes(4000)
SECONDS = {"one byte": FIRST[:2000] + b"x" + FIRST[2001:], "all": random_bytes(4000, 1)}


def write_pool(folder, name, content, layout=LAYOUT):
    """Always with the same id."""
    container, constraints = pack([write_file(folder / "in" / "a.bin", content)]), Constraints()
    rows, descriptor = make_pool(container.data, b"", layout, 10, constraints).rows, replace(layout, id=0x0FB3)
    with open(folder / name, "wb") as file:
        Pool(descriptor, rows, descriptor.payloads(12, constraints.screen(150)), constraints).write_fasta(file)
    return folder / name


def reads_of(pool, depth):
    return dnarchive.simulate(pool, pool.with_suffix(".fastq"), MILD.changed(depth=depth), seed=len(pool.name)).outputs


def contents(folder):
    return sorted(path.read_bytes() for path in folder.iterdir())


@pytest.mark.parametrize("depths", [(6, 6), (10, 3)])
@pytest.mark.parametrize("second", SECONDS.values(), ids=SECONDS)
def test_twins_both_come_back(second, depths, tmp_path):
    pools = write_pool(tmp_path, "a.fasta", FIRST), write_pool(tmp_path, "bb.fasta", second)
    reads = [path for pool, depth in zip(pools, depths, strict=True) for path in reads_of(pool, depth)]
    result = dnarchive.restore(reads, tmp_path / "out", thorough=True)
    assert result.complete and contents(tmp_path / "out") == sorted([FIRST, second])
    assert [(one.id, one.health) for one in result.archives] == [("0fb3-1", None), ("0fb3-2", None)]
    assert "second archive with the same id" in result.message


def test_a_twin_with_too_few_reads_is_told_of_and_fails_the_restore(tmp_path):
    first, second = write_pool(tmp_path, "a.fasta", FIRST), write_pool(tmp_path, "b.fasta", SECONDS["all"])
    done = run("restore", *reads_of(first, 8), *reads_of(second, 0.4), "-o", tmp_path / "out")
    assert done.returncode == 1 and contents(tmp_path / "out") == [FIRST]
    assert "second archive" in done.stderr and "would do" not in done.stderr


@pytest.mark.parametrize("second", SECONDS.values(), ids=SECONDS)
def test_a_pool_that_joins_twins_is_refused(second, tmp_path):
    texts = [write_pool(tmp_path, "part.fasta", content).read_bytes() for content in (FIRST, second)]
    joined = write_file(tmp_path / "joined.fasta", b"".join(texts))
    found = dnarchive.inspect(joined)
    assert (found.kind, found.whole) == ("pool", False) and "same id and layout" in found.message
    with pytest.raises(dnarchive.DnarchiveError, match="same id and layout"):
        dnarchive.order(joined, "twist", tmp_path / "order.csv")
    assert not dnarchive.inspect(write_file(joined, 2 * texts[0])).restore.archives[0].has_twin


def test_one_folder_at_two_densities_gets_two_ids(tmp_path):
    settings = (dnarchive.PoolSettings(density=density) for density in (0.6, 0.8, 1.0))
    assert len({Archived(tmp_path / str(n), 6000, one).result.id for n, one in enumerate(settings)}) == 3


def test_older_pools_that_share_an_id_are_told_apart(tmp_path):
    sturdy = write_pool(tmp_path, "b.fasta", FIRST, replace(LAYOUT, parity_oligos=200))
    result = dnarchive.restore([write_pool(tmp_path, "a.fasta", FIRST), *reads_of(sturdy, 0.35)], None)
    assert [(one.id, one.complete) for one in result.archives] == [("0fb3-250", True), ("0fb3-360", False)]
    assert "archive 0fb3-360" in result.message


def test_labels_stay_plain_unless_they_must_differ():
    pools = LAYOUT, replace(LAYOUT, id=1), replace(LAYOUT, id=1, period=48), replace(LAYOUT, id=1, parity_oligos=40)
    assert distinct_labels(pools) == ["0000", "0001-250-1", "0001-250-2", "0001-200"]
