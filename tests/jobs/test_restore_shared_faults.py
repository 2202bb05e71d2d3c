"""Runs in which every read has the same fault: they restore if the code allows, and what is said of them is true."""

import random
from dataclasses import replace

import pytest
from helpers import Archived, other_strand, run
from read_files import CASAVA, save, sequenced, single_records

import dnarchive
from dnarchive.decode.values.cycles import BadCycles


class Lab:
    """A library made by PCR, so that R1 starts at the payload. One base in 400 is wrong."""

    def __init__(self, archived, folder):
        self.archived, self.folder, self.rng = archived, folder, random.Random(0)

    def inserts(self, depth, ligated=False):
        drawn = self.rng.choices(self.archived.oligos, k=round(depth * len(self.archived.oligos)))
        return [self.rng.choice((one, other_strand(one))) if ligated else one[20:-21] for one in drawn]

    def spoilt(self, read, rate=lambda _: 0.0025):
        wrong = (self.rng.choice("ACGT".replace(base, "")) for base in read)
        return "".join(other if self.rng.random() < rate(at) else read[at] for at, other in enumerate(wrong))

    def save(self, inserts, *faults, cycles=150):
        pairs = [sequenced(insert, cycles) for insert in inserts]
        for mate, fault in enumerate(faults, 1):
            reads = [fault(self.spoilt(pair[mate - 1])) for pair in pairs]
            save(self.folder, **{f"s_R{mate}.fastq": single_records(reads, CASAVA.replace("{mate}", str(mate)))})
        return self.folder

    def restore(self, inserts, *faults, cycles=150, **options):
        return dnarchive.restore(self.save(inserts, *faults, cycles=cycles), None, jobs=1, **options)


@pytest.fixture(scope="module")
def archived(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("pool"), 8000)


@pytest.fixture
def lab(archived, tmp_path):
    return Lab(archived, tmp_path / "run")


def put(*stretches):
    def fault(read):
        for start, letters in stretches:
            read = read[:start] + letters + read[start + len(letters) :]
        return read

    return fault


def named(result):
    return [(one.mate, one.first, one.last) for one in result.archives[0].bad_cycles]


def assert_true_counts(result, depth, share=0.95):
    (archive,) = result.archives
    assert result.complete and result.archive_reads >= share * result.reads and not result.floods
    assert archive.depth == pytest.approx(depth, rel=1.03 - share) and archive.fragments is None


@pytest.mark.parametrize(
    "stretches",
    [
        [(0, "GGGG")],
        [(5, "GGG")],
        [(8, "N" * 8)],
        [(40, "NNNNN")],
        [(50, "AAAAAA")],
        [(110, "GGGGG")],
        [(146, "NNNN")],
        [(35, "GGG"), (65, "TTT")],
    ],
    ids=str,
)
def test_dead_and_dark_cycles_are_solved_and_named(lab, stretches):
    result = lab.restore(lab.inserts(4), put(*stretches))
    assert_true_counts(result, 4)
    assert named(result) == [(0, start + 1, start + len(letters)) for start, letters in stretches]


def test_cycles_that_are_wrong_without_favouring_a_base(lab):
    result = lab.restore(lab.inserts(4), lambda read: read[:50] + other_strand(read[50:54])[::-1] + read[54:])
    assert result.complete and result.archives[0].bad_cycles == (BadCycles(0, 51, 54, pytest.approx(1, abs=0.01)),)


@pytest.mark.parametrize(
    ("faults", "cycles", "wanted"),
    [
        ((put((30, "GGGG")), str), 100, (1, 31, 34)),
        ((str, put((5, "GGGG"))), 100, (2, 6, 9)),
        ((put((30, "GGGG")), str), 75, (1, 31, 34)),
        ((put((40, "N" * 20)), str), 150, (1, 41, 60)),
        ((put((0, "G" * 150)), str), 150, (1, 1, 150)),
        ((put((50, "G" * 100)), str), 150, (1, 51, 150)),
    ],
)
def test_bad_cycles_of_one_mate(lab, faults, cycles, wanted):
    result = lab.restore(lab.inserts(4), *faults, cycles=cycles)
    assert_true_counts(result, 4)
    assert named(result) == [wanted]


