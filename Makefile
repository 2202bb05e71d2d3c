# Needs only Python 3.11+ and make. Everything is installed into .venv. For Windows, see docs/install.md.
PYTHON ?= python3
BIN := .venv/bin
DNARCHIVE := $(BIN)/python -m dnarchive
PYTEST := $(BIN)/python -m pytest --numprocesses auto --dist worksteal
# The tests start hundreds of commands, and without bytecode each would parse the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow bench bench-full

demo: .venv/runtime.stamp
	$(BIN)/python -c "import os, shutil; shutil.rmtree('demo', ignore_errors=True); os.mkdir('demo')"
	$(DNARCHIVE) archive sample_data -o demo/pool.fasta
	$(DNARCHIVE) simulate demo/pool.fasta -o demo/reads.fastq --sub 0.022 --ins 0.017 --del 0.02 --depth 10 --seed 1
	$(DNARCHIVE) restore demo/reads.fastq -o demo/restored
	$(BIN)/python scripts/compare_trees.py sample_data demo/restored/sample_data

# selftest fills the cache of compiled kernels, which all the tests' processes then share.
test: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/mypy dnarchive
	$(DNARCHIVE) selftest
	$(PYTEST) -m "not slow"

test-slow: .venv/dev.stamp
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 dnarchive
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin dnarchive
	$(DNARCHIVE) selftest --quiet
	$(PYTEST) -m slow
	$(BIN)/python scripts/check_builds.py

bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks --quick

bench-full: .venv/dev.stamp
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	@$(PYTHON) -c "import sys; sys.exit('Python 3.11 or later is needed: make PYTHON=python3.11' if sys.version_info < (3, 11) else 0)"
	$(PYTHON) -m venv .venv

.venv/runtime.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@ .venv/runtime.stamp
