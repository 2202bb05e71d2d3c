"""The Python API takes what a user would pass, and names the argument when it cannot."""

import inspect
import json
import os
import pickle
from dataclasses import asdict, dataclass
from fractions import Fraction
from pathlib import Path, PurePath
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import random_bytes, write_file

import dnarchive
from dnarchive import Channel, DnarchiveError, Library, PoolSettings, Primers, Storage, Sweep, make_channel, study
from dnarchive.arguments import checked
from dnarchive.diagnose.outcome import RestoreResult
from dnarchive.lab.primers import BUILT_IN, NO_PRIMERS
from dnarchive.lab.synthesis import SYNTHESES

MARKERS, NOISE = study.MarkerCode.named("HMC1", 6), study.Noise(0.02, 0.01, 0.02)
CODE = study.InnerCode.over(MARKERS.template(60), study.gallager_graph(60, 30))
# A right value for each argument that has no default.
REQUIRED = {
    **dict.fromkeys(("paths", "reads", "pool", "output", "path"), "absent"),
    **dict.fromkeys(("length", "message_bits", "bits", "checks", "frames", "rounds", "iterations", "period"), 60),
    **{"vendor": "twist", "text": "pair1", "forward": "ACGT", "reverse": "ACGT", "medium": "dried", "over": "depth"},
    **{"values": [1], "result": object.__new__(RestoreResult), "channel": Channel(), "pattern": ("10",), "seed": 1},
    **{"markers": MARKERS, "graph": study.Banded(), "noise": NOISE, "weights": [3], "family": "peg", "words": [[0]]},
    **{"candidate": study.Candidate(MARKERS, study.Banded()), "task": study.Task(60, 60, Channel())},
}
# tests/study/test_bad_arguments.py has the arrays and the noise.
OTHERS = {"DnarchiveError", "Progress", "Library", "BEAMS", "InnerCode", "Noise"}
CALLS = [getattr(module, name) for module in (dnarchive, study) for name in module.__all__ if name not in OTHERS]
ARGUMENTS = [
    pytest.param(call, one, id=f"{call.__name__}-{one.name}")
    for call in CALLS
    for one in inspect.signature(call).parameters.values()
    if one.kind != one.VAR_KEYWORD and "ndarray" not in str(one.annotation)
]


def required(call):
    known = REQUIRED | {"code": CODE if call in (study.turbo, study.data_bits) else MARKERS}
    known |= {"data": b"", "reads": []} if call in (dnarchive.to_oligos, dnarchive.from_reads) else {}
    known |= {"pairs": [], "clusters": [], "model": NOISE, "redundancy": 20}
    return {name: known[name] for name, one in inspect.signature(call).parameters.items()
            if one.default is one.empty and one.kind != one.VAR_KEYWORD}  # fmt: skip


def received(call, name, value):
    """What the body of `call` gets for this argument, without running it."""
    if isinstance(call, type):
        return getattr(call(**required(call) | {name: value}), name)

    def body(*arguments, **options):
        return body.__signature__.bind(*arguments, **options).arguments[name]

    body.__signature__ = inspect.signature(call)
    return checked(body)(**required(call) | {name: value})


@pytest.mark.parametrize(("call", "parameter"), ARGUMENTS)
def test_every_argument_refuses_other_kinds_by_its_name(call, parameter):
    hint = parameter.annotation
    wrong = [object(), [object()], 1j, print, dnarchive.Progress]
    wrong += ["maybe", 0.5] if hint is bool else [np.True_] + [True] * (hint is not float or parameter.default != 0)
    wrong += ["3", 2.5, float("nan"), float("inf"), [3]] * (hint in (int, int | None))
    wrong += ["0.1", [0.1], np.ones(2)] * (hint in (float, float | None))
    wrong += [None] * (hint in (int, float, str, str | Path, Primers, Channel))
    for value in wrong:
        with pytest.raises(DnarchiveError, match=f"^`{parameter.name}`"):
            call(**required(call) | {parameter.name: value})


class Entry:
    def __fspath__(self):
        return b"a"


