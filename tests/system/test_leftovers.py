import os

import pytest
from systems import deep_folder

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


@pytest.mark.slow
def test_a_very_deep_folder_goes_and_no_link_is_followed(tmp_path):
    (tmp_path / "kept/inside").mkdir(parents=True)
    with deep_folder(tmp_path, 1200) as (_, bottom):
        (bottom / "link").symlink_to(tmp_path / "kept")
    assert (os.listdir(tmp_path), os.listdir(tmp_path / "kept")) == (["kept"], ["inside"])
