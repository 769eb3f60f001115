PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)
export DVC_NO_ANALYTICS := 1
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --compile --constraint constraints.txt
PYTEST := $(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --durations 10
NBVAL := --nbval-lax --dist loadscope notebooks/*.ipynb

.PHONY: setup reproduce fresno verify verify-all test test-all test-library test-notebooks lab bench systems

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else "MaTE needs Python 3.11 to 3.14: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[notebooks,dask,dev]'
	test -e .git || $(BIN)/dvc config --local core.no_scm true
	touch $@

reproduce: setup
	$(BIN)/dvc repro

fresno: setup
	cd notebooks/fresno && ../../$(BIN)/dvc repro
	$(BIN)/dvc repro --single-item report

verify: setup
	$(BIN)/python -m mate.paper verify

verify-all: setup
	$(BIN)/python -m mate.paper verify --fresno

test: setup
	$(PYTEST) -m 'not slow' $(NBVAL) tests

test-all: test
	$(PYTEST) -m slow --dist worksteal

test-library: setup
	$(PYTEST) --dist loadscope

test-notebooks: setup
	$(PYTEST) $(NBVAL)

lab: setup
	$(BIN)/jupyter lab

systems: setup
	$(INSTALL) uv
	$(BIN)/python .ci/systems.py

bench: setup
	$(INSTALL) --editable '.[bench]'
	$(BIN)/python benchmarks/step.py
	$(BIN)/python benchmarks/equilibrium.py
	$(BIN)/python benchmarks/own_code.py
	$(BIN)/python benchmarks/ablation.py
	$(BIN)/python benchmarks/real_counts.py
	$(BIN)/python benchmarks/no_trips.py
	$(BIN)/python benchmarks/scenarios.py
	$(BIN)/python benchmarks/sites.py
	$(BIN)/python benchmarks/questions.py
	$(BIN)/python benchmarks/whole_run.py $(STUDIES)
