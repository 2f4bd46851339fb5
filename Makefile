# On Windows, run make in a POSIX shell such as Git Bash. A virtual environment keeps its programs in Scripts there.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
else
PYTHON ?= python3
SCRIPTS := bin
endif
BIN := .venv/$(SCRIPTS)
PIP := -m pip install --quiet --disable-pip-version-check
INSTALL := $(BIN)/python $(PIP) --constraint constraints.txt
PRECOMPILE := $(BIN)/python -m sov_pipeline.models.precompile
VERSIONS ?= build/versions

# Many tests start the command, which would otherwise compile its source each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint dictionary bench versions versions-lowest versions-newest

demo: .venv/.installed
	$(BIN)/sov demo

# The models are compiled first, half on each core, or both workers would compile them all.
test: .venv/.installed-dev
	$(PRECOMPILE) early & $(PRECOMPILE) late; wait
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
	$(BIN)/python benchmarks/bonds.py
	$(BIN)/python benchmarks/pipeline.py
	$(BIN)/python benchmarks/revaluation.py
	$(BIN)/python benchmarks/large_desk.py
	$(BIN)/python benchmarks/doors.py
	$(BIN)/python benchmarks/reader_scale.py
	$(BIN)/python benchmarks/against_release.py

dictionary: .venv/.installed
	$(BIN)/python -m sov_pipeline.assets.subjects > warehouse/README.md
	$(BIN)/python -X utf8 -m sov_pipeline.settings.reference > docs/settings.md

# The demo on the lowest and on the newest versions that pyproject.toml allows, each in a new environment.
versions: versions-lowest versions-newest

versions-lowest versions-newest: versions-%:
	$(PYTHON) -m venv --clear $(VERSIONS)/$*
	$(PYTHON) .ci/versions.py $* > $(VERSIONS)/$*/constraints.txt
	$(VERSIONS)/$*/$(SCRIPTS)/python $(PIP) --no-compile --constraint $(VERSIONS)/$*/constraints.txt --editable .
	$(VERSIONS)/$*/$(SCRIPTS)/sov demo --warehouse $(VERSIONS)/$*/warehouse
	$(VERSIONS)/$*/$(SCRIPTS)/sov status --warehouse $(VERSIONS)/$*/warehouse

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing into .venv; the first time takes a minute or two"
	$(INSTALL) --editable .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) --editable '.[dev,dask,postgres]'
	touch $@ .venv/.installed

.venv/.installed-bench: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) --editable '.[bench]'
	touch $@ .venv/.installed

# The oldest client that must open the published file.
.venv/duckdb-1: | .venv/pyvenv.cfg
	$(BIN)/python $(PIP) --no-warn-conflicts --target $@ \
		'duckdb==1.0.0; python_version < "3.13"' 'duckdb<2; python_version >= "3.13"'
