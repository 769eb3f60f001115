PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)
export DVC_NO_ANALYTICS := 1
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --compile --constraint constraints.txt

# Tests run side by side, so each keeps to one core. Their many processes share compiled modules.
ONE_CORE := LOKY_MAX_CPU_COUNT=1 TF_NUM_INTRAOP_THREADS=1 OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=
WORKERS := --numprocesses auto --maxprocesses 4 --dist loadscope --no-loadscope-reorder
PYTEST := $(ONE_CORE) $(BIN)/pytest -q --durations 10 $(WORKERS)
NBVAL := --nbval-lax notebooks/*.ipynb

.PHONY: setup reproduce fresno verify verify-all test test-slow test-all test-library test-notebooks lab reference bench systems

setup: .venv/installed .venv/etc/jupyter/jupyter_server_config.py

.venv/etc/jupyter/jupyter_server_config.py: .jupyter/jupyter_server_config.py | .venv/installed
	mkdir -p $(@D)
	cp $< $@

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else "MaTE needs Python 3.11 to 3.14: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[notebooks,dask,dev]'
	test -e .git || $(BIN)/dvc config --local core.no_scm true
	touch $@

.venv/tools-installed: .venv/installed
	$(INSTALL) --editable '.[tools]'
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

test-slow: .venv/tools-installed
	$(PYTEST) -m 'slow and not long' $(NBVAL) tests

test-all: test test-slow
	$(PYTEST) -m long $(NBVAL) tests

test-library: setup
	$(PYTEST)

test-notebooks: setup
	$(PYTEST) $(NBVAL)

lab: setup
	$(BIN)/jupyter lab

reference: setup
	$(BIN)/python docs/make_reference.py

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
	$(BIN)/python benchmarks/hours.py
	$(BIN)/python benchmarks/days.py
	$(BIN)/python benchmarks/classes.py
	$(BIN)/python benchmarks/constants.py
	$(BIN)/python benchmarks/release.py
	$(BIN)/python benchmarks/no_trips.py
	$(BIN)/python benchmarks/scenarios.py
	$(BIN)/python benchmarks/bridge.py
	$(BIN)/python benchmarks/closure_speed.py
	$(BIN)/python benchmarks/sites.py
	$(BIN)/python benchmarks/questions.py
	$(BIN)/python benchmarks/whole_run.py $(STUDIES)