@pytest.mark.parametrize(
    ("call", "name", "given", "expected"),
    [
        (dnarchive.archive, "paths", (name for name in ("b", Path("a"))), ("b", Path("a"))),
        (dnarchive.archive, "paths", {"c", "a", "b"}, ("a", "b", "c")),
        (dnarchive.archive, "paths", {"b": 1, "a": 2}.keys(), ("b", "a")),
        (dnarchive.archive, "paths", np.array(["a", "b"]), ("a", "b")),
        (dnarchive.archive, "paths", [b"a", Entry(), PurePath("b")], ["a", "a", "b"]),
        (dnarchive.archive, "paths", b"ab", "ab"),
        (dnarchive.archive, "output", Entry(), "a"),
        (dnarchive.archive, "channel", " Nanopore", make_channel("nanopore")),
        (dnarchive.archive, "force", np.True_, True),
        (dnarchive.archive, "force", 1, True),
        (dnarchive.archive, "force", None, False),
        (dnarchive.archive, "force", 2, True),
        (dnarchive.archive, "force", "Yes", True),
        (dnarchive.archive, "force", "no", False),
        (dnarchive.archive, "settings", {}, None),
        (dnarchive.restore, "state", False, None),
        (dnarchive.restore, "primers", "", None),
        (dnarchive.restore, "only", [Path("photos", "a.jpg")], ["photos/a.jpg"]),
        (Channel, "barcodes", True, 1.0),
        (Channel, "name", 3, "3"),
        (dnarchive.order, "pool", np.str_("a"), "a"),
        (dnarchive.restore, "only", iter(["*.jpg"]), ("*.jpg",)),
        (dnarchive.restore, "only", "*.jpg", ("*.jpg",)),
        (dnarchive.restore, "only", None, ()),
        (dnarchive.restore, "output", None, None),
        (dnarchive.restore, "primers", "pair1", BUILT_IN["pair1"]),
        (dnarchive.restore, "jobs", np.uint8(2), 2),
        (dnarchive.restore, "scheduler", SimpleNamespace(scheduler_address="local"), "local"),
        (dnarchive.simulate, "seed", np.uint64(2**64 - 1), 2**64 - 1),
        (dnarchive.roundtrip, "trials", np.float64(3), 3),
        (dnarchive.roundtrip, "sweep", "depth=2:3:1", Sweep("depth", [2.0, 3.0])),
        (dnarchive.plan, "size", "5MB", 5_000_000),
        (dnarchive.plan, "size", "1 KiB", 1024),
        (dnarchive.plan, "size", 5e6, 5_000_000),
        (dnarchive.plan, "price_per_base", Fraction(1, 4), 0.25),
        (PoolSettings, "primers", "none", NO_PRIMERS),
        (PoolSettings, "primers", "acgt, ttga", Primers("ACGT", "TTGA")),
        (PoolSettings, "primers", ["acgt", "TTGA"], Primers("ACGT", "TTGA")),
        (PoolSettings, "primers", ("", ""), NO_PRIMERS),
        (PoolSettings, "avoid", iter(["EcoRI"]), ("EcoRI",)),
        (PoolSettings, "gc", "45-55", (0.45, 0.55)),
        (PoolSettings, "gc", [45, 55], (0.45, 0.55)),
        (PoolSettings, "gc", np.array([0.4, 0.6], np.float32), (0.4, 0.6)),
        (Sweep, "values", np.arange(2, 4), (2, 3)),
        (Storage, "medium", "Dried", "dried"),
        (Storage, "years", np.int16(50), 50),
        (Channel, "synthesis", "deposition", SYNTHESES["deposition"]),
        (Channel, "storage", "silica", Storage("silica")),
        (Channel, "library", "PCR", Library.PCR),
        (dnarchive.Fragmentation, "tail_lengths", np.array([6, 8]), (6, 8)),
        (dnarchive.Pcr, "cycles", 12.5, 12.5),
        (study.Task, "channel", "paper", make_channel("paper")),
        (study.MarkerCode, "pattern", ["1x", "0x"], ("1x", "0x")),
        (study.peg_graph, "weights", np.array([2, 3]), (2, 3)),
        (study.peg_graph, "seed", None, None),
    ],
)
def test_what_a_user_would_pass_becomes_the_plain_value(call, name, given, expected):
    assert repr(received(call, name, given)) == repr(expected)


