import os

import pytest

from dnarchive.system import leftovers


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(leftovers, "_removers", {})
    monkeypatch.setattr("multiprocessing.util._run_finalizers", lambda priority: None)


def test_the_newest_goes_first_and_a_failure_stops_nothing():
    removed = []
    leftovers.register(lambda: removed.append("first"))
    leftovers.register(lambda: 1 / 0)
    withdraw = leftovers.register(lambda: removed.append("withdrawn"))
    leftovers.register(lambda: removed.append("last"))
    withdraw()
    leftovers.remove_all()
    assert removed == ["last", "first"]


def test_a_temporary_folder_goes_either_way(tmp_path):
    with leftovers.temporary_folder(str(tmp_path)) as folder:
        os.mkdir(os.path.join(folder, "content"))
    assert (os.listdir(tmp_path), leftovers._removers) == ([], {})
    with leftovers.temporary_folder(str(tmp_path)):
        leftovers.remove_all()
        assert os.listdir(tmp_path) == []
