"""What `archive` writes, and that it comes back."""

import io
import os
import re
import zipfile
from itertools import product

import numpy as np
import pytest
from helpers import BARE, MILD, NANOPORE, Archived, oligos_of, other_strand, random_bytes, tree, write_file
from hypothesis import given, settings
from hypothesis import strategies as st

import dnarchive
from dnarchive import DnarchiveError, PoolSettings
from dnarchive.files.gather import pack
from dnarchive.format.constraints import Constraints
from dnarchive.format.descriptor import Descriptor
from dnarchive.format.pool import make_pool
from dnarchive.lab.primers import BUILT_IN, DEFAULT_PRIMERS, NO_PRIMERS
from dnarchive.planner.choose import Sizes, design_pool


class Warnings(dnarchive.Progress):
    def __init__(self):
        self.text = ""

    def warn(self, message):
        self.text += message


def zipped():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("numbers.txt"), str(list(range(2000))), zipfile.ZIP_DEFLATED)
    return file.getvalue()


def through_nanopore(folder, pool_settings=None, channel=NANOPORE):
    dnarchive.archive(sorted((folder / "in").iterdir()), folder / "pool.fasta", pool_settings)
    dnarchive.simulate(folder / "pool.fasta", folder / "reads.fastq", channel, seed=1)
    assert dnarchive.restore(folder / "reads.fastq", folder / "out").complete
    assert tree(folder / "out") == tree(folder / "in")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("empty", b""),
        ("same.bin", b"\x07" * 100_000),
        ("nuls.bin", random_bytes(500) + bytes(37)),
        ("a.zip", zipped()),
        ("résumé de l'été.txt", "déjà vu".encode()),
        ("large.bin", random_bytes(1_000_000)),
        *((f"{size}.bin", random_bytes(size)) for size in (1, 2, 15, 16, 17, 31, 32, 33, 63, 64)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_comes_back_from_nanopore_errors(tmp_path, name, content):
    write_file(tmp_path / "in" / name, content)
    through_nanopore(tmp_path)


def test_a_tree_keeps_its_shape_times_and_modes(tmp_path):
    write_file(tmp_path / "in/d/e/f/deep.txt", b"deep")
    write_file(tmp_path / "in/d/run.sh", b"true\n").chmod(0o755)
    (tmp_path / "in/d/hollow").mkdir()
    through_nanopore(tmp_path)
    assert os.access(tmp_path / "out/d/run.sh", os.X_OK)
    assert (tmp_path / "out/d/e/f/deep.txt").stat().st_mtime == 1.7e9


@pytest.mark.slow
@pytest.mark.parametrize("oligos", [255, 256, 257, 65534, 65535, 65536, 65537])
def test_counts_at_a_power_of_two_and_at_a_block_boundary(tmp_path, oligos):
    data = 200 if oligos < 1000 else 64768
    original = write_file(tmp_path / "a.bin", random_bytes(data * 12 - 130))
    container, layout = pack([original]), Descriptor(80, 28, 6, 12, 5, data, oligos - data)
    with (tmp_path / "whole.fasta").open("wb") as file:
        make_pool(container.data, container.digest, layout, 16, Constraints()).write_fasta(file)
    (tmp_path / "reads").write_text("\n".join(oligos_of(tmp_path / "whole.fasta")[40:]))
    (archive,) = dnarchive.restore(tmp_path / "reads", tmp_path / "out").archives
    assert (archive.oligos, len(archive.blocks)) == (oligos, 1 + (oligos > 65535))
    assert (tmp_path / "out/a.bin").read_bytes() == original.read_bytes()


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    st.dictionaries(st.text("abé _.", min_size=1, max_size=6).map("f{}".format), st.binary(max_size=400), min_size=1),
    st.integers(80, 300),
    st.sampled_from([DEFAULT_PRIMERS, NO_PRIMERS, BUILT_IN["pair3"]]),
)
def test_any_files_come_back(tmp_path_factory, files, length, primers):
    folder = tmp_path_factory.mktemp("any")
    for name, content in files.items():
        write_file(folder / "in" / name, content)
    through_nanopore(folder, PoolSettings(length=length, primers=primers))


@pytest.mark.slow
@pytest.mark.parametrize(("length", "density"), list(product((80, 81, 117, 150, 229, 300), (0.4, 1.0, 1.4, 1.7))))
def test_a_setting_restores_or_is_refused_with_one_that_does(tmp_path, length, density):
    try:
        archived = Archived(tmp_path, 6000, PoolSettings(length=length, density=density))
    except DnarchiveError as refusal:
        assert density > 1
        density = float(re.search(r"nearest that works is --density ([\d.]*\d)", str(refusal))[1])
        archived = Archived(tmp_path, 6000, PoolSettings(length=length, density=density))
    assert 8 * 6000 / (len(archived.oligos) * length) >= density
    archived.restore(archived.simulate(MILD))
    assert archived.is_back


