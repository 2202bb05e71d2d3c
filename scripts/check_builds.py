"""Restore the golden pools in the builds that the usual tests do not run, each in a new virtual environment.

    python scripts/check_builds.py [floors] [plain] [bounds]

floors  every dependency at the oldest version that pyproject.toml allows. Run it with the oldest Python that it allows.
plain   the newest dependencies, with DNARCHIVE_KERNELS=plain
bounds  the newest dependencies, with NUMBA_BOUNDSCHECK=1

With no name it runs all three. They must also write the same pool.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BUILDS = {"floors": {}, "plain": {"DNARCHIVE_KERNELS": "plain"}, "bounds": {"NUMBA_BOUNDSCHECK": "1"}}
EXTRAS = ("bam", "cluster")
TEST_TOOLS = ("hypothesis", "pytest", "pytest-timeout")
TESTS = ("tests/test_golden.py", "tests/test_dependencies.py")


def floors() -> list[str]:
    """Each requirement, with its lower bound as the only version."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = project["dependencies"] + [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    return [re.sub(r"^([^;]*?)>=", r"\1==", line) for line in lines]


def install(folder: Path, pins: list[str]) -> Path:
    """Gives the Python of the environment in `folder`, which is made once."""
    python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    if not folder.exists():
        venv.create(folder, with_pip=True, symlinks=sys.platform != "win32")
        pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--only-binary=:all:"]
        subprocess.run([*pip, "--editable", f".[{','.join(EXTRAS)}]", *TEST_TOOLS, *pins], cwd=ROOT, check=True)
    return python


def check(build: str, folder: Path) -> bytes:
    """Gives the pool that this build writes of the sample data."""
    python = install(folder / "oldest", floors()) if build == "floors" else install(folder / "newest", [])
    usual = {name: value for name, value in os.environ.items() if not any(name in other for other in BUILDS.values())}
    environment = usual | BUILDS[build]

    def dnarchive(*arguments: str) -> bytes:
        return subprocess.check_output([python, "-m", "dnarchive", *arguments], cwd=ROOT, env=environment)

    installation = json.loads(dnarchive("selftest", "--json"))["installation"]
    if "failed" in installation["kernels_reason"] or (build == "plain" and installation["kernels"] != "plain"):
        sys.exit(f"{build}: the kernels took the wrong path, because {installation['kernels_reason']}.")
    subprocess.run([python, "-m", "pytest", "--quiet", *TESTS], cwd=ROOT, env=environment, check=True)
    return dnarchive("archive", "sample_data", "--quiet", "-o", "-")


def main(builds: list[str]) -> None:
    if not set(builds) <= BUILDS.keys():
        sys.exit(__doc__)
    pools = set()
    with tempfile.TemporaryDirectory() as folder:
        for build in builds:
            start = time.monotonic()
            try:
                pools.add(check(build, Path(folder)))
            except subprocess.CalledProcessError as error:
                sys.exit(f"{build}: {error}\n{(error.output or b'').decode()}")
            print(f"{build}: passed in {time.monotonic() - start:.0f} s", flush=True)
    if len(pools) > 1:
        sys.exit("The builds wrote different pools of the same files.")


if __name__ == "__main__":
    main(sys.argv[1:] or list(BUILDS))