@pytest.mark.parametrize(
    ("call", "name", "given", "words"),
    [
        (dnarchive.archive, "paths", None, "is None"),
        (dnarchive.archive, "paths", iter(["a", 3]), "holds 3"),
        (dnarchive.archive, "paths", [["a"]], "holds"),
        (dnarchive.archive, "paths", "a\0", "Give a path"),
        (dnarchive.archive, "settings", "nanopore", "PoolSettings"),
        (dnarchive.archive, "channel", "nanopor", "Choose from illumina"),
        (dnarchive.plan, "size", "huge", "5MB"),
        (dnarchive.plan, "size", -1, "from 0 up"),
        (dnarchive.plan, "size", float("nan"), "finite"),
        (dnarchive.roundtrip, "sweep", "depth", "depth=2,3,5"),
        (PoolSettings, "primers", "pair9", "pair6"),
        (PoolSettings, "primers", {"ACGT", "TTGA"}, "a pair"),
        (PoolSettings, "primers", ["ACGT"] * 3, "a pair"),
        (PoolSettings, "gc", 0.5, "45-55"),
        (Sweep, "over", "years", "depth, error"),
        (make_channel, "dept", 3, "depth"),
        (dnarchive.simulate, "seed", "", "a whole number"),
        (dnarchive.restore, "only", [None], "a pattern"),
        (PoolSettings, "primers", "", "none"),
        (make_channel, "paired", "both", "True or False"),
        (study.gallager_graph, "seed", -1, "from 0 up"),
    ],
)
def test_a_refusal_says_what_would_do(call, name, given, words):
    with pytest.raises(DnarchiveError, match=f"`{name}`.*{words}"):
        call(**required(call) | {name: given})


def test_a_library_is_named_as_on_the_command_line():
    assert Library("PCR") is Library.PCR
    with pytest.raises(DnarchiveError, match="no library 3") as caught:
        Library(3)
    assert isinstance(caught.value, ValueError)


def test_the_fields_of_a_noise_are_named_when_it_is_used():
    noise = study.Noise("0.1", 0, 0)
    for call in lambda: study.transmit([[0]], noise, 1), lambda: study.turbo(CODE, [[0]], noise, 1, 1):
        with pytest.raises(DnarchiveError, match="`substitution`"):
            call()


def test_loose_forms_that_the_releases_took_still_work():
    assert study.MarkerCode.half(6, (1, 0)) == study.MarkerCode.half(6, "10")
    assert make_channel("illumina", unknown=None) == make_channel("illumina")
    assert study.transmit([[2]], study.Noise(0, 0, 0, frayed=()), 1)[0].tolist() == [2]


def test_a_missing_argument_is_a_type_error_that_names_the_function():
    with pytest.raises(TypeError, match=r"^archive\(\) missing .*'output'"):
        dnarchive.archive("in")


def test_a_listener_need_not_be_a_subclass_nor_have_every_method():
    heard = []
    progress = received(dnarchive.inspect, "progress", SimpleNamespace(warn=heard.append))
    progress.stage("Reading")
    progress.warn("odd")
    assert heard == ["odd"]


def test_a_subclass_keeps_its_own_fields():
    @dataclass(frozen=True)
    class Noted(Channel):
        note: str = None

    assert Noted(depth=np.int8(3)).depth == 3


def test_a_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(dnarchive.restore)) is dnarchive.restore


@pytest.mark.slow
def test_results_are_json_after_numpy_numbers_and_generators(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_file(Path("in/a.bin"), content := random_bytes(2000))
    one, settings = np.int64(1), PoolSettings(length=np.int16(120), primers="pair1", avoid=iter(["EcoRI"]))
    channel = make_channel("illumina", depth=np.float32(8), storage=Storage("silica", np.int8(1)))
    results = [
        dnarchive.plan(None, settings, "nanopore", size="5kB", price_per_base=np.float32(0.01)),
        dnarchive.archive(os.scandir("in"), b"pool.fasta", settings, "nanopore"),
        dnarchive.order(b"pool.fasta", "Twist", b"order.csv"),
        dnarchive.simulate(b"pool.fasta", b"reads.fastq", channel, seed=one),
        dnarchive.restore(Path().glob("*.fastq"), b"out", primers="pair1", only=iter(["a.*"]), jobs=one),
        dnarchive.inspect(iter(["pool.fasta"]), jobs=one),
        dnarchive.roundtrip(Path("in").iterdir(), trials=one, seed=one, sweep=Sweep("depth", np.array([8])), jobs=one),
    ]
    for result in results:
        assert json.loads(json.dumps(asdict(result), default=os.fspath)).keys() == vars(result).keys()
    assert Path("out/a.bin").read_bytes() == content and results[-1].successes == 1