@pytest.mark.parametrize("mate", [1, 2])
@pytest.mark.parametrize("rate", [lambda at: at / 350, lambda _: 0.3, lambda _: 0.05], ids=["decays", "30%", "5%"])
def test_a_poor_mate_costs_nothing_of_the_good_one(lab, mate, rate):
    inserts = lab.inserts(2)
    alone = lab.restore(inserts, str).archives[0].oligos_found
    result = lab.restore(inserts, *(lambda read: lab.spoilt(read, rate), str)[:: 1 if mate == 1 else -1])
    assert result.complete and result.archives[0].oligos_found >= 0.98 * alone
    assert {one[0] for one in named(result)} == (set() if rate(149) < 0.1 else {mate})


@pytest.mark.parametrize(("first", "second", "cycles"), [(10, 10, 150), (0, 15, 150), (30, 0, 150), (12, 12, 200)])
def test_mates_whose_starts_were_cropped(lab, first, second, cycles):
    assert_true_counts(lab.restore(lab.inserts(3), lambda a: a[first:], lambda b: b[second:], cycles=cycles), 3)


@pytest.mark.parametrize("kept", [slice(5, None), slice(10, None), slice(15, None), slice(-5)], ids=str)
def test_single_reads_that_were_cropped(lab, kept):
    result = lab.restore(lab.inserts(4), lambda read: read[kept])
    assert_true_counts(result, 4, share=0.9)
    assert not named(result) and result.archives[0].overhangs == (0, 0)


@pytest.mark.parametrize("foreign", ["genome", "dimers"])
def test_cropped_mates_among_other_pairs_that_overlap(lab, foreign):
    own, dimer = lab.inserts(3), "".join(lab.rng.choices("ACGT", k=42))
    others = (dimer if foreign == "dimers" else "".join(lab.rng.choices("ACGT", k=200 + n % 70)) for n in range(3000))
    mixed = [*own, *others]
    result = lab.restore(lab.rng.sample(mixed, len(mixed)), str, lambda read: read[15:])
    assert result.complete and result.archive_reads >= 0.97 * len(own)


@pytest.mark.parametrize("bad_first", [True, False])
@pytest.mark.parametrize("kind", ["dark", "random", "cropped"])
def test_a_bad_lane_does_not_spoil_a_good_one(lab, kind, bad_first):
    def scrambled(read):
        return put((100, "".join(lab.rng.choices("ACGT", k=20))))(read)

    fault = {"dark": put((100, "G" * 20)), "random": scrambled, "cropped": lambda read: read[:-12]}[kind]
    lanes = [map(fault, lab.inserts(20)), lab.inserts(2)][:: 1 if bad_first else -1]
    save(lab.folder, **{f"L00{n}.fastq": single_records(reads, f"L{n}r{{i}}") for n, reads in enumerate(lanes)})
    assert dnarchive.restore(lab.folder, None, jobs=1).complete


def test_reads_count_though_their_checks_were_spent_on_the_unknown_bases(tmp_path):
    lab = Lab(Archived(tmp_path, 8000, dnarchive.PoolSettings(length=80)), tmp_path / "run")
    assert_true_counts(lab.restore(lab.inserts(6), lambda read: read[5:], cycles=80), 6, share=0.9)


def test_an_inline_barcode_and_mates_that_do_not_meet(lab):
    assert_true_counts(lab.restore(["TCAGGA" + one for one in lab.inserts(4)], str), 4, share=0.9)
    assert_true_counts(lab.restore(lab.inserts(4), str, str, cycles=73), 4, share=0.9)


@pytest.mark.parametrize(("cycles", "ligated"), [(100, False), (150, False), (75, False), (100, True)])
def test_second_mates_that_were_turned_round(lab, cycles, ligated):
    inserts = lab.inserts(3, ligated)
    result = lab.restore(inserts, str, other_strand, cycles=cycles)
    assert_true_counts(result, 3)
    assert result.reads == len(inserts) and not named(result)


@pytest.mark.parametrize("kept", [slice(-11), slice(22, None)], ids=str)
def test_reads_too_short_for_the_code_ask_for_longer_ones(lab, kept):
    result = lab.restore(lab.inserts(6), lambda read: read[kept], thorough=True)
    (archive,) = result.archives
    assert (archive.more_reads, archive.health, archive.short_reads) == (None, None, len(range(150)[kept]))
    assert "longer" in result.message and "would do" not in result.message


