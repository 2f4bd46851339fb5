PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-slow lint dictionary bench

demo: .venv/.installed
	$(BIN)/sov demo

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow"

# The demo, long sequences of runs, the real files, the daemon, Dask and packaging; Chromium and PostgreSQL if installed.
test-slow: .venv/.installed-dev .venv/duckdb-1
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

bench: .venv/.installed-bench
	$(BIN)/python benchmarks/models.py
	$(BIN)/python benchmarks/pipeline.py

dictionary: .venv/.installed
	$(BIN)/python -m sov_pipeline.assets.subjects > warehouse/README.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; the first time takes a minute or two"
	$(INSTALL) --editable .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev,dask,postgres]'
	touch $@ .venv/.installed

.venv/.installed-bench: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[bench]'
	touch $@ .venv/.installed

# The oldest client that must open the published file.
.venv/duckdb-1: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-warn-conflicts --target $@ \
		'duckdb==1.0.0; python_version < "3.13"' 'duckdb<2; python_version >= "3.13"'
