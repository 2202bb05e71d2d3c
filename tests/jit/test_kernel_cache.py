"""The kernel cache of both paths, on a copy of the package that the tests upgrade."""

import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import dnarchive
from dnarchive.jit.kernel_cache import KEPT_DAYS, KEPT_SOURCES, folders

HELPER = "from dnarchive.jit import inline\n@inline\ndef factor(): return {}\n"
KERNEL = """
from dnarchive.jit import kernel
from dnarchive.codes.helper import factor
@kernel
def scale(x): return factor() * x
"""
PROGRAM = """
import sys
import dnarchive.jit
from dnarchive.system import compiling
{}
from dnarchive.probe import scale
notices = []
with compiling.listening(notices.append):
    result = scale(10)
path = dnarchive.jit.dispatch.kernel_path()
assert "failed" not in path.reason and ("numba" in sys.modules) == (path.name == "plain" or bool(notices))
print(result, "compiled" if notices else "cached")
"""
pytestmark = [pytest.mark.usefixtures("path"), pytest.mark.slow]


class Install:
    def __init__(self, folder, cache_dir):
        self.folder, self.package = folder, folder / "dnarchive"
        self.environment = os.environ | {"NUMBA_CACHE_DIR": cache_dir and str(folder / cache_dir)}
        shutil.copytree(Path(dnarchive.__file__).parent, self.package, ignore=shutil.ignore_patterns("__pycache__"))
        (self.package / "probe.py").write_text(KERNEL)
        self.upgrade(2)

    def upgrade(self, factor):
        """Changes what the kernel calls. Neither the kernel's own file, nor any size or time, shows it."""
        helper = self.package / "codes/helper.py"
        helper.write_text(HELPER.format(factor))
        os.utime(helper, (1.7e9, 1.7e9))

    def run(self, meanwhile="", **variables):
        command, environment = [sys.executable, "-B", "-c", PROGRAM.format(meanwhile)], self.environment | variables
        return subprocess.check_output(command, cwd=self.folder, env=environment, text=True).strip()

    def cached_files(self):
        return {path: path.read_bytes() for path in self.folder.rglob("*.nbc")}


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path, "shared")


@pytest.mark.parametrize("cache_dir", ["", "shared"], ids=["beside the source", "in NUMBA_CACHE_DIR"])
def test_a_change_in_another_file_is_noticed(tmp_path, cache_dir):
    install = Install(tmp_path, cache_dir)
    assert [install.run(), install.run()] == ["20 compiled", "20 cached"]
    install.upgrade(3)
    assert [install.run(), install.run()] == ["30 compiled", "30 cached"]


def test_an_upgrade_under_a_running_process_leaves_nothing_behind(install):
    assert install.run(f"open('dnarchive/codes/helper.py', 'w').write({HELPER.format(3)!r})") == "30 compiled"
    install.upgrade(2)
    assert install.run() == "20 compiled"


def test_two_processors_never_write_the_same_file(install):
    install.run()
    first = install.cached_files()
    assert install.run(NUMBA_CPU_NAME="generic") == "20 compiled"
    both = install.cached_files()
    assert len(both) == 2 * len(first) > 0 and first.items() <= both.items()
    assert [install.run(), install.run(NUMBA_CPU_NAME="generic")] == ["20 cached", "20 cached"]


def test_only_the_oldest_kernels_are_removed(install):
    install.run()
    one_version = install.cached_files()
    foreign = next(iter(one_version)).with_name("other.function-1.py311.1.nbc")
    foreign.touch()
    for factor in range(3, 3 + KEPT_SOURCES):
        install.upgrade(factor)
        install.run()
    assert foreign.exists() and len(install.cached_files()) == KEPT_SOURCES * len(one_version) + 1
    install.upgrade(3)
    assert install.run() == "30 cached"