def test_the_default_pool_of_a_megabyte_stores_a_bit_a_base():
    design = design_pool(Sizes(1_000_120, 1_000_000, 1_000_000), 150, None, None, Constraints())
    assert 1.0 <= design.density(1_000_000) < 1.01


@pytest.mark.parametrize(
    "content", [bytes(50_000), b"\xff" * 300, random_bytes(30_000)], ids=["zeros", "ones", "random"]
)
@pytest.mark.parametrize("length", [80, 300])
def test_payloads_are_balanced_and_distinct_whatever_the_input(tmp_path, content, length):
    dnarchive.archive(write_file(tmp_path / "a", content), tmp_path / "pool", PoolSettings(length=length))
    oligos = oligos_of(tmp_path / "pool")
    assert len(set(oligos)) == len(oligos)
    for oligo in oligos:
        payload = oligo.removeprefix(DEFAULT_PRIMERS.left).removesuffix(DEFAULT_PRIMERS.right)
        assert len(payload) == length
        assert 0.4 <= (payload.count("G") + payload.count("C")) / length <= 0.6
        assert not re.search(r"(.)\1{4}", oligo)


def test_the_same_input_gives_the_same_pool(tmp_path):
    first, second = (Archived(tmp_path / name) for name in "ab")
    assert first.pool.read_bytes() == second.pool.read_bytes()


def test_tighter_constraints_hold_on_both_strands_and_across_junctions(tmp_path):
    tight = PoolSettings(avoid=["EcoRI,BsaI", "TCTGGA"], max_run=3, gc=(0.46, 0.54))
    archived = Archived(tmp_path, 20_000, tight)
    for oligo in archived.oligos:
        assert not re.search(r"GAATTC|GGTCTC|TCTGGA|(.)\1{3}", f"{oligo} {other_strand(oligo)}")
        assert 69 <= len(re.findall("[GC]", oligo[20:170])) <= 81
    archived.restore(archived.simulate(NANOPORE))
    assert archived.is_back


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"max_run": 2}, "Loosen --max-run"),
        ({"max_run": 6}, "only tighten"),
        ({"gc": (0.3, 0.7)}, "only tighten"),
        ({"avoid": ["GATC"]}, "primer site .* holds GATC"),
        ({"length": 79}, "--length 80"),
        ({"density": 0}, "at least"),
    ],
)
def test_what_cannot_be_met_is_refused_with_the_reason(tmp_path, options, reason):
    with pytest.raises(DnarchiveError, match=reason):
        Archived(tmp_path, settings=PoolSettings(**options))
    assert not (tmp_path / "pool0.fasta").exists()


def test_a_density_too_high_for_the_channel_warns_and_writes(tmp_path):
    original, warnings = write_file(tmp_path / "a", random_bytes(20_000)), Warnings()
    dnarchive.archive(
        original, tmp_path / "pool", PoolSettings(density=1.5), NANOPORE.changed(depth=2), progress=warnings
    )
    assert "not sure to survive" in warnings.text
    assert dnarchive.restore(tmp_path / "pool", None).complete


def test_too_few_copies_warn_that_no_depth_will_do(tmp_path):
    original, warnings = write_file(tmp_path / "a", random_bytes(20_000)), Warnings()
    channel = dnarchive.make_channel("decay", copies=2)
    result = dnarchive.archive(original, tmp_path / "pool", PoolSettings(density=1.0), channel, progress=warnings)
    assert result.forecasts[0].depth is None and "No depth makes up for only 2 copies" in warnings.text


@pytest.mark.slow
def test_a_kinder_channel_gets_a_denser_pool(tmp_path):
    channels = NANOPORE.changed(depth=3), NANOPORE.changed(depth=10), MILD.changed(depth=30)
    pools = [Archived(tmp_path / str(n), 20_000, BARE, channel) for n, channel in enumerate(channels)]
    assert pools[0].result.density < pools[1].result.density < pools[2].result.density
    for pool, channel in zip(pools, channels, strict=True):
        assert pool.restore(pool.simulate(channel)).complete


def test_numpy_numbers_give_the_same_pool(tmp_path):
    plain = Archived(tmp_path / "plain", settings=PoolSettings(length=200))
    assert Archived(tmp_path / "numpy", settings=PoolSettings(length=np.uint8(200))).oligos == plain.oligos