def test_too_many_bad_cycles_are_blamed_on_the_run(lab):
    result = lab.restore(lab.inserts(6), put((90, "G" * 20)), thorough=True)
    assert (result.archives[0].more_reads, result.archives[0].health) == (None, None)
    assert "cycles 91 to 110" in result.message and "facility" in result.message and "would do" not in result.message


def test_short_reads_of_both_strands_are_promised_more(lab):
    inserts = lab.inserts(30, ligated=True)
    few = lab.restore(inserts[: len(inserts) // 15], str, cycles=120)
    assert lab.restore(inserts[: few.reads + few.archives[0].more_reads], str, cycles=120).complete


def test_molecules_that_end_early_are_no_bad_cycles(lab):
    result = lab.restore([one[: lab.rng.choice((150, lab.rng.randrange(90, 150)))] for one in lab.inserts(8)], str)
    assert result.complete and not named(result)


@pytest.mark.parametrize("cycles", [75, 150])
def test_a_small_genome_is_foreign_and_no_flood(lab, cycles):
    genome, own = "".join(lab.rng.choices("ACGT", k=5386)) * 2, lab.inserts(3)
    pieces = (genome[at : at + 350] for at in lab.rng.choices(range(5386), k=5000))
    spiked = own + [lab.rng.choice((one, other_strand(one))) for one in pieces]
    result = lab.restore(lab.rng.sample(spiked, len(spiked)), str, str, cycles=cycles)
    assert result.complete and not result.floods and result.foreign_reads == pytest.approx(5000, rel=0.01)


def test_the_summary_and_the_report_name_the_cycles(lab, tmp_path):
    lab.save(lab.inserts(4), put((40, "NNNNN")), str, cycles=90)
    done = run("restore", lab.folder, "-o", tmp_path / "out", "--report", tmp_path / "report.html")
    assert done.returncode == 0 and "cycles 41 to 45 of R1 (100% wrong or N)" in done.stderr
    assert "cycles 41 to 45 of R1" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_the_cycles_are_learnt_again_from_a_state_and_on_a_cluster(lab, tmp_path):
    first = lab.restore(lab.inserts(4), put((40, "GGGG")), state=tmp_path / "state")
    for options in {"state": tmp_path / "state"}, {"scheduler": "local"}:
        again = dnarchive.restore(lab.folder, None, jobs=1, **options)
        assert again.complete and again.reads == first.reads and named(again) == [(0, 41, 44)]


def nanopore_run(archived, shortest, **changes):
    (path,) = archived.simulate(dnarchive.make_channel("nanopore", **changes), name=f"{shortest}{changes}.fastq")
    lines = open(path).read().splitlines()  # noqa: SIM115
    kept = [read for read in lines[1::4] if len(read) >= shortest]
    return save(archived.folder, **{"kept.fastq": single_records(kept)}) / "kept.fastq"


@pytest.mark.slow
@pytest.mark.parametrize("shortest", [150, 200])
def test_a_length_filter_gives_no_clean_verdict(archived, shortest):
    archive = dnarchive.inspect(nanopore_run(archived, shortest, breakage=0.012, depth=90)).restore.archives[0]
    assert archive.length_filter == shortest and archive.health.status != "healthy"
    assert "MinKNOW's minimum read length" in archive.health.advice


@pytest.mark.slow
def test_a_failed_run_behind_a_length_filter_is_told_to_lower_it(archived):
    result = dnarchive.restore(nanopore_run(archived, 200, breakage=0.016, depth=25), None)
    assert "minimum read length" in result.message and "would do" not in result.message


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["illumina", "nanopore", "array", "photolithography", "decay", "paper"])
def test_no_ordinary_run_is_accused(archived, preset):
    reads = archived.simulate(replace(dnarchive.make_channel(preset), depth=14), name=f"{preset}.fastq")
    (archive,) = dnarchive.restore(reads, None).archives
    assert (archive.bad_cycles, archive.length_filter, archive.has_twin) == ((), None, False)
