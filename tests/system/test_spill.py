import errno
import gc
import tempfile

import numpy as np
import pytest

from dnarchive import DnarchiveError
from dnarchive.system.spill import InMemory, OnDisk, Spill


def test_values_past_the_budget_come_back_from_disk_whole_and_writable():
    spill, rng = Spill(10_000), np.random.default_rng(0)
    values = [{"name": n, "rows": rng.integers(0, 99, (n, 7)), "empty": np.empty((0, 3))} for n in range(0, 200, 20)]
    values.append({"name": -1, "rows": values[-1]["rows"][::2, 1:], "empty": np.empty(0)})
    places = [spill.put(value) for value in values]
    assert isinstance(places[0], InMemory) and isinstance(places[-1], OnDisk)
    for value, place in reversed(list(zip(values, places, strict=True))):
        back = place.load()
        assert back["name"] == value["name"] and np.array_equal(back["rows"], value["rows"])
        assert back["rows"].flags.writeable and back["empty"].shape == value["empty"].shape


def test_the_file_lasts_as_long_as_a_value_in_it():
    spill = Spill(0)
    place, file = spill.put(np.arange(5)), spill._file
    del spill
    gc.collect()
    assert place.load().sum() == 10
    del place
    assert file.closed


def test_a_full_disk_is_named(monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(DnarchiveError, match="No space left on device. Set TMPDIR"):
        Spill(0).put(np.arange(5))
