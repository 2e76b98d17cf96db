PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
# The demo has its own mark, so `make test` still adds the development tools afterwards.
DEMO_READY := $(VENV)/.demo-ready
DEMO ?= demo-output

OLDEST ?= .venv-oldest
PYTEST := pytest --quiet --numprocesses 2

# Hundreds of tests start a command. Without its bytecode, each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-oldest test-cpus lint bench scale figures audit calibrate clean

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

# Python compiles the modules that the demo imports. Compiling all others would only take room.
$(DEMO_READY): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(OLDEST)/.ready: pyproject.toml tools/oldest.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) -m tools.oldest > $(OLDEST)/floors.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/floors.txt --editable ".[test]"
	touch $@

demo: $(DEMO_READY)  ## An MCS table for a 5G NR cell, with its C header and its report
	@mkdir -p $(DEMO)
	$(BIN)/harqopt example nr-reports > $(DEMO)/cell.toml
	$(BIN)/harqopt policy $(DEMO)/cell.toml
	$(BIN)/harqopt policy $(DEMO)/cell.toml -o $(DEMO)/cell.json
	$(BIN)/harqopt export $(DEMO)/cell.json -o $(DEMO)/cell.h
	$(BIN)/harqopt report $(DEMO)/cell.json -o $(DEMO)/cell.html
	@echo "Open $(DEMO)/cell.html. For your own cell, copy $(DEMO)/cell.toml and edit it."

lint: $(READY)  ## Style, types and the import rules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint  ## All that CI runs
	$(BIN)/$(PYTEST)

test-oldest: $(OLDEST)/.ready  ## The tests on the lowest versions of pyproject.toml; use Python 3.11
	NUMBA_CACHE_DIR=$(abspath $(OLDEST))/kernels $(OLDEST)/bin/$(PYTEST)

test-cpus: $(READY)  ## The tests on OpenBLAS's AVX2 code, on its own choice, and on generic kernels
	OPENBLAS_CORETYPE=Haswell $(BIN)/$(PYTEST)
	env -u OPENBLAS_CORETYPE $(BIN)/$(PYTEST)
	NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= $(BIN)/$(PYTEST)

bench: $(READY)  ## Whole commands against the baseline; run it on an idle machine
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.evaluator
	$(BIN)/python -m benchmarks.policy
	$(BIN)/python -m benchmarks.budget
	$(BIN)/python -m benchmarks.search
	$(BIN)/python -m benchmarks.sites
	$(BIN)/python -m benchmarks.searched
	$(BIN)/python -m benchmarks.modems
	$(BIN)/python -m benchmarks.wideband
	$(BIN)/python -m benchmarks.traces
	$(BIN)/python -m benchmarks.replay
	$(BIN)/python -m benchmarks.controller
	$(BIN)/python -m benchmarks.closed_loop

scale: $(READY)  ## Sweeps of up to ten million rows, two workers against one, and a large report
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.report

figures: $(READY)  ## The manual's pictures, and docs/validation.md
	$(BIN)/python -m tools.figures
	$(BIN)/python -m tools.validation

audit: $(READY)  ## Every accuracy promise against a slow, independent reference
	$(BIN)/python -m tools.accuracy
	$(BIN)/python -m tools.accuracy.sampler
	$(BIN)/python -m tools.accuracy.budget
	$(BIN)/python -m tools.accuracy.nr
	$(BIN)/python -m tools.accuracy.wideband
	$(BIN)/python -m tools.accuracy.traces
	$(BIN)/python -m tools.accuracy.calibrate
	$(BIN)/python -m tools.accuracy.average
	$(BIN)/python -m tools.accuracy.classes
	$(BIN)/python -m tools.accuracy.searched
	$(BIN)/python -m tools.accuracy.controller
	$(BIN)/python -m tools.accuracy.tune
	$(BIN)/python -m tools.accuracy.sites

calibrate: $(READY)  ## Fit the nr modem to the bit-level link, and then the srsran modem
	$(BIN)/python -m tools.calibration
	$(BIN)/python -m tools.srsran --fit

clean:
	rm -rf $(VENV) $(OLDEST) $(DEMO) dist .mypy_cache .pytest_cache .ruff_cache .hypothesis .import_linter_cache
