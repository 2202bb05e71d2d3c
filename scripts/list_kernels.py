"""Write dnarchive/jit/signatures.json, the list that `dnarchive selftest` compiles.

It runs the tests that use the package as a whole, with an empty cache, and lists what they compiled. Given cache
folders that such runs have filled, it lists those instead.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from dnarchive.jit.kernel_cache import signatures_in

ROOT = Path(__file__).parents[1]
PARTS = "jobs", "collection", "diagnose", "tube", "watch", "cli", "runners", "study", "lab", "reads", "test_golden.py"
PARTS += ("decode/test_sorting.py",)
TESTS = [f"tests/{part}" for part in PARTS]

with tempfile.TemporaryDirectory() as cache:
    if not sys.argv[1:]:
        # That test reads the list, so it would keep an old signature alive.
        command = [sys.executable, "-m", "pytest", *TESTS, "--ignore=tests/jobs/test_selftest.py"]
        # This one calls a kernel that the package calls only from other kernels.
        command += ["--deselect=tests/tube/test_matching.py::test_an_extension_is_the_best_by_a_plain_table"]
        subprocess.run(command, cwd=ROOT, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
    found = {signature for folder in sys.argv[1:] or [cache] for signature in signatures_in(Path(folder, "dnarchive"))}
# The plain path adds " in " and a file to its signatures.
own = sorted(signature for signature in found if signature.startswith("dnarchive.") and " in " not in signature)
(ROOT / "dnarchive/jit/signatures.json").write_bytes(json.dumps(own, indent=0).encode() + b"\n")