def test_kernels_for_other_libraries_are_kept_apart_and_removed_when_old(install):
    other_numba = "dnarchive.jit.kernel_cache.numba_version = lambda: '0.62.99'"
    assert install.run() == "20 compiled"
    (old,) = install.cached_files()
    os.utime(old, (time.time() - (KEPT_DAYS + 1) * 86_400,) * 2)
    digest = "print(dnarchive.jit.kernel_cache.digest()); sys.exit()"
    assert old.name.startswith(install.run(digest)) and not old.name.startswith(install.run(f"{other_numba}; {digest}"))
    install.run(NUMBA_OPT="2")
    assert len(install.cached_files()) == 1 and not old.exists()


def test_a_new_time_on_the_same_source_costs_one_compile_at_most(install):
    install.run()
    os.utime(install.package / "probe.py", (1.6e9, 1.6e9))
    assert install.run().startswith("20 ") and install.run() == "20 cached"


def test_processes_may_fill_it_together(install):
    with ThreadPoolExecutor(4) as threads:
        assert [output[:3] for output in threads.map(install.run, [""] * 4)] == ["20 "] * 4
    assert install.run() == "20 cached"


def test_a_folder_that_cannot_be_written_costs_only_time(install):
    (install.folder / "shared").touch()
    assert [install.run(), install.run()] == ["20 compiled"] * 2


@pytest.mark.parametrize("path", ["plain"], indirect=True)
def test_numba_loads_what_was_kept_and_needs_no_temporary_folder(install):
    assert "data saved" in install.run(NUMBA_DEBUG_CACHE="1")
    assert "data loaded" in (told := install.run(NUMBA_DEBUG_CACHE="1")) and "data saved" not in told
    assert install.run("import tempfile; tempfile.tempdir = 'missing'") == "20 compiled"


@pytest.mark.parametrize("path", ["plain"], indirect=True)
def test_it_stays_fresh_if_numba_chooses_its_own_folder(install):
    assert install.run(NUMBA_CACHE_LOCATOR_CLASSES="InTreeCacheLocator") == "20 compiled"
    install.upgrade(3)
    assert install.run(NUMBA_CACHE_LOCATOR_CLASSES="InTreeCacheLocator") == "30 compiled"


DAMAGES = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[:-1],
    "zeros": lambda content: bytes(len(content)),
    "a bit of the code": lambda content: content[:-500] + bytes([content[-500] ^ 1]) + content[-499:],
    "longer": lambda content: content + b"\n",
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_heals(install, damage):
    install.run()
    ((path, content),) = install.cached_files().items()
    path.write_bytes(DAMAGES[damage](content))
    assert [install.run(), install.run()] == ["20 compiled", "20 cached"]


def test_another_kernels_file_is_not_taken_for_this_one(install):
    install.run()
    ((old, _),) = install.cached_files().items()
    install.upgrade(3)
    install.run()
    (new,) = install.cached_files().keys() - {old}
    old.replace(new)
    assert install.run() == "30 compiled"


def test_a_folder_in_a_files_place_costs_only_time(install):
    install.run()
    (path,) = install.cached_files()
    path.unlink()
    path.mkdir()
    assert install.run() == "20 compiled"


def test_the_users_folder_serves_if_the_packages_cannot_be_written(tmp_path):
    install, home = Install(tmp_path, ""), tmp_path / "home"
    (install.package / "__pycache__").touch()  # stops root too, as permissions would not
    variables = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(home))
    assert [install.run(**variables), install.run(**variables)] == ["20 compiled", "20 cached"]
    assert [path.is_relative_to(home) for path in install.cached_files()] == [True]


@pytest.mark.parametrize(
    ("system", "folder"), [("win32", "local"), ("darwin", "home/Library/Caches"), ("linux", "home/.cache")]
)
def test_each_system_has_its_own_place_for_caches(monkeypatch, tmp_path, system, folder):
    variables = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": "", "LOCALAPPDATA": str(tmp_path / "local")}
    for name, value in (variables | dict.fromkeys(["HOME", "USERPROFILE"], str(tmp_path / "home"))).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(sys, "platform", system)
    assert folders()[-1] == tmp_path / folder / "dnarchive"
